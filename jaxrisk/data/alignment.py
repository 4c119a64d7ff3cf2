"""From a table of prices or returns to the log returns of the held series."""

import datetime
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxrisk.data import calendars, diagnostics
from jaxrisk.data.cells.dates import NO_DATE, read_dates, to_timestamp
from jaxrisk.data.diagnostics import day, sentence
from jaxrisk.data.errors import DataError, check_choice, counted, flag, listing
from jaxrisk.data.observations import place
from jaxrisk.data.records import History, Table
from jaxrisk.data.selection import select

Date = str | datetime.date | np.datetime64


def align(
    data: Table | pd.DataFrame | pd.Series,
    names: Iterable[str] | None = None,
    *,
    start: Date | None = None,
    end: Date | None = None,
    window: int | None = None,
    gaps: str | None = "skip",
    min_returns: int | None = 20,
    kind: str | None = None,
    duplicates: str | None = None,
) -> History:
    """The log returns of the series `names` on the dates they share.

    Other series play no part: they cannot shorten the window or raise an error. With prices,
    a return is log(price / previous price) between neighbouring shared dates; one across a
    break in the record (over 14 days, and over 4 usual steps) is left out, with a note.

    Args:
        data: From `read_prices` or `read_returns`, or a [dates, names] DataFrame.
        names: The held series; all by default. The result has their order and spelling.
        start, end: The first and last date to use, such as "2020-01-31". Last prices are
            taken as of `end`, and are then the unadjusted closes where the data have them.
        window: Use only this many of the latest returns.
        gaps: Where a held series lacks a date that another has, "skip" the date, or "fill" it
            with the previous price (a zero return).
        min_returns: Refuse fewer returns than this.
        kind: What a DataFrame holds: "prices" (the default), or "simple" or "log" returns
            as fractions.
        duplicates: For a DataFrame, as in `read_prices`.

    Raises:
        DataError: If a held series is absent, faulty or has no log return in the window, or
            if the history is too short.
    """
    check_choice("gaps", gaps, ("skip", "fill"))
    if window is not None and (window != int(window) or window < 1):
        raise DataError(f"{flag('window')} must be a positive number of returns, not {window!r}.")
    table, matches = select(data, names, kind, duplicates)
    prices = table.kind == "prices"
    notes = [
        text for text, about in table._log.remarks if not about or about & set(matches.values())
    ]
    notes = list(dict.fromkeys(notes))
    respelled = [f"{name} as {match}" for name, match in matches.items() if name != match]
    notes += sentence("Found under another spelling", respelled)
    sources = {name: table._sources.get(match, []) for name, match in matches.items()}
    notes += diagnostics.currencies(list(sources.values()))

    frame = table.frame.loc[checked_date("start", start) : checked_date("end", end)]
    held = frame[list(matches.values())].set_axis(list(matches), axis=1).dropna(how="all")
    if absent := held.columns[held.count() == 0].tolist():
        raise DataError(
            f"There are no values for {listing(absent)} from {start or 'the first date'} to "
            f"{end or 'the last date'}. Widen {flag('start')} and {flag('end')}."
        )
    held, weekends = calendars.without_filled_weekends(held, prices)
    shared = held
    if gaps == "fill":
        shared = held.ffill(limit_area="inside")
        shared = shared if prices else held.fillna(0).where(shared.notna())
    shared = shared.dropna()
    if window is not None and len(shared) >= window + prices:
        shared = shared.iloc[-int(window + prices) :]
        held = held.loc[shared.index[0] :]

    returns, remarks = _log_returns(table, matches, shared)
    _check_length(held, len(returns), 20 if min_returns is None else min_returns, window)
    notes += _window_notes(held, shared, gaps == "fill", prices) + remarks + weekends
    notes += calendars.blanks(sources, held.index)
    notes += diagnostics.behaviour(returns, prices)
    if len(returns) < (window or 0):
        notes.append(f"The window has {len(returns):,} returns, not the {window:,} asked for.")
    if len(returns) < diagnostics.SHORT_HISTORY:
        notes.append(f"Short history: {counted(len(returns), 'return')} say little about tails.")
    last_prices, last_dates = None, None
    if prices:
        last_prices = held.ffill().iloc[-1].rename(None)
        last_dates = held.apply(pd.Series.last_valid_index)
        _check_usable(table, matches, _lasts(held))
        notes += _stale(held, frame.index)
        last_prices, remarks = _at_close(table, matches, last_prices, last_dates, end is not None)
        notes += remarks
    return History(
        returns, last_prices, shared.index[0], shared.index[-1], tuple(notes), last_dates
    )


def _at_close(
    table: Table, matches: dict[str, str], adjusted: pd.Series, dates: pd.Series, ended: bool
) -> tuple[pd.Series, list[str]]:
    """The last prices. An earlier day's adjusted close is net of the dividends paid since."""
    closes = adjusted.copy()
    for name, match in matches.items():
        if match in table._closes and (close := table._closes[match].get(dates[name], 0)) > 0:
            closes[name] = close
    differing = adjusted.index[~np.isclose(closes, adjusted, rtol=1e-5, atol=0)]
    pairs = [f"{name} ({closes[name]:g} against {adjusted[name]:g})" for name in differing]
    if ended:
        return closes, sentence("Valued at the day's close, not the adjusted close", pairs)
    fix = f"Holdings are valued at the adjusted one; {flag('end')} values them at the day's close."
    return adjusted, sentence("The last close differs from the adjusted close", pairs, fix)


