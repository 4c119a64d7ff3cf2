"""Estimators for `jaxrisk.Credit`, which use that defaults are independent given the factors."""

from jaxrisk.methods.credit.lines import CreditLines
from jaxrisk.methods.credit.plain import CreditNaive
from jaxrisk.methods.credit.two_step import TwoStep

__all__ = ["CreditLines", "CreditNaive", "TwoStep"]
