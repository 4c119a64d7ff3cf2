"""The error for unusable data, and the wording its messages share."""

from collections.abc import Sequence


class DataError(ValueError):
    """A file or table cannot be used. The message names the place, the value and the fix."""


def flag(keyword: str, value: str = "") -> str:
    """An option in both spellings, such as `--decimal comma (decimal="comma")`."""
    dashed = "--" + keyword.replace("_", "-")
    return f'{dashed} {value} ({keyword}="{value}")' if value else f"{dashed} ({keyword}=)"


def quote(text: str) -> str:
    """A cell as it appears in a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Sequence[object], limit: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def counted(count: int, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def check_choice(keyword: str, value: object, choices: Sequence[object]) -> None:
    """Refuse an option that is neither None nor one of `choices`."""
    if value is not None and value not in choices:
        raise DataError(f"{flag(keyword)} must be one of {listing(choices)}, not {value!r}.")
