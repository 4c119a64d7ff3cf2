"""Files of returns."""

import pytest
from sample_files import LAYOUTS

from jaxrisk.data import DataError, read_returns


def test_percent_is_never_guessed_from_size(save):
    path = save("Date,A\n2024-01-12,1.5\n2024-01-15,(0.5)\n")
    assert read_returns(path).frame["A"].tolist() == [1.5, -0.5]
    assert read_returns(path, percent=True).frame["A"].tolist() == [0.015, -0.005]


def test_percent_signs(save):
    path = save("Date,A\n2024-01-12,1.5%\n2024-01-15,0\n")
    for percent in (None, True, False):
        assert read_returns(path, percent=percent).frame["A"].tolist() == [0.015, 0]
    for text in ("Date,Return (%)\n2024-01-12,1.5\n", "Date,A\n2024-01-12,1%\n2024-01-15,2\n"):
        with pytest.raises(DataError, match="--percent"):
            read_returns(save(text))


def test_prices_are_not_read_as_returns():
    with pytest.raises(DataError, match="--prices"):
        read_returns(LAYOUTS / "yahoo_nulls.csv")
