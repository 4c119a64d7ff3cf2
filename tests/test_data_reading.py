"""Price and return files: every spelling gives the right values or a message with the fix."""

import datetime
import gzip
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxrisk.data import DataError, align, read_positions, read_prices, read_returns
from jaxrisk.data.cells import files, grids

LAYOUTS = Path(__file__).parent / "fixtures" / "layouts"
DAYS = ["2024-01-12", "2024-01-15", "2024-02-01"]
A, B = [1234.5, 1240.25, 999.75], [10.5, 11.25, 12.0]
HEAD = "Date,A,B\n"
BODY = "2024-01-12,1234.5,10.5\n2024-01-15,1240.25,11.25\n2024-02-01,999.75,12\n"


@pytest.fixture
def save(tmp_path):
    def write(content, name="A.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


def rows(template, days=DAYS):
    """The three days of A and B, each written by `template`."""
    return "".join(
        template.format(d=d, a=a, b=b) + "\n" for d, a, b in zip(days, A, B, strict=True)
    )


def check(table, **series):
    assert table.frame.index.strftime("%Y-%m-%d").tolist() == DAYS
    assert table.frame.to_dict("list") == series
    assert not table.faults


def said(result, text):
    return any(text in note for note in result.notes)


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
    "dates",
    [
        "12/01/2024|15/01/2024|01/02/2024",
        "1/12/24|1/15/24|2/1/24",
        "2024/1/12|2024/1/15|2024/2/1",
        "20240112|20240115|20240201",
        "12-Jan-24|15-Jan-24|01-Feb-24",
        "12JAN2024|15JAN2024|01FEB2024",
        "Fri, January 12th, 2024|Jan 15, 2024|Feb. 1 2024",
        "12 janv. 2024|15 de enero de 2024|1. Februar 2024",
        "2024年1月12日|2024年1月15日|2024年2月1日",
        "45303|45306|45323",
        "1705017600|1705276800|1706745600",
        "1705017600000|1705276800000|1706745600000",
        "2024-01-12 00:00:00+09:00|2024-01-15T23:30:00-05:00|2024-02-01T16:00:00.000Z",
        "1/12/2024 4:00 PM|1/15/2024 4:00:00 PM EST|2024-02-01",
    ],
)
def test_date_spellings(save, dates):
    check(read_prices(save("Date;A\n" + rows("{d};{a}", dates.split("|")))), A=A)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234,567.5", 1234567.5),
        ("12,34,567.5", 1234567.5),
        ("1.234.567", 1234567),
        ("1\u202f234,5 €", 1234.5),
        ("CHF 1'234.50", 1234.5),
        ("Fr. 120.-", 120),
        ("R$ 1.234,5", 1234.5),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("1,5E+03", 1500),
        ("1.234e3", 1234),
        ("($1,234.50)", -1234.5),
        ("-$.5", -0.5),
        ("−12.5", -12.5),
        ("12,5-", -12.5),
        ("１２．５", 12.5),
    ],
)
def test_number_spellings(save, cell, value):
    assert read_prices(save(f"Date;A\n2024-01-12;{cell}\n")).frame.iloc[0, 0] == value


@pytest.mark.parametrize(
    "cell",
    ["1.5M", "24.8K", "12.5²", "1_000", "12 34", "1,23,4", "inf", "1e999", "--5", "(-5)", "5-6"],
)
def test_near_numbers_are_refused(save, cell):
    with pytest.raises(DataError, match=r"A\.csv, line 3: .* is not a number.*--missing"):
        read_prices(save(f"Date;A\n2024-01-11;7\n2024-01-12;{cell}\n"))


