"""Layouts of price files: each gives the right series or a message with the fix."""

import numpy as np
import pytest
from sample_files import BODY, DAYS, HEAD, LAYOUTS, A, B, check, rows, said

from jaxrisk.data import DataError, align, read_prices


@pytest.mark.parametrize(
    ("name", "series", "count"),
    [
        ("fred_dots_negative", "CRUDE", 59),
        ("german_semicolons", "german_semicolons", 60),
        ("investing_newest_first", "investing_newest_first", 60),
        ("long_format", "AAA", 60),
        ("nasdaq_dollars", "nasdaq_dollars", 60),
        ("yahoo_nulls", "yahoo_nulls", 59),
        ("yfinance_three_headers", "AAA", 60),
    ],
)
def test_downloaded_layouts(name, series, count):
    first = read_prices(LAYOUTS / f"{name}.csv").summary().iloc[0].tolist()
    assert first == [series, count, "2024-01-02", "2024-03-25", 1240.01]


def test_negative_price_reads_but_has_no_log_return():
    table = read_prices(LAYOUTS / "fred_dots_negative.csv")
    with pytest.raises(DataError, match=r"line 22: CRUDE .* negative price -12\.5 on 2024-01-30"):
        align(table)
    assert len(align(table, start="2024-01-31").returns) == 38


def test_reading_is_recorded():
    (reading,) = read_prices(LAYOUTS / "german_semicolons.csv").readings
    assert (reading.separator, reading.decimal, reading.date_order) == (";", "comma", "dmy")
    assert reading.columns == {"date": "Datum", "value": "Schlusskurs"}


TWO_SERIES = {
    "old Mac line ends": (HEAD + BODY).replace("\n", "\r"),
    "tabs": (HEAD + BODY).replace(",", "\t"),
    "spaces": (HEAD + BODY).replace(",", "   "),
    "declared separator": "sep=~\n" + (HEAD + BODY).replace(",", "~"),
    "each line quoted": "".join(f'"{line}"\n' for line in (HEAD + BODY).splitlines()),
    "markdown": "| Date | A | B |\n|---|---|---|\n" + rows("| {d} | {a} | {b} |"),
    "title and footer": "Prices, daily\n2024-03-01\n\n" + HEAD + BODY + "\nSource: us, 2024\n",
    "metadata": "Date,2024-03-01\nRows,3\nPeriod,Daily\n" + HEAD + BODY,
    "long remark": HEAD + BODY + '"No advice, no warranty,\nand no refunds"\n',
    "total row": HEAD + BODY + "Total,3474.5,33.75\n",
    "units row": HEAD + ",USD,EUR\n" + BODY,
    "repeated headings": HEAD + BODY.replace("10.5\n", "10.5\n" + HEAD),
    "unheaded dates": ",A,B\n" + BODY,
    "R row names": '"A","B"\n' + BODY,
    "index column": ",Date,A,B\n" + rows("7,{d},{a},{b}"),
    "dates last": "A,B,Date\n" + rows("{a},{b},{d}"),
    "text column": "Date,A,Remark,B\n" + rows("{d},{a},fine,{b}"),
    "time column": "Date,Ticker,Time,Close\n" + rows("{d},A,16:00,{a}\n{d},B,16:00,{b}"),
    "transposed": "Ticker," + ",".join(DAYS) + "\nA,1234.5,1240.25,999.75\nB,10.5,11.25,12\n",
    "long": "date,tic,open,close,adj close\n" + rows("{d},A,1,2,{a}\n{d},B,1,2,{b}"),
    "long, unknown headings": "When,What,Mark\n" + rows("{d},A,{a}\n{d},B,{b}"),
    "long, no headings": rows("A,{d},{a}\nB,{d},{b}"),
    "long, respelled": "Date,Symbol,Close\n" + rows("{d},A,{a}\n{d},B,{b}").replace("15,A", "15,a"),
    "ticker over field": "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n"
    + rows("{d},1,{a},1,{b}"),
    "field over ticker": ",Close,Close,Adj Close,Adj Close\n,A,B,A,B\nDate,,,,\n"
    + rows("{d},1,1,{a},{b}"),
    "merged tickers": ",A,,B,\nDate,Close,Volume,Close,Volume\n" + rows("{d},{a},5,{b},5"),
    "fields under tickers": "Date,A,B\n,Close,Close\n" + BODY,
    "terminal export": ",A,B\nDates,PX_LAST,PX_LAST\n" + BODY,
    "joined headings": "Index,A.Close,A.Adjusted,B.Close,B.Adjusted\n" + rows("{d},1,{a},1,{b}"),
    "field first": "Date,Adj Close_A,Adj Close_B,Volume_A,Volume_B\n" + rows("{d},{a},{b},5,5"),
    "German": "Datum;A;B\n12.01.24;1.234,5;10,5\n15.01.24;1.240,25;11,25\n01.02.24;999,75;12\n",
    "marks differ by column": "Date;A;B\n2024-01-12;1234.5;10,5\n2024-01-15;1240.25;11,25\n"
    "2024-02-01;999.75;12\n",
}


@pytest.mark.parametrize("case", TWO_SERIES)
def test_tables_of_two_series(save, case):
    check(read_prices(save(TWO_SERIES[case], "prices.csv")), A=A, B=B)


