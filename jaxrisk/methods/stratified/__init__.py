"""Stratified sampling with adaptive allocation, after Başoğlu (2014).

plain, oasis     the two methods: strata of the model, and of a shifted law
stratification   the options and the plan that they share
conditioning     scenarios conditional on a stratum
stages           pilots, each allocated by what the earlier ones saw
responses        the variances within the strata
allocation       from variances to numbers of draws
peaks            where to shift for an expectation
"""

from jaxrisk.methods.stratified.oasis import Oasis
from jaxrisk.methods.stratified.plain import Stratified

__all__ = ["Oasis", "Stratified"]