@pytest.mark.parametrize(
    ("text", "message", "option", "last"),
    [
        (
            "Date,A\n01/02/2024,1\n01/03/2024,2\n",
            "--date-order",
            {"date_order": "mdy"},
            "2024-01-03",
        ),
        ("Date,A\n24/01/15,1\n24/01/16,2\n", "date_order=", {"date_order": "ymd"}, "2024-01-16"),
        ("Date;A\n2024-01-12;1.234\n", "--decimal", {"decimal": "comma"}, 1234),
        ('Date,A\n2024-01-12,"1,234"\n', "decimal=", {"decimal": "point"}, 1234),
        ("Date,Open,Volume\n2024-01-12,5,6\n", "--column", {"column": "open"}, 5),
        ("Date,A\n2024-01-12,1\n2024-01-12,2\n", "--duplicates", {"duplicates": "last"}, 2),
        ("Date,A\n2024-01-12,1\n2024-01-12,2\n", "line 3.*line 2", {"duplicates": "first"}, 1),
        ("Date,A\n2024-01-12,1\n2024-01-15,halt\n", "--missing", {"missing": "halt"}, 1),
        ("When,A\n45303,1\n45306,2\n", "--date-column", {"date_column": "When"}, "2024-01-15"),
    ],
)
def test_an_option_settles_what_the_file_does_not(save, text, message, option, last):
    path = save(text)
    with pytest.raises(DataError, match=message):
        read_prices(path)
    assert last in read_prices(path, **option).summary().iloc[0][["last", "last_value"]].tolist()


def test_two_digit_years_span_the_turn_of_the_century(save):
    frame = read_prices(save("Date,A\n1/15/62,1\n1/15/24,2\n1/16/24,3\n")).frame
    assert frame.index.year.tolist() == [1962, 2024, 2024]


def test_other_columns_settle_the_decimal_mark(save):
    table = read_prices(save("Datum;Schluss;Umsatz\n12.01.2024;1.234;1.469.980\n"))
    assert table.frame.iloc[0, 0] == 1234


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


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", "Nestlé"),
        ("utf-16", "Nestlé"),
        ("utf-16-be", "Nestlé"),
        ("utf-32", "Nestlé"),
        ("cp1252", "Société Générale"),
        ("cp1251", "Сбербанк России"),
        ("cp932", "トヨタ自動車"),
    ],
)
def test_encodings(save, encoding, name):
    table = read_prices(save(f"Date,{name},B\n" + BODY, encoding=encoding))
    check(table, **{name: A, "B": B})
    assert said(table, "--encoding") == encoding.startswith("cp")


def test_encoding_can_be_named_and_damage_is_refused(save):
    path = save("Date,Żywiec,B\n" + BODY, encoding="cp1250")
    check(read_prices(path, encoding="cp1250"), Żywiec=A, B=B)
    with pytest.raises(DataError, match=r"line 1: the byte 0xe9 .*--encoding"):
        read_prices(save("Date,Müller Söhne,".encode() + b"Nestl\xe9\n" + BODY.encode()))


def test_rival_code_pages_are_not_guessed_between(save):
    path = save("Date,彻超讥抖,B\n" + BODY, encoding="gbk")
    with pytest.raises(DataError, match="--encoding"):
        read_prices(path)
    assert read_prices(path, encoding="gbk").frame.columns[0] == "彻超讥抖"


def test_skipped_lines_are_noted(save):
    table = read_prices(save("My prices\n" + HEAD + BODY + "Total,1,2\n"))
    assert said(table, "line 1 'My prices'") and said(table, "line 6 'Total,1,2'")


def test_tables_side_by_side_keep_their_own_dates(save):
    text = "Date,A,Date,B\n2024-01-12,1,2024-01-15,5\n2024-01-15,2,2024-01-16,6\n,,2024-01-17,7\n"
    frame = read_prices(save(text)).frame
    assert frame.loc["2024-01-15"].tolist() == [2, 5]
    assert frame.count().tolist() == [2, 3]


def test_latest_time_of_each_day_is_kept(save):
    table = read_prices(save("Time,A\n2024-01-12 4:00 PM,2\n2024-01-12 9:30 AM,1\n"))
    assert table.frame["A"].tolist() == [2] and said(table, "latest of each day")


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


