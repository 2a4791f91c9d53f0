"""Checks on numeric arguments, and the immutable containers that results are made of."""

import math
from numbers import Integral, Real
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
import numpy.typing as npt

from pymodels.errors import InputError
from pymodels.records import VERSION, restore

Floats = npt.NDArray[np.float64]
Ints = npt.NDArray[np.int64]
Flags = npt.NDArray[np.bool_]
V = TypeVar("V")


def number(name: str, value: Any, *, above: float = -math.inf) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < math.inf:
        wanted = "a finite number" + ("" if above == -math.inf else f" above {above:g}")
        raise InputError(f"{name} must be {wanted}, got {value!r}")
    return float(value)


def whole(name: str, value: Any, *, least: int = 1, most: int = 2**63 - 1) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not (is_whole and least <= int(value) <= most):
        upper = f" and at most {most:,}" if most < 2**62 else ""
        raise InputError(f"{name} must be a whole number of at least {least}{upper}, got {value!r}")
    return int(value)


def numbers(name: str, values: Any, *, above: float = -math.inf, least: float = -math.inf) -> Floats:
    """A read-only float64 copy of a number or an array of them."""
    try:
        if np.asarray(values).dtype.kind in "cmMb":
            raise TypeError
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, got {values!r:.80}") from None
    bad = ~(np.isfinite(array) & (array > above) & (array >= least))
    if bad.any():
        limits = {"above": above, "at least": least}
        wanted = "".join(f" and {word} {limit:g}" for word, limit in limits.items() if limit > -math.inf)
        where = f" at position {np.flatnonzero(bad)[0]}" if array.ndim else ""
        raise InputError(f"{name} must be finite{wanted}, got {array[bad].flat[0]:g}{where}")
    return read_only(array)


def choice(name: str, value: Any, allowed: tuple[str, ...]) -> Any:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")
    return value


def probability(name: str, values: Any) -> Floats:
    array = numbers(name, values, above=0)
    if not array.size or array.max() >= 1:
        raise InputError(f"{name} must be a probability between 0 and 1, such as 0.01, got {values!r:.60}")
    return array


def boolean(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    """A float for a single contract, else a read-only array."""
    return read_only(values.reshape(shape)) if shape else float(values[0])


class Text(str):
    """Shows as itself in a notebook or at the prompt."""

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


class FrozenDict(dict[str, V]):
    """A dict that cannot change. Copy it with `dict(...)` or `{**it, "name": value}`."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is read-only; copy it with dict(...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, ("FrozenDict", VERSION, dict(self))

    @classmethod
    def _of_record(cls, record: dict[str, V]) -> Self:
        return cls(record)
