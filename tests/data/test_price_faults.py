"""Price files that would give a wrong figure if they were taken at face value."""

import numpy as np
import pandas as pd
import pytest
from sample_files import AWKWARD, LAYOUTS, A, check, rows, said

from jaxrisk.data import DataError, align, read_prices, read_returns
from jaxrisk.data.spellings import Finder


def history(name, series="AAA", **options):
    return align(read_prices(AWKWARD / f"{name}.csv"), [series], **options)


@pytest.fixture
def walk():
    steps = 0.01 * np.random.default_rng(0).standard_normal((120, 2))
    return pd.DataFrame(
        50 * np.exp(steps.cumsum(0)), pd.bdate_range("2024-01-01", periods=120), [*"AB"]
    )


@pytest.mark.parametrize("name", ["10 Yr", "10Y", "DGS10", "^TNX", "Bund yield", "1年"])
def test_yields_are_not_prices(save, name):
    path = save(f"Date,{name},A\n" + rows("{d},4.5,{a}"))
    with pytest.raises(DataError, match=r"is a yield.*--curve"):
        align(read_prices(path), [name], min_returns=2)
    assert align(read_prices(path), ["A"], min_returns=2).last_prices["A"] == A[-1]
    assert align(read_prices(path, layout="wide"), [name], min_returns=2).last_prices[name] == 4.5


@pytest.mark.parametrize(("name", "price"), [("3M", 25), ("High Yield", 8), ("10Y", 110)])
def test_prices_with_names_like_yields(save, name, price):
    table = read_prices(save(f"Date,{name}\n" + rows(f"{{d}},{price}")))
    assert align(table, min_returns=2).last_prices[name] == price


@pytest.mark.parametrize("heading", ["PERMNO", "SHROUT", "Firm number"])
def test_codes_and_counts_are_not_prices(save, heading):
    with pytest.raises(DataError, match="--returns"):
        read_prices(save(f"{heading},date,TICKER,RET\n" + rows("90001,{d},AAA,0.01")))


def test_crsp():
    assert read_returns(AWKWARD / "crsp_ret.csv").frame["AAA"].iloc[0] == 0.003621
    table = read_prices(AWKWARD / "crsp_negative.csv")
    assert table.frame.loc["2024-01-16", "AAA"] == 56.94 and said(table, "bid-ask mean")


def test_a_lone_minus_under_another_heading_is_explained(walk):
    walk.iloc[50, 0] *= -1
    with pytest.raises(DataError, match="bid-ask mean"):
        align(walk)


def test_filled_weekends_are_left_out():
    found = history("weekends_filled")
    pd.testing.assert_frame_equal(found.returns, history("px").returns)
    assert said(found, "Weekends are filled")


def test_zero_returns_on_weekends_are_left_out(walk):
    returns = np.log(walk).diff().dropna()
    found = align(returns.asfreq("D", fill_value=0.0), kind="log")
    np.testing.assert_array_equal(found.returns, returns)


def test_weekends_stay_if_another_series_trades_then(walk):
    daily = walk.asfreq("D").ffill().assign(B=lambda frame: np.linspace(10, 20, len(frame)))
    found = align(daily)
    assert len(found.returns) == len(daily) - 1 and said(found, "filled in for A. They were kept")


@pytest.mark.parametrize(("new", "old"), [(5, 4), (4, 3), (3, 2), (2, 1), (1, 10)])
def test_likely_splits_are_noted(walk, new, old):
    assert not said(align(walk), "split")
    walk.iloc[:60, 0] *= new / old
    assert said(align(walk), f"A ({new}-for-{old} on 2024-03-25)")


def test_the_split_in_a_file():
    assert said(history("split_4_for_3"), "split: AAA (4-for-3")


def test_gaps_are_noted(save, walk):
    walk.iloc[5:9, 0] = np.nan
    for columns in (["A"], ["A", "B"]):
        table = read_prices(save(walk[columns].to_csv()))
        assert said(align(table, ["A"]), "blank dates: A (4, first 2024-01-08)")
    assert not said(align(table, ["A"], start="2024-02-01"), "blank")
    assert said(align(walk.dropna()), "2024-01-05 to 2024-01-12")


