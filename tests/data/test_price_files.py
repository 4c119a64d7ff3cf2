"""Folders, archives, workbooks and the limits on their size."""

import datetime
import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest
from sample_files import BODY, DAYS, HEAD, A, B, check, rows

from jaxrisk.data import DataError, read_prices
from jaxrisk.data.cells import files, grids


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
