"""Small tables that the tests of the readers share."""

from pathlib import Path

FIXTURES = Path(__file__).parents[1] / "fixtures"
LAYOUTS, AWKWARD, STATEMENTS = (FIXTURES / name for name in ("layouts", "awkward", "statements"))
DAYS = ["2024-01-12", "2024-01-15", "2024-02-01"]
A, B = [1234.5, 1240.25, 999.75], [10.5, 11.25, 12.0]
HEAD = "Date,A,B\n"
BODY = "2024-01-12,1234.5,10.5\n2024-01-15,1240.25,11.25\n2024-02-01,999.75,12\n"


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
