"""Positions files."""

import datetime
import re

import openpyxl
import pandas as pd
import pytest
from sample_files import FIXTURES

from jaxrisk.data import DataError, Position, read_positions

PRICES = {"NA": 10.0, "0700": 2.0}
OPTION = "ticker,type,quantity,strike,expiry,implied volatility\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ticker,quantity\nNA,300\n0700,-1000\n", {}),
        ('Symbol,Market Value\nNA,"$3,000.00"\n="0700","($2,000.00)"\n', {}),
        ("Wertpapier;Betrag (EUR)\nNA;3.000,00 €\n0700;2.000,00-\n", {}),
        ("ticker,quantity,amount\nNA,300,1\n0700,,-2000\n", {}),
        ("ticker,quantity,amount\nNA,1,3000\n0700,1,-2000\n", {"size": "amount"}),
        ("ticker,side,shares\nNA,Buy,300\n0700,Sell,1000\n", {}),
        ("ticker,position,shares\nNA,Long,300\n0700,Short,1000\n", {}),
        ("ticker,type,shares\nNA,Long,300\n0700,Short,-1000\n", {}),
        ("ticker,position (USD)\nNA,3000\n0700,-2000\n", {}),
        ("Position;Ticker;Wert\n1;NA;3000\n2;0700;-2000\n", {}),
        ("name,ticker,units\nNational,NA,100\nTencent,0700,-1000\nNational,NA,200\n", {}),
        ("ticker,weight\nNA,300%\n0700,-2\n", {"total": 1000}),
        (",quantity\nNA,300\n0700,-1000\n", {}),
        ("NA,300\n0700,-1000\n", {"size": "quantity"}),
        ("what,how many\nNA,300\n0700,-1000\n", {"size": "quantity"}),
        ('ticker,qty\nNA,300\n0700,"-1,000"\n', {"decimal": "point"}),
        ("My book\n\nticker,qty\nNA,300\n# hedge\n0700,-1000\nTotal,-700\nSource: broker\n", {}),
        ("ticker,qty,value\nNA,300,3000\n0700,-1000,-2000\nTotal,,1000\n", {}),
    ],
)
def test_spellings_of_one_book(read, text, options):
    assert read(text, **options).exposures(PRICES).to_dict() == {"NA": 3000, "0700": -2000}


def test_a_company_called_total_is_a_position(read):
    assert read("ticker,quantity\nA,100\nB,50\nTOTAL,100\n").names == ["A", "B", "TOTAL"]


def test_options(read):
    book = read(
        "Underlying;Type;Contracts;Strike;Expiry;IV;Multiplier;Rate;Dividend yield\n"
        "NA;Stock;300;;;;;;\n"
        "NA;C;-2;10,5;21.06.2024;25%;100;0,04;1,5%\n"
        "0700;Digital put;5;2;6m;0,3;;;\n"
    )
    expiry = pd.Timestamp("2024-06-21")
    assert book.rows[1] == Position("NA", "call", -200, None, 10.5, expiry, 0.25, 0.04, 0.015, 3)
    assert book.rows[2] == Position("0700", "digital_put", 5, None, 2, 0.5, 0.3, line=4)
    assert book.exposures(PRICES).to_dict() == {"NA": 3000, "0700": 0}
    assert book.rows[1].years_to_expiry(pd.Timestamp("2024-04-09")) == 73 / 365
    assert any("multiplier" in note for note in book.notes)
    with pytest.raises(DataError, match="line 3 expired on 2024-06-21"):
        book.rows[1].years_to_expiry(pd.Timestamp("2024-06-22"))


@pytest.mark.parametrize(
    ("heading", "cell", "years"),
    [
        ("expiry", "0.2", 0.2),
        ("expiry", "73d", 0.2),
        ("expiry (days)", "73", 0.2),
        ("years", "5", 5),
    ],
)
def test_times_to_expiry(read, heading, cell, years):
    (row,) = read(OPTION.replace("expiry", heading) + f"A,put,1,90,{cell},0.2\n").rows
    assert row.years_to_expiry(pd.Timestamp("2024-01-02")) == years


