"""`jaxrisk inspect` shows each file as it was understood."""

import json
from pathlib import Path

import pytest

from jaxrisk.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
LAYOUTS, AWKWARD, STATEMENTS = (FIXTURES / name for name in ("layouts", "awkward", "statements"))


@pytest.fixture
def inspect(capsys):
    def run(path, *flags):
        assert main(["inspect", str(path), *flags]) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("paths", "kind"),
    [
        ([*STATEMENTS.glob("*.csv"), AWKWARD / "dated_snapshots.csv"], "positions"),
        ([AWKWARD / "option_premium.csv", AWKWARD / "bond_maturity.csv"], "positions"),
        ([*LAYOUTS.glob("*.csv"), AWKWARD / "crsp_negative.csv", AWKWARD / "px.csv"], "prices"),
    ],
)
def test_what_a_file_holds_is_recognised(inspect, paths, kind):
    assert {json.loads(inspect(path, "--json"))["kind"] for path in paths} == {kind}


def test_prices_beside_a_count_of_shares_are_prices(inspect, tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("date,ticker,close,shares\n2024-03-25,A,5,100\n2024-03-26,A,6,100\n")
    assert json.loads(inspect(path, "--json"))["kind"] == "prices"


def test_positions_are_shown_with_their_terms(inspect):
    shown = inspect(STATEMENTS / "ibkr_activity.csv")
    for text in ("2024-03-26", "300000 JPY", "strike 55, expiry 2024-06-21", "coupon 4.25%"):
        assert text in shown
    assert "Line 18: A currency forward" in inspect(STATEMENTS / "ishares_equity.csv")


def test_curves(inspect):
    found = json.loads(inspect(AWKWARD / "yields.csv", "--curve", "--json"))
    assert [series["years"] for series in found["series"]] == [2, 10]
    assert found["series"][1]["last_value"] == pytest.approx(0.0461)
