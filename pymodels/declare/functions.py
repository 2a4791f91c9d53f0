"""Mathematics for recursions. Each function takes traced values, numbers and arrays alike."""

import math
from typing import Any, cast

import numpy as np

from pymodels.declare.traced import Traced, apply


def _evaluate(op: str, numeric: Any, *args: Any) -> float:
    # Annotated as floats, since that is what a traced value stands for.
    traced = any(isinstance(arg, Traced) for arg in args)
    return cast(float, apply(op, *args) if traced else numeric(*args)[()])


def _lgamma(x: Any) -> Any:
    return np.asarray(np.frompyfunc(math.lgamma, 1, 1)(np.asarray(x)), dtype=float)


def exp(x: float) -> float:
    return _evaluate("exp", np.exp, x)


def log(x: float) -> float:
    return _evaluate("log", np.log, x)


def sqrt(x: float) -> float:
    return _evaluate("sqrt", np.sqrt, x)


def lgamma(x: float) -> float:
    """The log of the gamma function, for positive x."""
    return _evaluate("lgamma", _lgamma, x)


def maximum(a: float, b: float) -> float:
    return _evaluate("max", np.maximum, a, b)


def minimum(a: float, b: float) -> float:
    return -maximum(-a, -b)


def where(condition: bool, a: float, b: float) -> float:
    """`a` where the condition holds, else `b`. Both are computed."""
    return _evaluate("where", np.where, condition, a, b)
