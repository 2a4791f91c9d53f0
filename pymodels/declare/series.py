"""Power series in the lag operator, whose coefficients may be traced."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from pymodels._engine import MAX_LAGS, MAX_TAPE_NODES
from pymodels.declare.traced import Traced, is_scalar, refuse
from pymodels.errors import LimitError

Coefficients = list[Any]


def is_exactly(value: Any, number: float) -> bool:
    return isinstance(value, float) and value == number


def _plus(a: Any, b: Any) -> Any:
    # Spelt out, as a thousand lags make this and `times` the bulk of tracing.
    if isinstance(a, float):
        return b if a == 0 else a + b
    return a if isinstance(b, float) and b == 0 else a + b


def times(a: Any, b: Any) -> Any:
    if isinstance(a, float):
        return 0.0 if a == 0 else b if a == 1 else a * b
    return times(b, a) if isinstance(b, float) else a * b


def plain(value: Any) -> Any:
    return value if isinstance(value, Traced) else float(value)


def _terms(series: Coefficients, length: int) -> list[tuple[int, Any]]:
    """The nonzero terms, each of which will cost an operation for each of `length` coefficients."""
    terms = [(lag, value) for lag, value in enumerate(series) if not is_exactly(value, 0)]
    if len(terms) * length > MAX_TAPE_NODES:
        raise LimitError(
            "two long lag polynomials are combined at too great a cost; add their exponents or cut them"
        )
    return terms


def _product(a: Coefficients, b: Coefficients) -> Coefficients:
    a, b = sorted((a, b), key=lambda series: len(_terms(series, 0)))
    result: Coefficients = [0.0] * len(b)
    for lag, value in _terms(a, len(b)):
        result[lag:] = [_plus(total, times(value, x)) for total, x in zip(result[lag:], b, strict=False)]
    return result


def _quotient(a: Coefficients, b: Coefficients) -> Coefficients:
    rest = [(lag, -value) for lag, value in _terms(b, len(a))[1:]]
    scale = 1 / b[0]
    result: Coefficients = []
    for k, value in enumerate(a):
        for lag, weight in rest:
            if lag <= k:
                value = _plus(value, times(weight, result[k - lag]))
        result.append(times(scale, value))
    return result


def _power(a: Coefficients, exponent: Any) -> Coefficients:
    """J. C. P. Miller's recurrence; for 1 - L it is w_k = w_(k-1) (k - 1 - d) / k."""
    if is_exactly(a[0], 0):
        refuse("a fractional or negative power needs a polynomial with a constant term, such as 1 - L")
    rest = [(lag, lag * exponent, times(value, 1 / a[0])) for lag, value in _terms(a, len(a))[1:]]
    result: Coefficients = [1.0 if is_exactly(a[0], 1) else a[0] ** exponent]
    for k in range(1, len(a)):
        total: Any = 0.0
        for lag, scaled, value in rest:
            if lag <= k:
                total = _plus(total, times((scaled + (lag - k)) * (value / k), result[k - lag]))
        result.append(total)
    return result


@dataclass(frozen=True, eq=False)
class Series:
    #: The operator and operands it was built from, for display.
    origin: tuple[Any, ...]
    #: None if it never ends.
    length: int | None
    expand: Callable[[int], Coefficients]

    @classmethod
    def of(cls, given: Coefficients) -> "Series":
        if not all(map(is_scalar, given)):
            refuse("a lag polynomial's coefficients must be numbers or parameters")
        given = list(map(plain, given))
        return cls(
            ("coefficients", *given), max(len(given), 1), lambda n: given[:n] + [0.0] * (n - len(given))
        )

    def coefficients(self, count: int) -> Coefficients:
        if count > MAX_LAGS + 1:
            raise LimitError(f"{count - 1} lags are above the limit of {MAX_LAGS}; cut the polynomial sooner")
        return self.expand(count)

    def plus(self, other: "Series", factor: float) -> "Series":
        return Series(
            ("add" if factor > 0 else "sub", self, other),
            self.length and other.length and max(self.length, other.length),
            lambda n: [
                _plus(a, times(factor, b)) for a, b in zip(self.expand(n), other.expand(n), strict=True)
            ],
        )

    def __mul__(self, other: "Series") -> "Series":
        length = self.length and other.length and self.length + other.length - 1
        return Series(("mul", self, other), length, lambda n: _product(self.expand(n), other.expand(n)))

    def __truediv__(self, divisor: "Series") -> "Series":
        lags = [lag for lag, _ in _terms(divisor.coefficients(divisor.length or 64), 1)]
        if not lags:
            refuse("a lag polynomial is divided by zero")
        shift = lags[0]
        if shift and not all(is_exactly(value, 0) for value in self.expand(shift)):
            refuse("dividing by L would need tomorrow's value, as the polynomial has a term at lag 0")
        return Series(
            ("div", self, divisor),
            self.length and max(self.length - shift, 1) if len(lags) == 1 and divisor.length else None,
            lambda n: _quotient(self.expand(n + shift)[shift:], divisor.expand(n + shift)[shift:]),
        )

    def __pow__(self, exponent: Any) -> "Series":
        if isinstance(exponent, float) and exponent.is_integer():
            exponent = int(exponent)
        origin = ("pow", self, exponent)
        if not isinstance(exponent, Integral) or exponent < 0:
            return Series(origin, None, lambda n: _power(self.expand(n), exponent))
        power = int(exponent)

        def expand(count: int) -> Coefficients:
            result, square = Series.of([1.0]).expand(count), self.expand(count)
            for bit in range(power.bit_length()):
                square = _product(square, square) if bit else square
                result = _product(result, square) if power >> bit & 1 else result
            return result

        return Series(origin, self.length and (self.length - 1) * power + 1, expand)


LAG = Series(("L",), 2, Series.of([0.0, 1.0]).expand)
