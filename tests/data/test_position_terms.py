"""The kinds, terms and currencies of positions, from columns, symbols and descriptions."""

import pandas as pd
import pytest
from sample_files import AWKWARD, STATEMENTS

from jaxrisk.data import DataError, read_positions
from jaxrisk.data.holdings.kinds import as_cash

JUNE = pd.Timestamp("2024-06-21")
STATED = "Symbol,Description,Quantity,Price,Value\n"


@pytest.mark.parametrize(
    "symbol",
    [
        "AAPL  240621C00190500",
        "O:AAPL240621C00190500",
        "-AAPL240621C190.5",
        ".AAPL240621C190.5",
        "AAPL_062124C190.5",
        "AAPL 240621 C 190.50",
        "AAPL 06/21/2024 190.50 C",
        "AAPL 21JUN24 190.5 C",
        "AAPL C190.50 21JUN24",
        "AAPL JUN 21 2024 $190.50 CALL",
        "AAPL Jun 21 '24 $190.50 Call",
        "AAPL Jun21'24 190.5 CALL",
        "AAPL 6/21/2024 Call $190.50",
        "AAPL US 06/21/24 C190.5 Equity",
        "CALL (AAPL) APPLE INC JUN 21 24 $190.5 (100 SHS)",
    ],
)
def test_option_symbols(read, symbol):
    (row,) = read(f"Symbol,Quantity,Last Price\n{symbol},-2,1.20\n").rows
    assert (row.name, row.kind, row.strike, row.expiry) == ("AAPL", "call", 190.5, JUNE)
    assert (row.quantity, row.premium, row.exercise) == (-200, 1.2, "american")


def test_index_options_are_european(read):
    (row,) = read("Symbol,Quantity\nSPXW 240621P05000000,1\n").rows
    assert (row.name, row.kind, row.strike, row.exercise) == ("SPX", "put", 5000, "european")


def test_option_columns():
    (typed,) = read_positions(AWKWARD / "option_typed.csv").rows
    assert (typed.strike, typed.expiry, typed.volatility) == (45, JUNE, 0.25)
    (priced,) = read_positions(AWKWARD / "option_premium.csv").rows
    assert (priced.strike, priced.expiry, priced.premium) == (55, JUNE, 1.2)


def test_the_value_shows_the_size_of_a_contract(read):
    text = "underlying,type,quantity,strike,expiry,price,value\nA,put,2,9,1y,1.5,300\n"
    assert read(text).rows[0].quantity == 200


@pytest.mark.parametrize(
    ("description", "coupon", "maturity"),
    [
        ("T 4 1/4 11/15/34", 0.0425, "2034-11-15"),
        ("ALPHA 3.85 05/04/43", 0.0385, "2043-05-04"),
        ("US TREASURY 4.125%11/15/32UST NOTE DUE 11/15/32", 0.04125, "2032-11-15"),
        ("NOTE CPN 2.25000 % MTD 2029-05-15 DTD 2019-05-15", 0.0225, "2029-05-15"),
        ("EXAMPLE 0.875% 31 Jul 2033", 0.00875, "2033-07-31"),
        ("TREASURY BILL 0 8/5/2027", 0, "2027-08-05"),
        ("EXAMPLE NOTE 4% DUE 2031", 0.04, None),
    ],
)
def test_bond_descriptions(read, description, coupon, maturity):
    (row,) = read(STATED + f"999999AB1,{description},10000,98,9800\n").rows
    assert (row.face, row.maturity) == (10_000, maturity and pd.Timestamp(maturity))
    assert row.coupon == pytest.approx(coupon)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("type,face,coupon", "bond,10000,2.25%"),
        ("face,coupon", "10000,0.0225"),
        ("par value,coupon (%)", "10000,2.25"),
        ("type,notional,rate", "bond,10000,2.25%"),
        ("quantity,coupon", "10000,2.25"),
        ("quantity,face,coupon", "10,1000,2.25"),
        ("quantity,price,value,coupon", "10,98,9800,2.25"),
        ("quantity,price,value,coupon", "10,980,9800,2.25"),
        ("quantity,price,value,coupon", "10000,0.98,9800,2.25"),
    ],
)
def test_spellings_of_one_bond(read, headings, cells):
    (row,) = read(f"name,{headings},maturity,frequency\nnote,{cells},2029-05-15,annual\n").rows
    assert (row.kind, row.face, row.quantity, row.frequency) == ("bond", 10_000, 100, 1)
    assert (row.coupon, row.maturity) == (0.0225, pd.Timestamp("2029-05-15"))
    assert row.price in (None, pytest.approx(98))


