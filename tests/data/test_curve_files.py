"""Files of interest rates."""

import numpy as np
import pytest
from sample_files import AWKWARD, said

from jaxrisk.data import DataError, read_curve

BODY = "2024-03-25,5.25,4.5,-0.125\n2024-03-26,5.2,,0\n"
RATES = [[0.0525, 0.045, -0.00125], [0.052, np.nan, 0]]


def check(curve):
    assert curve.frame.columns.tolist() == [0.25, 2, 10]
    np.testing.assert_allclose(curve.frame, RATES)


@pytest.mark.parametrize(
    ("headings", "kind"),
    [
        ("Date,3 Mo,2 Yr,10 Yr", None),
        ("Date,3M,2Y,10Y", None),
        ("Date,3-Month Yield,1Y12M,US 10-Year", None),
        ("observation_date,DGS3MO,DGS2,DGS10", "par"),
        ("Date,SR_3M,SR_2Y,SR_10Y", "zero"),
        ("Date,ZC025YR,ZC200YR,ZC1000YR", "zero"),
        ("Date,0.25,2,10", None),
        ("Nominal spot curve,,,\nmonths:,3,24,120", "zero"),
        ("Daily par yields\nDate,3 months,2 years,10 years", "par"),
    ],
)
def test_tenor_headings(save, headings, kind):
    curve = read_curve(save(f"{headings}\n{BODY}"))
    check(curve)
    assert curve.kind == kind


def test_long_tables_and_a_file_for_each_tenor(save):
    cells = {"10Y": ("-0.125%", "0%"), "3M": ("5.25", "5.2"), "2Y": ("4.5", ".")}
    lines = [f"2024-03-2{5 + day},{k},{v[day]}\n" for k, v in cells.items() for day in (0, 1)]
    check(read_curve(save("Date,Tenor,Rate\n" + "".join(lines))))
    texts = {k: f"Date,Close\n2024-03-25,{v[0]}\n2024-03-26,{v[1]}\n" for k, v in cells.items()}
    check(read_curve({k: save(text, f"rate{k[0]}.csv") for k, text in texts.items()}))


def test_fractions(save):
    curve = read_curve(
        save("Date,10Y,3M,2Y\n2024-03-25,-0.00125,0.0525,0.045\n2024-03-26,0,0.052,\n")
    )
    check(curve)
    assert said(curve, "read as fractions")


def test_rates_near_zero_need_their_unit():
    with pytest.raises(DataError, match="--curve-percent"):
        read_curve(AWKWARD / "era_dates.csv")
    last = read_curve(AWKWARD / "era_dates.csv", percent=True).frame.loc["2024-11-13"]
    np.testing.assert_allclose(last, [0.0012, 0.0023])


def test_title_rows():
    curve = read_curve(AWKWARD / "curve_title.csv")
    assert (curve.frame.columns.tolist(), curve.kind) == ([0.5, 1, 1.5], "zero")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,A,B,C\n" + BODY, "no tenors"),
        ("Date,3M,12M,1Y\n" + BODY, "same tenor"),
        ("Date,3,6,12\n" + BODY, "no clear unit"),
        ("Forward curve\nDate,3M,2Y,10Y\n" + BODY, "forward rates"),
        ("Date,3M,2Y,10Y\n" + BODY.replace("5.25", "x"), "line 2: 'x'"),
        ("Date,1Y\n2024-03-25,0.05123\n2024-03-26,0.06321\n", "--curve-percent"),
        ("Date,1Y\n2024-03-25,-0.15123\n", "--curve-percent"),
        ("Date,2Y\n2024-03-25,450\n", "basis points"),
        ("Date,3M,2Y,10Y\n2024-03-25,0.987,0.91,0.65\n", "discount factors"),
    ],
)
def test_unusable_curves_name_the_cause(save, text, message):
    with pytest.raises(DataError, match=message):
        read_curve(save(text))