@pytest.mark.parametrize(
    "heading",
    [
        "Date,Close,Adj Close**",
        "DATE,OPEN,CLOSE",
        "timestamp,4. close,5. adjusted close",
        "<DATE>,<OPEN>,<CLOSE>",
        "Date,Close,Close (adjusted)",
        "Date,adjOpen,adjClose",
        "Datum,Eröffnung,Schlusskurs (EUR)",
        "Date,Ouverture,Clôture",
        "Fecha,Apertura,Último",
        "Data,Chiusura,Chiusura aggiustata",
        "Data,Otwarcie,Zamknięcie",
        "Дата,Объём,Цена",
        "Date,Open Price,Close Price",
    ],
)
def test_price_column_is_found(save, heading):
    check(read_prices(save(heading + "\n" + rows("{d},7,{a}"))), A=A)


@pytest.mark.parametrize(
    "names",
    ["NA,NULL", "TRUE,nan", "0700,7203", "LOW,OPEN", "NAV,AAPL", "DAY,TIME", "ID,NAME", "USD,EUR",
     "0700.HK,1234.FR", "Mar 2024,Jun 2024", "low,aapl", "MSCI Value,MSCI Growth", "BRK.B,^GSPC"],
)  # fmt: skip
def test_names_stay_text(save, names):
    first, second = names.split(",")
    check(read_prices(save(f"Date,{names}\n" + BODY)), **{first: A, second: B})
    if first != "Mar 2024":
        long = "Date,Ticker,Close\n" + rows(f"{{d}},{first},{{a}}\n{{d}},{second},{{b}}")
        check(read_prices(save(long)), **{first: A, second: B})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEAD, "no data rows"),
        (BODY, "no headings"),
        ("A,B\n1,2\n3,4\n", "no column holds dates"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        (b"PAR1\x00\x01", "Parquet"),
        (b"PK\x03\x04broken", "damaged"),
        (bytes(range(256)) * 4, "neither text|not valid"),
        (HEAD + BODY.replace("1240.25", "1,240.25"), "line 3: .* 4 cells under 3"),
        (HEAD + BODY.replace("1240.25,11.25", "1,240.25,"), "line 3: .* 4 cells under 3"),
        (HEAD + BODY.replace("1240.25", '"1240.25'), "line 3: a quotation mark"),
        (HEAD + BODY + "2024-02-02,10", "line 5: .* cut off"),
        (HEAD + BODY.replace("01-12", "13-45"), "line 2: '2024-13-45' is not a date"),
        (HEAD + BODY.replace("02-01", "02-30"), "line 4: '2024-02-30' is not a date"),
        (HEAD + BODY.replace("2024-01-15", ""), "line 3: '' is not a date"),
        (HEAD + BODY.replace("2024-01-12", ""), "line 2: '' is not a date"),
        ("When,A\n2024-01-12,1,234.5\n2024-01-15,1,235.5\n", "line 2: .* 3 cells under 2"),
        ("A\nDate,Close\n2024-01-12,1\nB\nDate,Close\n2024-01-15,9\n", "line 4: .* second table"),
        (HEAD + BODY + "Date,B,A\n2024-02-02,1,2\n", "line 5: new headings"),
        ("Date A B\n2024-01-12 1 2\n2024-01-15 2\n2024-01-16 1 2\n", "line 3: .* shifted"),
        ("Date,A\n13/01/2024,1\n14/01/2024,1\n01/15/2024,2\n", "line 4: .* order dmy"),
        ("Date;A\n2024-01-11;1.5\n2024-01-12;1.5\n2024-01-15;1,5\n", "line 4: .* decimal mark"),
        ("Date,A\n2024-01-12,$5\n2024-01-15,€5\n", "line 3: .* another currency"),
        ("Date,A\n2024-01-12,0.5%\n", "--returns"),
        ("Date,Return\n2024-01-12,0.5\n", "--returns"),
        ("Date,Ticker,Close\n2024-01-12,A,1\n2024-01-15,,2\n", "line 3: .* no name"),
    ],
)
def test_unusable_files_name_the_cause(save, text, message):
    with pytest.raises(DataError, match=message):
        read_prices(save(text))


def test_skipped_lines_are_noted(save):
    table = read_prices(save("My prices\n" + HEAD + BODY + "Total,1,2\n"))
    assert said(table, "line 1 'My prices'") and said(table, "line 6 'Total,1,2'")


def test_tables_side_by_side_keep_their_own_dates(save):
    text = "Date,A,Date,B\n2024-01-12,1,2024-01-15,5\n2024-01-15,2,2024-01-16,6\n,,2024-01-17,7\n"
    frame = read_prices(save(text)).frame
    assert frame.loc["2024-01-15"].tolist() == [2, 5]
    assert frame.count().tolist() == [2, 3]


def test_empty_adjusted_close_gives_way_with_a_note(save):
    table = read_prices(save("Date,Close,Adj Close\n" + rows("{d},{a},")))
    check(table, A=A)
    assert said(table, "'Adj Close' is empty")


@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY.replace("11.25", "oops"),
        HEAD + BODY.replace("11.25", "-1"),
        HEAD + BODY + "2024-02-01,999.75,13\n",
        HEAD + rows("{d},{a},words"),
        "Date,Ticker,Close\n" + rows("{d},A,{a}\n{d},B,{b}") + "2024-02-31,B,5\n",
        "Date,Ticker,Close\n" + rows("{d},A,{a}\n{d},B,{b}") + "2024-02-02,B,1,500\n",
    ],
)
def test_garbage_stops_only_those_who_hold_it(save, text):
    table = read_prices(save(text))
    assert any("B" in note for note in table.notes)
    np.testing.assert_allclose(align(table, ["A"], min_returns=2).returns["A"], np.diff(np.log(A)))
    with pytest.raises(DataError, match=r"A\.csv, line \d"):
        align(table, ["A", "B"], min_returns=2)
