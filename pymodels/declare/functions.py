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
    """The exponential.

    Args:
        x: A value of the recursion, a number or an array.

    Examples:
        >>> import pymodels as pm
        >>> float(pm.exp(0.0))
        1.0
    """
    return _evaluate("exp", np.exp, x)


def log(x: float) -> float:
    """The natural logarithm.

    Args:
        x: A value of the recursion, a number or an array.

    Examples:
        >>> import pymodels as pm
        >>> float(pm.log(1.0))
        0.0
    """
    return _evaluate("log", np.log, x)


def sqrt(x: float) -> float:
    """The square root.

    Args:
        x: A value of the recursion, a number or an array.

    Examples:
        >>> import pymodels as pm
        >>> float(pm.sqrt(4.0))
        2.0
    """
    return _evaluate("sqrt", np.sqrt, x)


def lgamma(x: float) -> float:
    """The log of the gamma function, for positive x.

    Args:
        x: A value of the recursion, a number or an array.

    Examples:
        >>> import pymodels as pm
        >>> round(float(pm.exp(pm.lgamma(5.0))))
        24
    """
    return _evaluate("lgamma", _lgamma, x)


def maximum(a: float, b: float) -> float:
    """The larger of two values. Python's own `max` cannot be traced.

    Args:
        a: A value of the recursion, a number or an array.
        b: Another.

    Examples:
        >>> import pymodels as pm
        >>> float(pm.maximum(-0.5, 0.0))
        0.0
    """
    return _evaluate("max", np.maximum, a, b)


def minimum(a: float, b: float) -> float:
    """The smaller of two values. Python's own `min` cannot be traced.

    Args:
        a: A value of the recursion, a number or an array.
        b: Another.

    Examples:
        >>> import pymodels as pm
        >>> float(pm.minimum(-0.5, 0.0))
        -0.5
    """
    return -maximum(-a, -b)


def where(condition: bool, a: float, b: float) -> float:
    """One of two values, in place of Python's `if`, which cannot be traced. Both are computed.

    Args:
        condition: A comparison, or several joined by & and |.
        a: The value where it holds.
        b: The value elsewhere.

    Examples:
        >>> import pymodels as pm
        >>> float(pm.where(-1.3 < 0, 0.15, 0.03))
        0.15
    """
    return _evaluate("where", np.where, condition, a, b)
