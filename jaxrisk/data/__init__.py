"""Reading prices, returns and positions, and fitting models to them."""

from jaxrisk.data.alignment import align
from jaxrisk.data.errors import DataError
from jaxrisk.data.fitting.estimation import fit
from jaxrisk.data.fitting.fitted import FittedModel
from jaxrisk.data.fitting.model_file import load_model, save_model
from jaxrisk.data.positions import read_positions
from jaxrisk.data.records import History, Position, Positions, Reading, Table
from jaxrisk.data.results import to_frame
from jaxrisk.data.tables import read_prices, read_returns

__all__ = [
    "DataError",
    "FittedModel",
    "History",
    "Position",
    "Positions",
    "Reading",
    "Table",
    "align",
    "fit",
    "load_model",
    "read_positions",
    "read_prices",
    "read_returns",
    "save_model",
    "to_frame",
]