def _lasts(held: pd.DataFrame) -> pd.DataFrame:
    """`held` with only the last value of each series."""
    return held.where(held.bfill().shift(-1).isna())


def checked_date(keyword: str, date: Date | None) -> pd.Timestamp | None:
    """The date that was given as the option `keyword`."""
    if date is None:
        return None
    read = read_dates(np.array([str(date).strip()], dtype=object), None)
    if read.days[0] == NO_DATE or read.doubt is not None or len(str(date)) < 8:
        raise DataError(f"{flag(keyword)} must be a date such as 2024-01-31, not {str(date)!r}.")
    return to_timestamp(read.days[0])


def _check_usable(table: Table, matches: dict[str, str], values: pd.DataFrame) -> None:
    """Refuse a value that has no logarithm."""
    low = values.to_numpy() <= diagnostics.FLOORS[table.kind]
    if not low.any():
        return
    row, column = np.argwhere(low)[0]
    name, date, value = values.columns[column], values.index[row], values.iloc[row, column]
    number = date.to_datetime64().astype("datetime64[D]").astype(int)
    where = place(table._sources.get(matches[name], []), number, value)
    if table.kind == "prices":
        usual = values[name].abs().rolling(5, center=True, min_periods=2).median().iloc[row]
        marked = " If the minus marks a bid-ask mean, as in CRSP's data, remove it."
        raise DataError(
            f"{where}: {name} has the {'negative' if value else 'zero'} price {value:g} on "
            f"{day(date)}, and log returns need positive prices. Leave the date out with "
            f"{flag('start')} or {flag('end')}, declare a placeholder with {flag('missing')}, or, "
            "if these are returns, read them with --returns (read_returns)."
            + (marked if abs(value + usual) < 0.1 * usual else "")
        )
    raise DataError(
        f"{where}: {name} has the return {value:g} on {day(date)}, a loss of 100% or more, which "
        "has no log return. Pass --percent (percent=True) if returns are in percent, or declare "
        f"a placeholder with {flag('missing')}."
    )


def _log_returns(
    table: Table, matches: dict[str, str], shared: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    _check_usable(table, matches, shared)
    breaks, notes = diagnostics.spacing(shared.index)
    spans = diagnostics.spans(shared.index, breaks)
    if table.kind != "prices":
        returns = np.log1p(shared) if table.kind == "simple" else shared
        return returns, notes + sentence("Gaps without shared data", spans)
    returns = np.log(shared).diff().iloc[1:].loc[~breaks]
    notes += calendars.closures(shared.index, breaks)
    return returns, notes + sentence("Gaps", spans, "The return across each is left out.")


def _check_length(held: pd.DataFrame, count: int, least: int, window: int | None) -> None:
    """Refuse too short a history, naming the series that limit it."""
    if count >= max(least, 1):
        return
    present = held.notna()
    firsts, lasts = present.idxmax(), present[::-1].idxmax()
    limiting = dict.fromkeys([firsts.idxmax(), lasts.idxmin(), present.sum().idxmin()])
    causes = "; ".join(
        f"{name} has {counted(present[name].sum(), 'value')} from {day(firsts[name])} to "
        f"{day(lasts[name])}"
        for name in limiting
    )
    fixes = ["Supply more history"]
    if window is not None:
        fixes.append(f"raise {flag('window')}")
    if not present.loc[firsts.max() : lasts.min()].to_numpy().all():
        fixes.append(f"pass {flag('gaps', 'fill')}")
    raise DataError(
        f"Too little history: the held series share {counted(count, 'return')}, and at least "
        f"{max(least, 1)} are needed. {causes}. {', '.join(fixes)}, or lower {flag('min_returns')}."
    )


def _window_notes(held: pd.DataFrame, shared: pd.DataFrame, fill: bool, prices: bool) -> list[str]:
    """What the held series' different dates did to the window."""
    first, last = shared.index[0], shared.index[-1]
    notes = diagnostics.coverage(held)
    if outside := len(held) - len(inside := held.loc[first:last]):
        notes.append(
            f"The window is {day(first)} to {day(last)}, which all held series cover; "
            f"{counted(outside, 'date')} outside it went unused."
        )
    if fill and (filled := int(inside.isna().to_numpy().sum())):
        notes.append(f"Filled {counted(filled, 'missing value')} as days without a move.")
    elif skipped := len(inside) - len(shared):
        notes.append(
            f"Skipped {counted(skipped, 'date')} of {len(inside):,} on which a held series has no "
            f"value{', so some returns span several days' if prices else ''}. To keep them, pass "
            f"{flag('gaps', 'fill')}."
        )
    return notes


def _stale(held: pd.DataFrame, calendar: pd.Index) -> list[str]:
    """A note on last prices that are older than those of other series."""
    # A series that is not held, trading on a weekend, makes nothing stale.
    newest = calendar[-1] if (calendar[-1] - held.index[-1]).days > 7 else held.index[-1]
    ends = held.notna()[::-1].idxmax()
    stale = [f"{name} ({day(date)})" for name, date in ends.items() if date < newest]
    return sentence(f"Stale last prices, older than {day(newest)}", stale)
