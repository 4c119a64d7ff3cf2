"""Parquet files, with and without the package that reads them."""

import sys

import pandas as pd
import pytest
from sample_files import DAYS, A, B, check

from jaxrisk.data import DataError, read_positions, read_prices

WIDE = pd.DataFrame({"A": A, "B": B}, pd.to_datetime(DAYS))
FRAMES = {
    "unnamed index": WIDE,
    "zoned, single precision": WIDE.tz_localize("Asia/Tokyo").rename_axis("Date").astype("f4"),
    "long": WIDE.rename_axis(index="date", columns="ticker").stack().to_frame("close"),
    "two levels": pd.concat({"Close": WIDE, "Volume": 0 * WIDE + 7}, axis=1).rename_axis("Date"),
}


@pytest.mark.parametrize("case", FRAMES)
def test_prices(tmp_path, case):
    pytest.importorskip("pyarrow")
    FRAMES[case].to_parquet(tmp_path / "p.parquet")
    check(read_prices(tmp_path), A=A, B=B)


def test_positions(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"ticker": ["NA", "0700"], "quantity": [1.234, None], "amount": [None, 5]})
    frame.to_parquet(tmp_path / "book.parquet")
    rows = read_positions(tmp_path / "book.parquet").rows
    assert [(r.name, r.quantity, r.amount) for r in rows] == [
        ("NA", 1.234, None),
        ("0700", None, 5),
    ]


def test_the_missing_package_is_named(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match=r"jaxrisk\[parquet\]"):
        read_prices(save(b"PAR1"))
