"""Reading a file of holdings."""

import math
import os
import re
from collections import Counter

import numpy as np

from jaxrisk.data.cells import vocabulary
from jaxrisk.data.cells.dates import NO_DATE
from jaxrisk.data.cells.files import FilePath, open_grid
from jaxrisk.data.cells.grids import Format, Grid
from jaxrisk.data.cells.numerals import is_missing, is_number
from jaxrisk.data.errors import DataError, Log, check_choice, flag, listing, quote
from jaxrisk.data.holdings.headings import (
    SIZES,
    by_content,
    find_header,
    has_positions,
    single_columns,
)
from jaxrisk.data.holdings.rows import Book
from jaxrisk.data.records import Position, Positions, Reading

MAX_POSITIONS = 200_000

_TIME_UNITS = ("day", "dte", "month", "year")
_OPTION_NUMBERS = ("strike", "expiry", "volatility", "multiplier", "rate", "dividend_yield")


def read_positions(
    path: FilePath,
    *,
    size: str | None = None,
    total: float | None = None,
    volatility_percent: bool | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
) -> Positions:
    """Read holdings from a text file or workbook.

    A row has a name and a `quantity`, an `amount` of money or a `weight`; negative is short.
    An option also has `type`, `strike`, `expiry` and `implied volatility`, and may have
    `multiplier`, `rate` and `dividend yield`. Every row must be readable.

    Args:
        path: The file.
        size: Which of "quantity", "amount" and "weight" to use. The default takes, in each
            row, the first that is filled in. Also says what a file without headings holds.
        total: The money that weights are shares of.
        volatility_percent: Whether plain implied volatilities are in percent. By default they
            are fractions, and one above 3 or under a heading with a percent sign is an error.
        date_order, decimal, encoding, separator, sheet: As in `read_prices`.

    Raises:
        DataError: If any row is unreadable, incomplete or ambiguous.
    """
    check_choice("size", size, SIZES)
    if total is not None and not 0 < total < math.inf:
        raise DataError(f"{flag('total')} must be a positive sum of money, not {total!r}.")
    log = Log()
    format = Format(date_order, decimal, encoding, separator, sheet, prefix="positions-")
    grid = open_grid(os.fspath(path), format, has_positions, log)
    if len(grid.cells) > MAX_POSITIONS:
        raise DataError(
            f"{grid.source} has {len(grid.cells):,} rows; the limit is {MAX_POSITIONS:,} "
            "positions. Net the rows of each instrument first."
        )
    header, columns = _columns(grid, size)
    headings = {
        role: "" if header is None else grid.cells[header, at] for role, at in columns.items()
    }
    sizes = [role for role in SIZES if role in columns]
    rows = _data_rows(grid, header, columns, sizes, log)

    numeric = {role: columns[role] for role in (*sizes, *_OPTION_NUMBERS) if role in columns}
    read, mark = grid.numbers(list(numeric.values()), rows)
    numbers = {role: read[at] for role, at in numeric.items()}
    days, order = np.full(len(rows), NO_DATE), None
    if "expiry" in columns:
        dates = grid.dates(columns["expiry"], rows, counts=True)
        days, order = dates.days, dates.order
    book = Book(grid, rows, columns, headings, sizes, numbers, days, total, volatility_percent)
    positions = tuple(book.position(index) for index in range(len(rows)))
    _review(book, header, positions, log)

    line = None if header is None else int(grid.lines[header])
    how = (grid.path, grid.encoding, grid.separator, grid.sheet, "positions")
    reading = Reading(*how, line, len(rows), order, mark, headings)
    return Positions(positions, reading, tuple(text for text, _ in log.remarks))


def _columns(grid: Grid, size: str | None) -> tuple[int | None, dict[str, int]]:
    """The row of headings, if there is one, and the column of each role."""
    header, roles = find_header(grid)
    if header is not None:
        roles = by_content(grid, header, roles)
    if header is None or not any(role in roles for role in SIZES):
        if header is None and size is not None and grid.cells.shape[1] == 2:
            # Unknown headings, if there are any, are not a position.
            first = grid.cells[0, 1]
            header = None if is_missing(first) or re.search(r"\d", first) else 0
            return header, {"name": 0, size: 1}
        row = int(np.argmax(grid.lengths == np.bincount(grid.lengths).argmax()))
        raise DataError(
            f"{grid.place(row)}: {grid.show(row)} has no heading that says whether sizes are "
            "quantities or money. Head the columns 'ticker' and 'quantity' or 'amount', or, for "
            f"two columns of names and sizes, pass {flag('size')}."
        )
    if size is not None:
        if size not in roles:
            raise DataError(
                f"{grid.place(header)}: {grid.show(header)} has no {size} column. Rename one, "
                f"or leave out {flag('size')}."
            )
        roles = {role: at for role, at in roles.items() if role == size or role not in SIZES}
    columns = single_columns(grid, header, roles)
    if "name" not in columns and "underlying" not in columns:
        # A saved pandas Series has no heading over its names.
        free = [at for at in range(grid.lengths[header]) if at not in columns.values()]
        if len(free) != 1:
            raise DataError(
                f"{grid.place(header)}: {grid.show(header)} has no column of names. "
                "Head it 'ticker'."
            )
        columns["name"] = free[0]
    return header, columns