@pytest.mark.parametrize(
    ("name", "series", "first", "last", "value"),
    [
        ("curve_title", ["0.5", "1", "1.5"], "2024-03-22", "2024-03-26", 4.1),
        ("era_dates", ["1年", "2年"], "2024-11-08", "2024-11-13", 0.12),
        ("closing_prices", ["closing_prices"], "2024-03-22", "2024-03-26", 50),
        ("metatrader", ["metatrader"], "2024-03-22", "2024-03-26", 1.103),
        ("px_last_fields", ["px_last_fields"], "2024-03-22", "2024-03-26", 1.12),
    ],
)
def test_layouts(name, series, first, last, value):
    summary = read_prices(AWKWARD / f"{name}.csv", date_order="dmy").summary()
    assert summary["name"].tolist() == series
    assert summary.iloc[0, 2:].tolist() == [first, last, value]


def test_eras(save):
    frame = read_prices(save("Date,A\nS64.1.6,1\nH31.4.26,2\n令和元年5月7日,3\n")).frame
    assert frame.index.strftime("%F").tolist() == ["1989-01-06", "2019-04-26", "2019-05-07"]


def test_four_series_without_headings_are_not_taken_for_bars(save):
    with pytest.raises(DataError, match="no headings"):
        read_prices(save(rows("{d},20,{a},5,{b}")))


def test_months_as_numbers(save):
    summary = read_returns(AWKWARD / "yyyymm.csv", percent=True).summary()
    assert summary["count"].tolist() == [24, 24] and summary["last"][0] == "2021-12-31"
    months = "".join(f"2020{month:02},1.5,2\n" for month in range(1, 13))
    text = f",Mkt,SMB\n{months}\nAnnual Factors\n,Mkt,SMB\n2020,19.6,26.8\n"
    assert read_returns(save(text), percent=True).frame["Mkt"].tolist() == [0.015] * 12


def test_a_long_table_without_names(save):
    with pytest.raises(DataError, match=r"several series.*column of names"):
        read_prices(save("Date,Close\n" + rows("{d},{a}\n{d},{b}")))


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("Date,Close,Adj Close", "{d},{a},{b}"),
        ("Date,Ticker,Adj Close,Close", "{d},A,{b},{a}"),
        ("Date,A.Close,A.Adjusted", "{d},{a},{b}"),
    ],
)
def test_an_end_date_takes_that_days_close(save, headings, row):
    table = read_prices(save(headings + "\n" + rows(row)))
    found = align(table, end="2024-01-20", min_returns=1)
    assert found.last_prices["A"] == 1240.25 and table.closes["A"].tolist() == A
    assert found.returns["A"].item() == pytest.approx(np.log(11.25 / 10.5))


def test_an_end_date_takes_the_close_of_a_frame(walk):
    frame = pd.concat({"Close": walk, "Adj Close": 0.9 * walk}, axis=1)
    assert align(frame, end="2024-03-25").last_prices.equals(walk.loc["2024-03-25"].rename(None))


def test_without_an_end_date_the_last_price_is_the_last_of_the_series():
    found = align(read_prices(LAYOUTS / "yahoo_nulls.csv"))
    assert found.last_prices.item() == 1240.01 and said(found, "1242.01 against 1240.01")


def test_a_plain_close_is_its_own_close(save):
    table = read_prices(save("Date,A\n" + rows("{d},{a}")))
    check(table, A=A)
    assert table.closes.equals(table.frame)


@pytest.mark.parametrize(
    ("name", "series"),
    [
        *((name, "ZED-B") for name in ("ZED.B", "ZEDB", "ZED/B", "ZED B", "ZED/B US Equity")),
        ("AAA", "AAA US Equity"),
        ("AAA UQ", "AAA"),
        ("NASDAQ:AAA", "AAA"),
        ("KKK LN", "KKK.L"),
        ("KKK.", "KKK.L"),
        ("7777.T", "7777"),
        ("VIX", "^VIX"),
    ],
)
def test_spellings_of_tickers(name, series):
    match = Finder(["ZED", "ZED-A", series]).find(name)
    assert match.series == series and name in match.note


@pytest.mark.parametrize(
    ("name", "series"),
    [("AIR FP", "AIR"), ("AIR.PA", "AIR.DE"), ("AIR US", "AIR.PA"), ("Z.B", "Z")],
)
def test_another_market_or_class_is_another_security(name, series):
    assert Finder([series]).find(name) is None


def test_identifiers_and_rivals():
    assert Finder(["AAA.L", "US0000000AA1"]).find("AAA", ["US0000000AA1"]).series == "US0000000AA1"
    with pytest.raises(DataError, match=r"any of AAA\.L, AAA\.PA"):
        Finder(["AAA.L", "AAA.PA"]).find("AAA")
    assert said(history("bbg_names"), "AAA as AAA US Equity")
    assert history("px", "ZEDB").last_prices["ZEDB"] == 80
