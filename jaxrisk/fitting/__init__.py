"""From returns to a model, and the file that keeps it."""

from jaxrisk.fitting.estimation import fit
from jaxrisk.fitting.fitted import FittedModel
from jaxrisk.fitting.model_file import load_model, save_model

__all__ = ["FittedModel", "fit", "load_model", "save_model"]
