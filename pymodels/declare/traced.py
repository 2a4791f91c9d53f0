"""Values that record the arithmetic done on them."""

import itertools
import math
import os
import traceback
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from pymodels._engine import MAX_TAPE_NODES
from pymodels.errors import DeclarationError, LimitError

_LIBRARIES = [Path(np.__file__).parents[1] / name for name in ("numpy", "scipy", "pandas", "pydantic")]
_OURS = [Path(__file__).parents[1] / name for name in ("declare", "compiler")]
_NOT_THE_AUTHORS = tuple(f"{folder}{os.sep}" for folder in (*_OURS, *_LIBRARIES))


def authors_line(frames: Sequence[traceback.FrameSummary] | None = None) -> str:
    """The innermost line of the stack that is the plugin author's."""
    for frame in reversed(traceback.extract_stack() if frames is None else frames):
        if not frame.filename.startswith(_NOT_THE_AUTHORS):
            return f"{frame.filename}, line {frame.lineno}" + (f": `{frame.line}`" if frame.line else "")
    return "an unknown line"


def refuse(problem: str) -> NoReturn:
    raise DeclarationError(f"{problem} (at {authors_line()})")


#: Nodes are counted this many at a time, which costs tracing next to nothing.
_BATCH = 1 << 14
_MADE = itertools.count(1)
_BATCHES: ContextVar[Iterator[int] | None] = ContextVar("pymodels_batches", default=None)


@contextmanager
def within_limit() -> Iterator[None]:
    """Stop a plugin's code as soon as it has recorded more operations than a tape may hold."""
    token = _BATCHES.set(itertools.count())
    try:
        yield
    finally:
        _BATCHES.reset(token)


def _count_batch() -> None:
    if (batches := _BATCHES.get()) and next(batches) * _BATCH > MAX_TAPE_NODES:
        raise LimitError(
            f"the model has more operations than the limit of {MAX_TAPE_NODES:,}; write long sums over lags "
            f"as one lag polynomial (at {authors_line()})"
        )


