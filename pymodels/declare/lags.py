"""Polynomials in the lag operator, whose coefficients may depend on parameters."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, cast

from pymodels._engine import MAX_LAGS, MAX_TAPE_NODES
from pymodels.declare.day import today
from pymodels.declare.traced import Traced, is_scalar, is_value, refuse
from pymodels.errors import LimitError

Series = list[Any]


def _is(value: Any, number: float) -> bool:
    return isinstance(value, float) and value == number


def _plus(a: Any, b: Any) -> Any:
    # Spelt out, as a thousand lags make this and `_times` the bulk of tracing.
    if isinstance(a, float):
        return b if a == 0 else a + b
    return a if isinstance(b, float) and b == 0 else a + b


def _times(a: Any, b: Any) -> Any:
    if isinstance(a, float):
        return 0.0 if a == 0 else b if a == 1 else a * b
    return _times(b, a) if isinstance(b, float) else a * b


def _plain(value: Any) -> Any:
    return value if isinstance(value, Traced) else float(value)


def _terms(series: Series, length: int) -> list[tuple[int, Any]]:
    """The nonzero terms, each of which will cost an operation for each of `length` coefficients."""
    terms = [(lag, value) for lag, value in enumerate(series) if not _is(value, 0)]
    if len(terms) * length > MAX_TAPE_NODES:
        raise LimitError(
            "two long lag polynomials are combined at too great a cost; add their exponents or cut them"
        )
    return terms


def _product(a: Series, b: Series) -> Series:
    a, b = sorted((a, b), key=lambda series: len(_terms(series, 0)))
    result: Series = [0.0] * len(b)
    for lag, value in _terms(a, len(b)):
        result[lag:] = [_plus(total, _times(value, x)) for total, x in zip(result[lag:], b, strict=False)]
    return result


def _quotient(a: Series, b: Series) -> Series:
    rest = [(lag, -value) for lag, value in _terms(b, len(a))[1:]]
    scale = 1 / b[0]
    result: Series = []
    for k, value in enumerate(a):
        for lag, weight in rest:
            if lag <= k:
                value = _plus(value, _times(weight, result[k - lag]))
        result.append(_times(scale, value))
    return result


def _power(a: Series, exponent: Any) -> Series:
    """J. C. P. Miller's recurrence; for 1 - L it is w_k = w_(k-1) (k - 1 - d) / k."""
    if _is(a[0], 0):
        refuse("a fractional or negative power needs a polynomial with a constant term, such as 1 - L")
    rest = [(lag, lag * exponent, _times(value, 1 / a[0])) for lag, value in _terms(a, len(a))[1:]]
    result: Series = [1.0 if _is(a[0], 1) else a[0] ** exponent]
    for k in range(1, len(a)):
        total: Any = 0.0
        for lag, scaled, value in rest:
            if lag <= k:
                total = _plus(total, _times((scaled + (lag - k)) * (value / k), result[k - lag]))
        result.append(total)
    return result