@pytest.mark.parametrize(
    ("text", "units", "notional"),
    [
        ("ticker,type,quantity,multiplier\nXYZ,future,-2,25\n", -50, None),
        ("ticker,quantity\n/ESM4,2\n", 100, None),
        ("ticker,type,quantity,price,notional\nXYZ,future,2,4000.3,200012\n", 50, 200_012),
        ("ticker,type,quantity,price,value\nXYZ,future,2,4000,200000\n", 50, 200_000),
    ],
)
def test_futures(read, text, units, notional):
    (row,) = read(text).rows
    assert (row.kind, row.quantity, row.notional, row.value) == ("future", units, notional, None)


def test_a_class_does_not_make_a_fund_a_bond_or_cash(read):
    classes = [
        "Fixed Income",
        "Real Estate",
        "Cash",
        "TIPS",
        "Managed Futures",
        "Derivative Income",
    ]
    book = read("ticker,class,quantity\n" + "".join(f"F{i},{c},5\n" for i, c in enumerate(classes)))
    assert {row.kind for row in book.rows} == {"stock"}
    assert read(STATED + "TBB,ALPHA 5.35% NOTES DUE 11/01/2066,10,23,230\n").rows[0].kind == "stock"


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (STATED + "999999AB1,UST INFL IDX 0.125% 04/15/2027,1000,95,1100\n", "fixed payments"),
        (STATED + "AAA1 240621C00050000,,1,2,\n", "size of its contract"),
        ("ticker,type,quantity\nTLT,bond,100\n", "face or a number of shares"),
        ("ticker,type,class,quantity\nAAA,SWAP,Equity,100\n", "cannot be modelled"),
        ("ticker,class,quantity\nAAA,Options,1\n", "terms cannot be read"),
    ],
)
def test_rows_that_cannot_be_modelled_say_why(read, text, problem):
    (row,) = read(text).rows
    assert row.kind == "unknown" and problem in row.problem


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Symbol,Quantity,Strike\nAAA240621C00055000,1,50\n", "call at 55"),
        ("name,face,coupon,maturity\nn,100,0.125,2029-05-15\n", "percent or a fraction"),
        ("name,face,coupon,maturity,frequency\nn,100,4%,2029-05-15,often\n", "payments a year"),
        ("ticker,quantity,currency\nA,1,USD\nB,1,Kronor\n", "'Kronor' is not known"),
    ],
)
def test_terms_in_doubt_are_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def money(row):
    return row.currency, row.price_currency, row.value_currency


@pytest.mark.parametrize(
    ("row", "currencies"),
    [
        ("B,JPY,100,3000,300000", ("JPY", "JPY", "JPY")),
        ("B,JPY,100,3000,2000", ("JPY", "JPY", "USD")),
        ("B,JPY,100,$20,$2000", ("JPY", "USD", "USD")),
        ("B,EUR,100,50,5400", ("EUR", "EUR", "USD")),
        ("B,GBp,1000,400,4000", ("GBX", "GBX", "GBP")),
        ("B,GBP,1000,400,4000", ("GBX", "GBX", "GBP")),
        ("B,GBP,1000,4,4000", ("GBP", "GBP", "GBP")),
    ],
)
def test_the_numbers_show_whether_values_are_converted(read, row, currencies):
    book = read(f"ticker,currency,quantity,price,value\nA,USD,10,5,50\n{row}\n")
    assert money(book.rows[1]) == currencies


def test_a_converted_balance_is_not_taken_for_its_own_currency(read):
    (row,) = read("name,type,currency,quantity,market value\nsavings,cash,EUR,1000,1080\n").rows
    assert (row.amount, row.value_currency, row.value) == (1000, "EUR", None)


def test_currencies_of_exports():
    assert money(read_positions(AWKWARD / "fund_foreign.csv").rows[1]) == ("JPY", "USD", "USD")
    assert money(read_positions(STATEMENTS / "degiro.csv").rows[4]) == ("GBX", "GBX", "EUR")
    book = read_positions(AWKWARD / "currency_column.csv")
    assert [row.currency for row in book.rows] == ["USD", "GBX", "JPY"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("currency_column", "currencies"), ("future", "a future"), ("bond_face", "a bond")],
)
def test_exposures_are_not_added_up_wrongly(name, message):
    book = read_positions(AWKWARD / f"{name}.csv")
    with pytest.raises(DataError, match=message):
        book.exposures(dict.fromkeys(book.names, 1.0))


def test_a_bare_name_for_cash_may_be_a_series(read):
    rows = read("ticker,quantity\nCASH,10\nEUR,20\nAAA,30\n").rows
    assert [row.kind for row in rows] == ["stock"] * 3
    dollars, euros, share = map(as_cash, rows)
    assert (dollars.amount, euros.amount, euros.value_currency, share) == (10, 20, "EUR", None)