def _is_total(grid: Grid, row: int, earlier: list[int], sizes: list[int]) -> bool:
    """Whether a row sums up the `earlier` ones. Total is also a company, so the sums must fit."""
    cells = grid.row(row)
    if not earlier or not any(vocabulary.among(cell, vocabulary.TOTALS) for cell in cells):
        return False
    if all(is_missing(cells[at]) for at in sizes):
        return True
    column = next((at for at in sizes if not is_missing(cells[at])), sizes[0])
    values = grid.numbers([column], np.array([*earlier, row]))[0][column].values
    # Each row may have been rounded for display.
    slack = 1e-4 * np.nansum(np.abs(values))
    return len(earlier) > 1 and bool(abs(np.nansum(values[:-1]) - values[-1]) <= slack)


def _data_rows(
    grid: Grid, header: int | None, columns: dict[str, int], sizes: list[str], log: Log
) -> np.ndarray:
    """The rows that hold positions. A row that may be a damaged position is kept, to fail."""
    start = 0 if header is None else header + 1
    names = [columns[role] for role in ("underlying", "name") if role in columns]
    sized = [columns[role] for role in sizes]
    headings = None if header is None else grid.row(header)
    rows: list[int] = []
    skipped = list(range(start - 1))
    for row in range(start, len(grid.cells)):
        cells = grid.row(row)
        filled = [cell for cell in cells if vocabulary.tokens(cell)]
        numbers = any(map(is_number, cells))
        nameless = not any(cells[at] for at in names)
        # A ticker has at most three words (BRK B US); a lone longer text is a remark.
        remark = len(filled) == 1 and (len(filled[0].split()) > 3 or ": " in filled[0] or nameless)
        units = not rows and (nameless or all(map(vocabulary.is_unit, filled[1:] or ["x"])))
        if (
            not filled
            or cells == headings
            # A spreadsheet's #N/A is no comment.
            or (cells[0].startswith(("#", "```")) and not is_missing(cells[0]))
            or (not numbers and (remark or units))
            or _is_total(grid, row, rows, sized)
        ):
            skipped.append(row)
        else:
            rows.append(row)
    if not rows:
        raise DataError(f"{grid.source} has no positions under its headings. Add a row for each.")
    grid.note_skipped(skipped, log)
    width = 2 if header is None else grid.lengths[header]
    for fault in grid.misfits(width, np.array(rows), log).values():
        raise DataError(fault)
    return np.array(rows)


def _review(book: Book, header: int | None, positions: tuple[Position, ...], log: Log) -> None:
    """Refuse amounts that cannot be added, and note what was assumed or left unused."""
    grid = book.grid
    money = [index for index, position in enumerate(positions) if position.amount is not None]
    written = [book.numbers["amount"].currencies[i] for i in money if "amount" in book.numbers]
    for signs in (written, [book.text(index, "currency") for index in money]):
        used = {sign.upper(): index for index, sign in zip(money, signs, strict=False) if sign}
        if len(used) > 1:
            raise DataError(
                f"{grid.place(book.rows[list(used.values())[1]])}: the amounts are in different "
                f"currencies ({listing(list(used))}). Convert them to one."
            )
    listed = dict.fromkeys(book.text(index, "currency").upper() for index in range(len(positions)))
    if len(currencies := [currency for currency in listed if currency]) > 1:
        log.note(f"{grid.source} lists the currencies {listing(currencies)}; nothing is converted.")
    if header is not None:
        cells = grid.row(header)
        unused = [quote(c) for at, c in enumerate(cells) if c and at not in book.columns.values()]
        if unused:
            log.note(f"{grid.source}: columns not used: {listing(unused, 12)}.")
    if len(book.sizes) > 1:
        order = ", else ".join(quote(book.headings[role]) for role in book.sizes)
        log.note(f"{grid.source}: each row's size is its {order}; {flag('size')} chooses one.")
    if book.total is not None:
        if "weight" not in book.sizes:
            raise DataError(f"{grid.source} has no 'weight' column, so leave out {flag('total')}.")
        share = math.fsum(position.amount or 0 for position in positions) / book.total
        if abs(share - 1) > 1e-3:
            log.note(f"{grid.source}: the weights add up to {share:.2%} and were not rescaled.")
    stocks = Counter(position.name for position in positions if position.kind == "stock")
    if repeated := [name for name, count in stocks.items() if count > 1]:
        log.note(f"{grid.source}: several rows are added up for {listing(repeated)}.")
    options = [index for index, position in enumerate(positions) if position.kind != "stock"]
    if any(book.number(index, "multiplier") is None for index in options):
        log.note(
            f"{grid.source}: an option without a 'multiplier' is on one unit of its underlying; "
            "listed contracts are often on 100."
        )
    timed = any(unit in vocabulary.key(book.headings.get("expiry", "")) for unit in _TIME_UNITS)
    plain = (
        i for i in options if book.expiry_days[i] == NO_DATE and is_number(book.text(i, "expiry"))
    )
    if not timed and next(plain, None) is not None:
        log.note(f"{grid.source}: expiries that are plain numbers were read as years.")