class LagPolynomial:
    """`LagPolynomial([a, b, c])` is a + b L + c L^2. Build others from `pm.L` with + - * / and **.

    Calling one applies it to a value of the recursion: `(0.5 + 0.5 * L)(x)` is the mean of today's
    and yesterday's x.
    """

    __array_ufunc__ = None

    def __init__(self, coefficients: Iterable[float]) -> None:
        if not isinstance(coefficients, Iterable):
            refuse("pm.LagPolynomial takes a list of coefficients, from lag 0 on")
        given = list(coefficients)
        if not all(map(is_scalar, given)):
            refuse("a lag polynomial's coefficients must be numbers or parameters")
        given = list(map(_plain, given))
        self._expand: Callable[[int], Series] = lambda count: given[:count] + [0.0] * (count - len(given))
        self._length: int | None = max(len(given), 1)
        #: The operator and operands it was built from, for display.
        self._origin: tuple[Any, ...] = ("coefficients", *given)

    @staticmethod
    def _derived(
        origin: tuple[Any, ...], length: int | None, expand: Callable[[int], Series]
    ) -> "LagPolynomial":
        polynomial = LagPolynomial([])
        polynomial._origin, polynomial._length, polynomial._expand = origin, length, expand
        return polynomial

    def coefficients(self, count: int) -> list[float]:
        """The weights of lags 0 to `count - 1`."""
        if not isinstance(count, Integral) or count < 1:
            refuse(f"coefficients takes a positive whole number, got {count!r}")
        if count > MAX_LAGS + 1:
            raise LimitError(f"{count - 1} lags are above the limit of {MAX_LAGS}; cut the polynomial sooner")
        return self._expand(count)

    def __call__(self, x: float, *, terms: int | None = None, start: float | None = None) -> float:
        """The weighted sum of today's and earlier values of x, cut after `terms` weights.

        `start` is x on the days before the first; by default its value in a steady past. An endless
        polynomial needs `terms`, or `start=0` to reach back over the whole sample.
        """
        day = today("a lag")
        if not is_value(x) or not (start is None or is_scalar(start)):
            refuse(f"a lag applies to one value of the recursion, and starts from one, not {x!r:.60}")
        start = None if start is None else _plain(start)
        if terms is not None and (not isinstance(terms, Integral) or terms < 1):
            refuse(f"terms must be a positive whole number, got {terms!r}")
        count = min((n for n in (terms, self._length) if n is not None), default=None)
        if count is None and not _is(start, 0):
            refuse("this lag polynomial never ends; give terms=, or start=0 to use the whole sample")
        if count == 1:
            return cast(float, _times(self.coefficients(1)[0], x))
        day.lagged.append(x)
        return cast(float, day.recall(len(day.lagged) - 1, x, self, count, start))

    def __add__(self, other: "LagPolynomial | float") -> "LagPolynomial":
        return self._sum("add", _polynomial(other))

    def __radd__(self, other: float) -> "LagPolynomial":
        return _polynomial(other) + self

    def __sub__(self, other: "LagPolynomial | float") -> "LagPolynomial":
        return self._sum("sub", _polynomial(other))

    def __rsub__(self, other: float) -> "LagPolynomial":
        return _polynomial(other) - self

    def __neg__(self) -> "LagPolynomial":
        return -1.0 * self

    def _sum(self, sign: str, other: "LagPolynomial") -> "LagPolynomial":
        factor = 1.0 if sign == "add" else -1.0
        return self._derived(
            (sign, self, other),
            self._length and other._length and max(self._length, other._length),
            lambda n: [
                _plus(a, _times(factor, b)) for a, b in zip(self._expand(n), other._expand(n), strict=True)
            ],
        )

    def __mul__(self, other: "LagPolynomial | float") -> "LagPolynomial":
        right = _polynomial(other)
        length = self._length and right._length and self._length + right._length - 1
        return self._derived(
            ("mul", self, right), length, lambda n: _product(self._expand(n), right._expand(n))
        )

    def __rmul__(self, other: float) -> "LagPolynomial":
        return _polynomial(other) * self

    def __truediv__(self, other: "LagPolynomial | float") -> "LagPolynomial":
        divisor = _polynomial(other)
        lags = [lag for lag, _ in _terms(divisor.coefficients(divisor._length or 64), 1)]
        if not lags:
            refuse("a lag polynomial is divided by zero")
        shift = lags[0]
        if shift and not all(_is(value, 0) for value in self._expand(shift)):
            refuse("dividing by L would need tomorrow's value, as the polynomial has a term at lag 0")
        length = self._length and max(self._length - shift, 1) if len(lags) == 1 and divisor._length else None
        return self._derived(
            ("div", self, divisor),
            length,
            lambda n: _quotient(self._expand(n + shift)[shift:], divisor._expand(n + shift)[shift:]),
        )

    def __rtruediv__(self, other: float) -> "LagPolynomial":
        return _polynomial(other) / self

    def __pow__(self, exponent: float) -> "LagPolynomial":
        if not is_scalar(exponent):
            refuse("a lag polynomial's exponent must be a number or a parameter")
        if isinstance(exponent, float) and exponent.is_integer():
            exponent = int(exponent)
        origin = ("pow", self, exponent)
        if not isinstance(exponent, Integral) or exponent < 0:
            return self._derived(origin, None, lambda n: _power(self._expand(n), exponent))
        times = int(exponent)

        def expand(count: int) -> Series:
            result, square = _polynomial(1.0)._expand(count), self._expand(count)
            for bit in range(times.bit_length()):
                square = _product(square, square) if bit else square
                result = _product(result, square) if times >> bit & 1 else result
            return result

        return self._derived(origin, self._length and (self._length - 1) * times + 1, expand)


def _polynomial(value: LagPolynomial | float) -> LagPolynomial:
    return value if isinstance(value, LagPolynomial) else LagPolynomial([value])


#: The lag operator.
L = LagPolynomial([0.0, 1.0])


def lag(x: float, days: int = 1, *, start: float | None = None) -> float:
    """The value of x that many days ago; `start` is its value before the first day."""
    if not isinstance(days, Integral) or days < 0:
        refuse(f"pm.lag needs a whole number of days back, got {days!r}")
    return (L ** int(days))(x, start=start)
