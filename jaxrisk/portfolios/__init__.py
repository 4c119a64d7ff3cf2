"""Losses of common holdings, as callable pytrees that add together."""

from jaxrisk.portfolios.base import Portfolio
from jaxrisk.portfolios.options import Options
from jaxrisk.portfolios.quadratic import Quadratic, greeks
from jaxrisk.portfolios.stocks import Stocks

__all__ = ["Options", "Portfolio", "Quadratic", "Stocks", "greeks"]