def test_volatility_in_percent_is_a_flag(read):
    text = OPTION + "A,put,1,90,1y,25\n"
    with pytest.raises(DataError, match=r"line 2: the volatility '25' .*--volatility-percent"):
        read(text)
    assert read(text, volatility_percent=True).rows[0].volatility == 0.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,300\nB,200\n", "quantities or money.*--size"),
        ("ticker,quantity\n", "no positions"),
        ("ticker,quantity\nA,300\nB,\n", "line 3: .* B without a size"),
        ("ticker,quantity\nA,\nB,300\n", "line 2: .* A without a size"),
        ("ticker,quantity\nA,300\nB\n", "line 3: .* B without a size"),
        ("ticker,quantity\nA,n/a\nB,300\n", "line 2: .* A without a size"),
        ("ticker,quantity\nA,-\nB,300\n", "line 2: .* A without a size"),
        ("ticker,quantity\nA,300\n,200\n", "line 3: .* no name"),
        ("ticker,quantity\nA,1,500\n", "line 2: .* 3 cells"),
        ("ticker,quantity\nA,1.5k\n", "line 2: '1.5k'"),
        ("ticker,quantity\nA,$300\n", "is money"),
        ("ticker;quantity\nA;1.500\n", "--positions-decimal"),
        ("ticker,amount,amount\nA,1,2\n", "both"),
        ("ticker,amount (USD m)\nA,1\n", "millions"),
        ("ticker,amount\nA,$1\nB,€2\n", "line 3: .* different currencies"),
        ("ticker,amount\nA,40%\n", "percentage"),
        ("ticker,weight\nA,0.4\n", "--total"),
        ("ticker,side,quantity\nA,long,-5\n", "contradicts"),
        (OPTION + "A,,1,90,1y,0.2\n", "not an option"),
        (OPTION + "A,call,1,,1y,0.2\n", "no strike"),
        (OPTION + "A,call,1,90,1y,0\n", "must be positive"),
        (OPTION + "A,call,1,90,30,0.2\n", "days or years"),
        (OPTION + "A,call,1,90,soon,0.2\n", "'soon' cannot be read"),
        (OPTION + "A,call,1,90,06/07/2025,0.2\n", "--positions-date-order"),
        (OPTION.replace("quantity", "amount") + "A,call,1,90,1y,0.2\n", "needs a 'quantity'"),
    ],
)
def test_no_row_is_lost_or_guessed(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize("word", ["swaption", "widget"])
def test_a_row_that_cannot_be_modelled_is_kept_and_cannot_be_valued(read, word):
    book = read(OPTION + f"A,{word},1,90,1y,0.2\n")
    assert book.rows[0].kind == "unknown"
    with pytest.raises(DataError, match=f"line 2: .*'{word}'"):
        book.exposures({"A": 1.0})


def test_quantities_need_prices(read):
    with pytest.raises(DataError, match="line 2: A is held as a quantity"):
        read("ticker,quantity\nA,300\n").exposures()
    assert read("ticker,amount\nA,300\n").exposures().to_dict() == {"A": 300}


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Book")
    sheet.append(OPTION.strip().split(","))
    sheet.append([7203, "call", 1.234, 2500, datetime.date(2025, 6, 7), 0.25])
    book.save(tmp_path / "book.xlsx")
    (row,) = read_positions(tmp_path / "book.xlsx").rows
    assert row == Position(
        "7203", "call", 1.234, None, 2500, pd.Timestamp("2025-06-07"), 0.25, line=2
    )


def test_the_manuals_list(read):
    (page,) = (FIXTURES.parents[1] / "docs").rglob("file-formats.md")
    book = read(re.search(r"```csv\n(.*?)```", page.read_text("utf-8"), re.DOTALL)[1])
    assert [(row.kind, row.quantity or row.amount, row.currency) for row in book.rows] == [
        ("stock", 300, "USD"),
        ("stock", 5000, "GBX"),
        ("stock", -25_000, "USD"),
        ("cash", 10_000, "EUR"),
        ("future", -100, "USD"),
        ("bond", 1000, "USD"),
        ("call", -200, "USD"),
    ]
