"""The estimators. Each name abbreviates one of these frozen objects, which hold the options."""

from typing import Any

from jaxrisk.engine.problem import Kind, Problem
from jaxrisk.methods.auto import Auto
from jaxrisk.methods.base import Method
from jaxrisk.methods.conditional import Conditional
from jaxrisk.methods.control import Control
from jaxrisk.methods.credit import CreditLines, CreditNaive, TwoStep
from jaxrisk.methods.cross_entropy import CrossEntropy
from jaxrisk.methods.even import Faure, LatinHypercube, Sobol
from jaxrisk.methods.naive import Antithetic, Naive
from jaxrisk.methods.shift import Shift
from jaxrisk.methods.stratified import Oasis, Stratified
from jaxrisk.methods.twist import Twist, TwistStratified

__all__ = [
    "Antithetic",
    "Auto",
    "Conditional",
    "Control",
    "CreditLines",
    "CrossEntropy",
    "Faure",
    "LatinHypercube",
    "Method",
    "Naive",
    "Oasis",
    "Shift",
    "Sobol",
    "Stratified",
    "Twist",
    "TwistStratified",
    "TwoStep",
]

_BY_NAME: dict[str, Method] = {
    method._name: method
    for method in (
        Auto(),
        Naive(),
        Antithetic(),
        LatinHypercube(),
        Sobol(),
        Faure(),
        Control(),
        Shift(),
        CrossEntropy(),
        Stratified(),
        Oasis(),
        Twist(),
        TwistStratified(),
        Conditional(),
    )
}
# Methods for one kind of loss. Such a loss lists, in `_stand_ins`, the names that stand for them.
_SPECIALISED: dict[str, Method] = {
    "credit_lines": CreditLines(),
    "credit_naive": CreditNaive(),
    "two_step": TwoStep(),
}


def _resolve(method: Any, loss: Any = None) -> Method:
    name = method._name if isinstance(method, Method) else method
    if isinstance(name, str) and name in getattr(loss, "_stand_ins", ()):
        return _SPECIALISED[loss._stand_ins[name]]
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in _BY_NAME | _SPECIALISED:
        return (_BY_NAME | _SPECIALISED)[method]
    raise ValueError(
        f"method must be one of {', '.join(_BY_NAME)}, or an object such as "
        f"jaxrisk.methods.Shift(), not {method!r}."
    )


def _check_applies(method: Method, problem: Problem, kind: Kind) -> None:
    objection = method._objection(problem, kind)
    if objection is not None:
        others = [name for name, other in _BY_NAME.items() if not other._objection(problem, kind)]
        raise ValueError(f"Method {method._name!r} {objection}. These apply: {', '.join(others)}.")
