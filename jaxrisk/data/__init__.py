"""Reading prices, returns and positions, and fitting models to them."""

from jaxrisk.data.alignment import align
from jaxrisk.data.errors import DataError
from jaxrisk.data.positions import read_positions
from jaxrisk.data.records import History, Position, Positions, Reading, Table
from jaxrisk.data.tables import read_prices, read_returns

__all__ = [
    "DataError",
    "History",
    "Position",
    "Positions",
    "Reading",
    "Table",
    "align",
    "read_positions",
    "read_prices",
    "read_returns",
]
