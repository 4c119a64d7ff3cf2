"""Loadings from sectors and their correlations."""

import os

import numpy as np

from jaxrisk.data.cells.files import FilePath, open_grid
from jaxrisk.data.cells.grids import Format, Grid
from jaxrisk.data.errors import DataError, Log, listing, quote
from jaxrisk.data.loans.columns import Columns

# Each sector takes a factor, and the loadings are dense.
MAX_SECTORS = 500
# Correlations printed to six digits can be this far from symmetric, or from semi-definite.
_ROUNDING = 1e-5


def basel_correlations(probabilities: np.ndarray) -> np.ndarray:
    """Basel's asset correlation for corporate loans, which falls from 0.24 to 0.12 as PD rises."""
    weight = np.expm1(-50 * probabilities) / np.expm1(-50)
    return 0.12 * weight + 0.24 * (1 - weight)


def read_matrix(path: FilePath, format: Format, sectors: list[str], log: Log) -> np.ndarray:
    """The correlations between `sectors`, from a square table with their names on both edges."""

    def header_of(grid: Grid) -> int | None:
        wanted = sectors[0].casefold()
        rows = range(min(len(grid.cells), 50))
        return next((at for at in rows if wanted in map(str.casefold, grid.row(at))), None)

    grid = open_grid(os.fspath(path), format, lambda each: header_of(each) is not None, log)
    header = header_of(grid) or 0
    across = [cell.casefold() for cell in grid.row(header)]
    if across[0] and grid.lengths[header] < grid.lengths.max():
        across = ["", *across]  # R writes no corner cell
    down = [cell.casefold() for cell in grid.cells[header + 1 :, 0].tolist()]
    wanted = [sector.casefold() for sector in sectors]
    pairs = zip(sectors, wanted, strict=True)
    if absent := [
        quote(name) for name, key in pairs if (across[1:].count(key), down.count(key)) != (1, 1)
    ]:
        raise DataError(
            f"{grid.source} needs one row and one column for the sector {listing(absent)}. Write "
            "a square table, with the sectors' names in its first row and its first column."
        )
    rows = np.array([header + 1 + down.index(key) for key in wanted])
    places = [across.index(key, 1) for key in wanted]
    cells = Columns(grid, header, rows, grid.numbers(places, rows)[0])
    matrix = np.stack([cells.signed(at, "correlation", optional=True) for at in places], axis=1)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)  # one triangle is enough
    for at, column, mirrored in zip(places, matrix.T, matrix, strict=True):
        cells.refuse(np.isnan(column), at, "leaves a correlation missing. Fill it in.")
        cells.refuse(
            np.abs(column) > 1, at, "is no correlation. Write 25% as 0.25 or with its sign."
        )
        reason = "differs from its mirror image across the diagonal. Make the table symmetric."
        cells.refuse(np.abs(column - mirrored) > _ROUNDING, at, reason)
    diagonal = np.diagonal(matrix)
    if (diagonal < 0).any() or 0 < np.count_nonzero(diagonal == 1) < len(diagonal):
        raise DataError(
            f"{grid.source}: the diagonal must be all ones, for the correlations of the sectors' "
            "factors, or hold the asset correlation within each sector, from 0 to below 1."
        )
    return (matrix + matrix.T) / 2


def factor_root(matrix: np.ndarray, source: str) -> np.ndarray:
    """Rows on independent factors whose products are `matrix`, the weightiest factor first."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING:
        raise DataError(
            f"{source}: no factors can have these correlations (the least eigenvalue is "
            f"{values[0]:.3g}). Correct them, or repair them with jaxrisk.nearest_correlation."
        )
    kept = max(np.count_nonzero(values > 1e-12), 1)
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :kept]
    root *= np.where(root.sum(0) < 0, -1, 1)
    # Rounding must not lengthen a row.
    lengths = np.linalg.norm(root, axis=1)
    return root * (np.sqrt(np.diagonal(matrix)) / np.where(lengths > 0, lengths, 1))[:, None]
