"""Losses of common holdings, as callable pytrees that add together."""

from jaxrisk.portfolios.base import Portfolio
from jaxrisk.portfolios.stocks import Stocks

__all__ = ["Portfolio", "Stocks"]