def test_one_file_per_ticker(save, tmp_path):
    first = save("Date,Close\n" + rows("{d},{a}"), "BRK.B (1).csv")
    second = save(rows("{d};{b}"), "NA.txt")
    check(read_prices(tmp_path), **{"BRK.B": A, "NA": B})
    check(read_prices({"A": first, "B": second}), A=A, B=B)
    check(read_prices([f"GC=F={first}"]), **{"GC=F": A})
    save("<html>Not found", "GONE.csv")
    assert "web page" in read_prices(tmp_path).faults["GONE"]


def test_files_of_periods_are_joined_and_none_may_fail(save):
    lines = BODY.splitlines(keepends=True)
    paths = [save(HEAD + "".join(lines[:2]), "old.csv"), save(HEAD + "".join(lines[1:]), "new.csv")]
    check(read_prices(paths), A=A, B=B)
    with pytest.raises(DataError, match=r"newest\.csv is empty"):
        read_prices([*paths, save("", "newest.csv")])


def test_compressed_files(save, tmp_path):
    check(read_prices(save(gzip.compress((HEAD + BODY).encode()), "p.csv.gz")), A=A, B=B)
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.writestr("p.csv", HEAD + BODY)
    check(read_prices(tmp_path / "p.zip"), A=A, B=B)


def test_workbook(tmp_path):
    path, book = tmp_path / "p.xlsx", openpyxl.Workbook()
    book.active.append(["Exported", datetime.date(2024, 3, 1)])
    sheet = book.create_sheet("Prices")
    sheet.append([])
    sheet.append([None, "Date", 7203, "B"])
    for day, text in zip(DAYS, ["10,5", "11,25", 12], strict=True):
        sheet.append([None, datetime.date.fromisoformat(day), 1.234, text])
    book.save(path)
    # A stored number has no locale, whatever the text cells beside it use.
    check(read_prices(path), **{"7203": [1.234] * 3, "B": B})
    book.copy_worksheet(sheet)["C4"] = "1x"
    book.save(path)
    with pytest.raises(DataError, match="--sheet"):
        read_prices(path)
    assert read_prices(path, sheet="prices").readings[0].sheet == "Prices"
    assert "row 4: '1x'" in read_prices(path, sheet=3).faults["7203"]


def test_long_workbook_with_merged_tickers(tmp_path):
    index = pd.MultiIndex.from_product([["A", "B"], pd.to_datetime(DAYS)], names=["Ticker", "Date"])
    pd.DataFrame({"Close": A + B}, index=index).to_excel(tmp_path / "p.xlsx")
    check(read_prices(tmp_path / "p.xlsx"), A=A, B=B)


def test_a_stray_cell_far_out_is_refused_but_a_format_is_not(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "A"])
    book.active.append([DAYS[0], 1.5])
    book.active["XFD5000"].number_format = "0.0"
    book.save(tmp_path / "p.xlsx")
    assert read_prices(tmp_path / "p.xlsx").frame.shape == (1, 1)
    book.active["XFD5000"] = "x"
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(DataError, match="farthest filled cell"):
        read_prices(tmp_path / "p.xlsx")


def test_the_manuals_examples(save, monkeypatch):
    root = Path(__file__).parents[1]
    page = (root / "docs" / "file-formats.md").read_text(encoding="utf-8")
    monkeypatch.chdir(root)
    scope = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], scope)
    assert scope["history"].returns.shape == (59, 2)
    book = read_positions(save(re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1]))
    assert [row.quantity for row in book.rows] == [300, None, -200, 500]


def test_size_limits(save, monkeypatch):
    with pytest.raises(DataError, match="20,000 columns"):
        read_prices(save("Date" + ",A" * grids.MAX_COLUMNS + "\n" + BODY))
    monkeypatch.setattr(grids, "MAX_CELLS", 100)
    with pytest.raises(DataError, match="100 cells"):
        read_prices(save(HEAD + BODY * 20))
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    for content in (b"1" * 2000, gzip.compress(b"1" * 2000)):
        with pytest.raises(DataError, match="more than the limit"):
            read_prices(save(content))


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
