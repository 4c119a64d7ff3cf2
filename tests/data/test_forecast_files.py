"""Tables of a user's own forecasts."""

import pytest
from sample_files import said

from jaxrisk.data import DataError
from jaxrisk.data.forecasts import read_forecasts

SPELLING = dict.fromkeys(("date_order", "decimal", "encoding", "separator", "sheet"))


@pytest.fixture
def forecasts(save):
    return lambda text, levels=None: read_forecasts(str(save(text)), levels, **SPELLING)


def plain(file):
    return [
        (model, level, {key: values.tolist() for key, values in daily.items()})
        for model, level, daily in file.records
    ]


@pytest.mark.parametrize(
    "text",
    [
        "date,loss,var,es\n2024-01-30,1234.5,2000,2500.25\n2024-01-31,-3,2100,2600\n",
        "Desk 4\nDate;PnL;VaR 99%;ES_99\n"
        "31.01.2024;3;2.100;2.600\n30.01.2024;-1.234,5;2.000;2.500,25",
        'date,level,loss,var,es\n1/30/24,99%,"$1,234.50",2000,2500.25\n1/31/24,0.99,(3),2100,2600\n',
    ],
)
def test_spellings_of_one_record(forecasts, text):
    found = forecasts(text)
    assert (found.dates, found.losses.tolist()) == (["2024-01-30", "2024-01-31"], [1234.5, -3])
    assert plain(found) == [("your forecasts", 0.99, {"var": [2000, 2100], "es": [2500.25, 2600]})]


def test_models_and_levels_in_columns(forecasts):
    text = "model,level,loss,var\nb,99.9%,1,5\nb,0.95,1,2\na,0.95,1,3\n"
    assert [record[:2] for record in forecasts(text).records] == [
        ("b", 0.95),
        ("b", 0.999),
        ("a", 0.95),
    ]
    assert plain(forecasts(text, [0.999])) == [("b", 0.999, {"var": [5]})]


def test_an_es_without_its_var_is_named_as_unused(forecasts):
    found = forecasts("loss,var99,es97.5\n1,2,3\n")
    assert plain(found) == [("your forecasts", 0.99, {"var": [2]})] and said(found, "'es97.5'")


@pytest.mark.parametrize(
    ("text", "levels", "message"),
    [
        ("loss,var5\n1,2\n", None, "var99 for the worst 1%"),
        ("loss,var99\n1,2\n", [0.95, 0.99], "no VaR at 0.95"),
        ("loss,var\n1,234.5,2,000\n3,4\n", None, "line 2: .* 4 cells"),
        ("loss,var\n1,2\n3,\n", None, "line 3: .* not a number"),
        ("loss,var\n1%,2\n", None, "percent sign"),
        ("loss,var,VaR\n1,2,3\n", None, "distinct headings"),
        ("loss,var\n", None, "a row for each day"),
        ("date,loss,var\n01/02/2024,1,2\n", None, "--date-order"),
        ("date,loss,var\nsoon,1,2\n", None, "line 2: 'soon'"),
        ("date,loss,var\n2024-01-02,1,2\n2024-01-02,1,2\n", None, "comes twice"),
        ("model,loss,var\na,1,2\nb,3,2\n", None, "same days and losses"),
    ],
)
def test_what_would_be_misread_is_refused(forecasts, text, levels, message):
    with pytest.raises(DataError, match=message):
        forecasts(text, levels)