class Traced:
    """A node of an expression: an operation on other nodes, a constant or a leaf.

    `number` is a constant's value, or the index of a leaf or a table.
    """

    __slots__ = ("args", "label", "number", "op")

    def __init__(
        self, op: str, args: tuple["Traced", ...] = (), number: float = 0.0, label: str = ""
    ) -> None:
        self.op = op
        self.args = args
        self.number = number
        self.label = label
        if not next(_MADE) % _BATCH:
            _count_batch()

    def __repr__(self) -> str:
        return f"<traced {self.label or self.op}>"

    def __bool__(self) -> bool:
        refuse(
            "a Python if, and, or, min or max cannot branch on a traced value, because the recursion is "
            "recorded once for all days; use pm.where(condition, a, b), & and |, pm.minimum or pm.maximum"
        )

    def __float__(self) -> float:
        refuse(
            "a traced value is not a number yet, so float() and the math module cannot take it; "
            "use pm.exp, pm.log, pm.sqrt or the NumPy function"
        )

    def __index__(self) -> int:
        refuse("a traced value cannot be an index or a count; declare whole numbers with pm.option")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            refuse(
                f"{ufunc.__name__} cannot be traced; build it from pm.exp, pm.log, pm.where and arithmetic"
            )
        function = _UFUNCS[ufunc.__name__]
        if all(map(is_scalar, inputs)):
            return function(*map(lift, inputs))
        each = np.frompyfunc(lambda *args: function(*map(lift, args)), len(inputs), 1)
        return each(*(np.asarray(value, dtype=object) for value in inputs))

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, np.exp and its like call a method of their own name.
        if name not in _UFUNCS:
            raise AttributeError(f"a traced value stands for one float, which has no attribute {name!r}")
        return lambda *others: _UFUNCS[name](self, *map(lift, others))

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            return apply("where", *args)
        if function is np.clip and "out" not in options:
            given = dict(zip(("a", "min", "max"), args, strict=False))
            given |= {name.removeprefix("a_"): bound for name, bound in options.items()}
            value, low, high = given["a"], given.get("min"), given.get("max")
            value = value if low is None else apply("max", value, low)
            return value if high is None else _minimum(lift(value), lift(high))
        refuse(f"numpy.{function.__name__} cannot be traced; use NumPy's elementwise functions or pm.where")

    def __add__(self, other: Any) -> Any:
        return _binary("add", self, other)

    def __radd__(self, other: Any) -> Any:
        return _binary("add", other, self)

    def __sub__(self, other: Any) -> Any:
        return _binary("sub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return _binary("sub", other, self)

    def __mul__(self, other: Any) -> Any:
        return _binary("mul", self, other)

    def __rmul__(self, other: Any) -> Any:
        return _binary("mul", other, self)

    def __truediv__(self, other: Any) -> Any:
        return _binary("div", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _binary("div", other, self)

    def __pow__(self, other: Any) -> Any:
        return _binary("pow", self, other)

    def __rpow__(self, other: Any) -> Any:
        return _binary("pow", other, self)

    def __floordiv__(self, other: Any) -> "Traced":
        return apply("floor", self / other)

    def __mod__(self, other: Any) -> Any:
        return self - other * (self // other)

    def __xor__(self, other: Any) -> NoReturn:
        refuse("^ is not a power in Python; write **")

    __rxor__ = __xor__

    def __neg__(self) -> "Traced":
        return apply("mul", -1.0, self)

    def __pos__(self) -> "Traced":
        return self

    def __abs__(self) -> "Traced":
        return apply("abs", self)

    def __lt__(self, other: Any) -> "Traced":
        return apply("less", self, other)

    def __gt__(self, other: Any) -> "Traced":
        return apply("less", other, self)

    def __le__(self, other: Any) -> "Traced":
        return apply("at_most", self, other)

    def __ge__(self, other: Any) -> "Traced":
        return apply("at_most", other, self)

    def __eq__(self, other: Any) -> "Traced":  # type: ignore[override]
        return apply("mul", self <= other, self >= other)

    def __ne__(self, other: Any) -> "Traced":  # type: ignore[override]
        return apply("sub", 1.0, self == other)

    __hash__ = object.__hash__

    def __and__(self, other: Any) -> "Traced":
        return apply("mul", self, other)

    def __or__(self, other: Any) -> "Traced":
        return apply("max", self, other)

    __rand__ = __and__
    __ror__ = __or__

    def __invert__(self) -> "Traced":
        return apply("sub", 1.0, self)


_SCALARS = (float, Traced, Real, np.bool_)


def is_scalar(value: Any) -> bool:
    return isinstance(value, _SCALARS) or (isinstance(value, np.ndarray) and value.ndim == 0)


def is_value(value: Any) -> bool:
    """One number on each path: traced, plain, or an array of them where a recursion is run directly."""
    return is_scalar(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "fb")


def lift(value: Any) -> Traced:
    if isinstance(value, Traced):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return lift(value.item())
    if not is_scalar(value):
        refuse(f"expected one number or traced value, got {type(value).__name__}")
    if math.isnan(value):
        refuse("a constant in the recursion is NaN")
    return Traced("constant", number=float(value))


def apply(op: str, *args: Any) -> Traced:
    return Traced(op, tuple(map(lift, args)))


def _binary(op: str, left: Any, right: Any) -> Any:
    if type(left) is type(right):
        return Traced(op, (left, right))
    # A lag polynomial takes over from here.
    return Traced(op, (lift(left), lift(right))) if is_scalar(left) and is_scalar(right) else NotImplemented


def walk(roots: Iterable[Traced], skip: Container[int] = ()) -> Iterator[Traced]:
    """Every node under the roots once, arguments first. Lag weights nest too deep for recursion.

    `skip` holds the ids of nodes not to enter.
    """
    seen: set[int] = set()
    pending = [(root, False) for root in roots]
    pending.reverse()
    while pending:
        node, expanded = pending.pop()
        if expanded:
            yield node
        elif id(node) not in seen and id(node) not in skip:
            seen.add(id(node))
            pending.append((node, True))
            pending.extend([(arg, False) for arg in reversed(node.args)])


def leaf_kinds(*roots: Any) -> set[str]:
    """Which of parameter, input, state and so on the values depend on."""
    return {node.op for node in walk(map(lift, roots)) if not node.args} - {"constant"}


def _minimum(a: Traced, b: Traced) -> Traced:
    return -apply("max", -a, -b)


def _unary(op: str) -> Callable[[Traced], Traced]:
    return lambda x: apply(op, x)


_exp, _log = _unary("exp"), _unary("log")

_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": Traced.__add__,
    "subtract": Traced.__sub__,
    "multiply": Traced.__mul__,
    "divide": Traced.__truediv__,
    "power": Traced.__pow__,
    "float_power": Traced.__pow__,
    "negative": Traced.__neg__,
    "positive": Traced.__pos__,
    "absolute": abs,
    "fabs": abs,
    "less": Traced.__lt__,
    "less_equal": Traced.__le__,
    "greater": Traced.__gt__,
    "greater_equal": Traced.__ge__,
    "equal": Traced.__eq__,
    "not_equal": Traced.__ne__,
    "logical_and": Traced.__and__,
    "bitwise_and": Traced.__and__,
    "logical_or": Traced.__or__,
    "bitwise_or": Traced.__or__,
    "logical_not": Traced.__invert__,
    "maximum": Traced.__or__,
    "fmax": Traced.__or__,
    "minimum": _minimum,
    "fmin": _minimum,
    "exp": _exp,
    "log": _log,
    "sqrt": _unary("sqrt"),
    "floor": _unary("floor"),
    "sin": _unary("sin"),
    "arctan": _unary("atan"),
    "gammaln": _unary("lgamma"),
    "ndtr": _unary("normal_cdf"),
    "ceil": lambda x: -apply("floor", -x),
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "sign": lambda x: (x > 0) - (x < 0),
    "heaviside": lambda x, at_zero: (x > 0) + (x == 0) * at_zero,
    "copysign": lambda x, y: apply("where", y < 0, -abs(x), abs(x)),
    "cbrt": lambda x: np.sign(x) * abs(x) ** (1 / 3),
    "hypot": lambda x, y: np.sqrt(x**2 + y**2),
    "expm1": lambda x: _exp(x) - 1,
    "exp2": lambda x: _exp(x * math.log(2)),
    "log1p": lambda x: _log(1 + x),
    "log2": lambda x: _log(x) / math.log(2),
    "log10": lambda x: _log(x) / math.log(10),
    "logaddexp": lambda x, y: (x + y + abs(x - y)) / 2 + _log(1 + _exp(-abs(x - y))),
    "cos": lambda x: apply("sin", x + math.pi / 2),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "sinh": lambda x: (_exp(x) - _exp(-x)) / 2,
    "cosh": lambda x: (_exp(x) + _exp(-x)) / 2,
    "tanh": lambda x: 2 / (1 + _exp(np.minimum(-2 * x, 100))) - 1,
    "arcsinh": lambda x: np.copysign(_log(abs(x) + np.sqrt(x**2 + 1)), x),
    "arctanh": lambda x: _log((1 + x) / (1 - x)) / 2,
    "expit": lambda x: 1 / (1 + _exp(np.minimum(-x, 300))),
    "erf": lambda x: 2 * apply("normal_cdf", x * math.sqrt(2)) - 1,
    "erfc": lambda x: 2 * apply("normal_cdf", -x * math.sqrt(2)),
    "logit": lambda x: _log(x / (1 - x)),
    "gamma": lambda x: _exp(apply("lgamma", x)),
    "arcsin": lambda x: 2 * apply("atan", x / (1 + np.sqrt(1 - x**2))),
    "arccos": lambda x: math.pi / 2 - np.arcsin(x),
    "arccosh": lambda x: _log(x + np.sqrt(x**2 - 1)),
    "floor_divide": Traced.__floordiv__,
    "remainder": Traced.__mod__,
    "invert": Traced.__invert__,
}
