"""From a Parquet file to a grid, with the column names as its first row."""

import io
import re
from typing import Any

import numpy as np

from jaxrisk.data.cells.grids import TEXT, Format, Grid, check_size, tidy
from jaxrisk.data.errors import DataError


def _column(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """[rows] a column as text, and where it stores a number."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_nested(kind):
        return np.full(len(column), "", dtype=TEXT), np.zeros(len(column), dtype=bool)
    cells = column.cast(pa.string()).fill_null("").to_pylist()
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        numbers = np.array(cells, dtype=TEXT)
        numbers[numbers == "nan"] = ""
        return numbers, numbers != ""
    tidied = {cell: " ".join(tidy(cell).split()) for cell in set(cells)}
    return np.array([tidied[cell] for cell in cells], dtype=TEXT), np.zeros(len(cells), dtype=bool)


def read_parquet(path: str, data: bytes, format: Format) -> Grid:
    """The grid of a Parquet file. Its rows are numbered from 1, and its headings are row 0."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise DataError(
            f"{path} is a Parquet file, and reading one needs the package pyarrow. Install it with "
            "`pip install 'jaxrisk[parquet]'`, or save the table as CSV."
        ) from None
    try:
        file = pq.ParquetFile(io.BytesIO(data))
        check_size(path, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        columns = [_column(column) for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{path} cannot be read as Parquet ({error}). Save it again.") from None
    if not columns:
        raise DataError(f"{path} is empty. Export or download it again.")
    # pandas stores an index that has no name under a name of this form.
    headings = [re.sub(r"^__index_level_\d+__$", "", tidy(n).strip()) for n in table.column_names]
    body, native = (np.stack(part, axis=1) for part in zip(*columns, strict=True))
    cells = np.concatenate([np.array([headings], dtype=TEXT), body])
    native = np.concatenate([np.zeros((1, len(headings)), dtype=bool), native])
    lines = np.flatnonzero((cells != "").any(axis=1))
    lengths = np.full(len(lines), len(headings))
    return Grid(path, format, cells[lines], native[lines], lines, lengths, unit="row")
