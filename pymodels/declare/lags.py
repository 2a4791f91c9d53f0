"""Polynomials in the lag operator, whose coefficients may depend on parameters."""

from collections.abc import Iterable
from numbers import Integral
from typing import cast

from pymodels.declare.day import today
from pymodels.declare.series import LAG, Series, is_exactly, plain, times
from pymodels.declare.traced import is_scalar, is_value, refuse


class LagPolynomial:
    """A polynomial in the lag operator. Build one from `pm.L` with + - * / and **, or from a list.

    Calling one applies it to a value of the recursion: `(0.5 + 0.5 * L)(x)` is the mean of today's and
    yesterday's x.

    Args:
        coefficients: The weights of lag 0, lag 1 and so on: numbers or parameters.

    Examples:
        >>> import pymodels as pm
        >>> ((1 - pm.L) ** 0.5).coefficients(4)
        [1.0, -0.5, -0.125, -0.0625]
    """

    __array_ufunc__ = None

    def __init__(self, coefficients: Iterable[float]) -> None:
        if not isinstance(coefficients, Iterable):
            refuse("pm.LagPolynomial takes a list of coefficients, from lag 0 on")
        self._series = Series.of(list(coefficients))

    def coefficients(self, count: int) -> list[float]:
        """The weights of lags 0 to `count - 1`."""
        if not isinstance(count, Integral) or count < 1:
            refuse(f"coefficients takes a positive whole number, got {count!r}")
        return self._series.coefficients(count)

    def __call__(self, x: float, *, terms: int | None = None, start: float | None = None) -> float:
        """The weighted sum of today's and earlier values of x, cut after `terms` weights.

        `start` is x on the days before the first; by default its value in a steady past. An endless
        polynomial needs `terms`, or `start=0` to reach back over the whole sample.
        """
        day = today("a lag")
        if not is_value(x) or not (start is None or is_scalar(start)):
            refuse(f"a lag applies to one value of the recursion, and starts from one, not {x!r:.60}")
        start = None if start is None else plain(start)
        if terms is not None and (not isinstance(terms, Integral) or terms < 1):
            refuse(f"terms must be a positive whole number, got {terms!r}")
        count = min((n for n in (terms, self._series.length) if n is not None), default=None)
        if count is None and not is_exactly(start, 0):
            refuse("this lag polynomial never ends; give terms=, or start=0 to use the whole sample")
        if count == 1:
            return cast(float, times(self.coefficients(1)[0], x))
        day.lagged.append(x)
        return cast(float, day.recall(len(day.lagged) - 1, x, self._series, count, start))

    def __add__(self, other: "LagPolynomial | float") -> "LagPolynomial":
        return _polynomial(self._series.plus(_series(other), 1.0))

    def __radd__(self, other: float) -> "LagPolynomial":
        return LagPolynomial([other]) + self

    def __sub__(self, other: "LagPolynomial | float") -> "LagPolynomial":
        return _polynomial(self._series.plus(_series(other), -1.0))

    def __rsub__(self, other: float) -> "LagPolynomial":
        return LagPolynomial([other]) - self

    def __neg__(self) -> "LagPolynomial":
        return -1.0 * self

    def __mul__(self, other: "LagPolynomial | float") -> "LagPolynomial":
        return _polynomial(self._series * _series(other))

    def __rmul__(self, other: float) -> "LagPolynomial":
        return LagPolynomial([other]) * self

    def __truediv__(self, other: "LagPolynomial | float") -> "LagPolynomial":
        return _polynomial(self._series / _series(other))

    def __rtruediv__(self, other: float) -> "LagPolynomial":
        return LagPolynomial([other]) / self

    def __pow__(self, exponent: float) -> "LagPolynomial":
        if not is_scalar(exponent):
            refuse("a lag polynomial's exponent must be a number or a parameter")
        return _polynomial(self._series**exponent)


def _series(value: LagPolynomial | float) -> Series:
    # Plugin authors see LagPolynomial, so what it wraps has no public name.
    return value._series if isinstance(value, LagPolynomial) else Series.of([value])  # noqa: SLF001


def _polynomial(series: Series) -> LagPolynomial:
    polynomial = LagPolynomial([])
    vars(polynomial).update(_series=series)
    return polynomial


#: The lag operator.
L = _polynomial(LAG)


def lag(x: float, days: int = 1, *, start: float | None = None) -> float:
    """The value that a quantity of the recursion had some days ago.

    Args:
        x: Its value today.
        days: How many days back.
        start: Its value before the first day; by default that of a steady past.

    Examples:
        >>> import pymodels as pm
        >>> class Mine(pm.VolatilityModel):
        ...     name = "mine"
        ...     def p_recursion(self, h, z):
        ...         return 2e-5 + 0.6 * h + 0.3 * pm.lag(h * z**2)
        >>> pm.get_model(Mine).specify({"lam": 0}, variance=1e-4).forecast(3).round(6).tolist()
        [0.0001, 0.00011, 0.000116]
    """
    if not isinstance(days, Integral) or days < 0:
        refuse(f"pm.lag needs a whole number of days back, got {days!r}")
    return (L ** int(days))(x, start=start)
