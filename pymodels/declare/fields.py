"""The kinds of class attribute in a declaration: parameters, options, states and known inputs."""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice, repeat
from numbers import Real
from typing import Any, Literal, NoReturn, TypeVar, cast

import numpy as np
import pydantic

from pymodels.declare.traced import refuse

T = TypeVar("T")
Unit = Literal["variance", "volatility", "log-variance"]


def describe_invalid(error: pydantic.ValidationError, *, nested: bool = False) -> str:
    """One clause for each problem."""
    clauses = []
    for problem in error.errors():
        name = ".".join(map(str, problem["loc"][: None if nested else 1])) or "the value"
        if problem["type"] == "missing":
            clauses.append(f"{name} is missing")
        elif problem["type"] == "extra_forbidden":
            clauses.append(f"{name} is unknown")
        else:
            clauses.append(f"{name} is {problem['input']!r} but {problem['msg'].removeprefix('Input ')}")
    return "; ".join(clauses)


# pydantic reads the entry points of every distribution when it makes its first validator, and never again.
# A damaged one would raise from the first class below. The registry lists it with its cause instead.
with contextlib.suppress(Exception):
    pydantic.TypeAdapter(int)


class Field(pydantic.BaseModel, frozen=True):
    def __set_name__(self, owner: Any, name: str) -> None:
        # A class that cloudpickle sends to another process arrives with its attributes sorted.
        owner._field_order = tuple(vars(owner))  # noqa: SLF001


class Bounded(Field, frozen=True):
    gt: float | None = None
    ge: float | None = None
    lt: float | None = None
    le: float | None = None

    @property
    def lower(self) -> float:
        return max(-math.inf if self.gt is None else self.gt, -math.inf if self.ge is None else self.ge)

    @property
    def upper(self) -> float:
        return min(math.inf if self.lt is None else self.lt, math.inf if self.le is None else self.le)

    def allows(self, value: float) -> bool:
        return self.lower <= value <= self.upper and value not in (self.gt, self.lt)

    def limits(self) -> dict[str, Any]:
        return self.model_dump(include={"gt", "ge", "lt", "le"}, exclude_none=True)

    def describe(self) -> str:
        signs = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
        return ", ".join(f"{signs[kind]} {bound:g}" for kind, bound in self.limits().items())


class Parameter(Bounded, frozen=True):
    start: float | tuple[float, ...] | Callable[..., float] | None = None
    unit: Unit | None = None
    log: bool = False
    count: str | None = None
    when: str | None = None
    restart: float | None = None

    def restarts(self, variance: float) -> float | None:
        """Where a second search begins, if it has a start of its own there."""
        if self.restart is None:
            return None
        return self.model_copy(update={"start": self.restart}).starts(variance)[0]

    def starts(self, variance: float, columns: Iterable[Any] = ()) -> tuple[float, ...]:
        """Where to start the search, given the sample variance and the observed columns.

        Where there are no data, the variance stands in for each column.
        """
        if callable(self.start):
            known = chain((x[~np.isnan(x)] for x in columns), repeat(np.array([variance])))
            return (float(self.start(variance, *islice(known, _required(self.start) - 1))),)
        given = self._default_start() if self.start is None else self.start
        values = given if isinstance(given, tuple) else (given,)
        if self.unit == "log-variance":
            return tuple(math.log(variance) + value for value in values)
        return tuple(value * self.unit_size(variance) for value in values)

    def search_range(self, variance: float) -> tuple[float, float]:
        """The bounds, with open ones moved in by a margin in the parameter's own units."""
        size = abs(self.starts(variance)[0]) if callable(self.start) else self.unit_size(variance)
        margin = 1e-8 * (size or 1.0)
        if self.log and self.gt == 0:
            # A search in logs never reaches zero, and may need any size above it.
            return 1e-300, self.upper - margin * (self.upper == self.lt)
        return self.lower + margin * (self.lower == self.gt), self.upper - margin * (self.upper == self.lt)

    def unit_size(self, variance: float) -> float:
        return {"variance": variance, "volatility": math.sqrt(variance)}.get(self.unit or "", 1.0)

    def _default_start(self) -> float:
        if self.lower < 0 < self.upper or self.unit == "log-variance":
            return 0.0
        if math.isfinite(self.upper - self.lower):
            return (self.lower + self.upper) / 2
        return self.lower + 0.05 if math.isfinite(self.lower) else self.upper - 0.05


class Option(Bounded, frozen=True):
    default: bool | int | float | str


class KnownField(Field, frozen=True):
    typical: pydantic.FiniteFloat


class StateField(Bounded, frozen=True):
    start: float | Callable[[Any, Any], Any] | None = None

    def __add__(self, other: Any) -> NoReturn:
        refuse("a state has a value only inside the recursion")

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = __add__
    __lt__ = __le__ = __gt__ = __ge__ = __add__


F = TypeVar("F", Parameter, Option, StateField, KnownField)


def fields(declared: type, kind: type[F]) -> dict[str, F]:
    """In order of declaration, base classes first."""
    attributes: dict[str, Any] = {}
    for members in map(vars, reversed(declared.__mro__[:-1])):
        attributes |= {name: members[name] for name in members.get("_field_order", ()) if name in members}
        attributes |= members
    return {name: value for name, value in attributes.items() if isinstance(value, kind)}


def _declare(kind: type[pydantic.BaseModel], **fields: Any) -> Any:
    try:
        return kind(**fields)
    except pydantic.ValidationError as error:
        refuse(f"invalid {kind.__name__.lower().removesuffix('field')}: {describe_invalid(error)}")


def param(
    *,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
    start: float | Sequence[float] | Callable[..., float] | None = None,
    unit: Unit | None = None,
    log: bool = False,
    count: str | None = None,
    when: str | None = None,
    restart: float | None = None,
) -> Any:
    """Declare an estimated parameter.

    Args:
        gt: A lower bound that it stays above.
        ge: A lower bound that it may reach.
        lt: An upper bound that it stays below.
        le: An upper bound that it may reach.
        start: Where the search begins: a number, or a function of the sample variance and, if it takes
            more arguments, of each observed column as an array. Of several numbers each is held while
            the rest is fitted, then released, and the best fit is kept.
        unit: Makes a numeric start a multiple of the sample's "variance" or "volatility", or an offset
            from its "log-variance".
        log: Search on a log scale.
        count: Names an option that makes this a list (`alpha`, `alpha2`, ...).
        when: Names an option without which the parameter is 0 and not estimated.
        restart: For a likelihood with two peaks. A second search begins with every parameter that has a
            restart there and the others at their estimates, and the better fit is kept.

    Returns:
        A field. Inside the class's methods the attribute stands for the parameter's value.

    Examples:
        >>> import pymodels as pm
        >>> class Flat(pm.VolatilityModel):
        ...     name = "flat"
        ...     level: float = pm.param(gt=0, start=1, unit="variance")
        ...
        ...     def p_recursion(self, h, z):
        ...         return self.level
        >>> pm.get_model(Flat).parameters
        ('level', 'lam')
    """
    bounds = {"gt": gt, "ge": ge, "lt": lt, "le": le}
    declared = _declare(
        Parameter, **bounds, start=start, unit=unit, log=log, count=count, when=when, restart=restart
    )
    if not declared.lower < declared.upper:
        refuse(f"no value is {declared.describe()}; correct the bounds")
    if log and declared.lower < 0:
        refuse("log=True needs a positive parameter; add gt=0")
    if callable(start) and not _required(start):
        refuse("start takes no argument; write `start=lambda variance: ...`")
    if declared.start == ():
        refuse("start is empty; give at least one number")
    if (
        unit is None
        and not callable(start)
        and not all(declared.lower <= s <= declared.upper for s in declared.starts(1.0))
    ):
        refuse(f"start={start} is not {declared.describe()}; move it inside the bounds")
    if unit is None and restart is not None and not declared.allows(restart):
        refuse(f"restart={restart} is not {declared.describe()}; move it inside the bounds")
    return declared


def option(default: T, *, ge: float | None = None, le: float | None = None) -> T:
    """Declare a structural choice, such as an order, which `pm.get_model` takes by name.

    Args:
        default: A bool, a whole number, a float or a text, which also fixes the type.
        ge: The least value allowed.
        le: The greatest.

    Examples:
        >>> import pymodels as pm
        >>> class Mine(pm.VolatilityModel):
        ...     name = "mine"
        ...     decay: float = pm.option(0.94, ge=0, le=1)
        ...     def p_recursion(self, h, z):
        ...         return h * (self.decay + (1 - self.decay) * z**2)
        >>> dict(pm.get_model(Mine, decay=0.97).options)
        {'decay': 0.97}
    """
    if not isinstance(default, bool | int | float | str):
        refuse(f"an option's default is a bool, an int, a float or a str, not {default!r}")
    declared = _declare(Option, default=default, ge=ge, le=le)
    if declared.limits() and (isinstance(default, str) or not declared.allows(default)):
        refuse(f"the default {default!r} is not {declared.describe()}; correct it or the bounds")
    return cast(T, declared)


def state(
    *,
    start: float | Callable[[Any, Any], Any] | None = None,
    ge: float | None = None,
    le: float | None = None,
) -> Any:
    """Declare a value carried from day to day; the recursion assigns tomorrow's to the attribute.

    A mean or a shock law may have states too, which it assigns in `def update(self, h, z)`.

    Args:
        start: Its value on the first day: a number, or `lambda self, h: ...` of the parameters and the
            starting variance. By default it is that variance.
        ge: A lower bound, at which it is held. A shock law's states need both bounds.
        le: An upper bound, likewise.

    Examples:
        >>> import pymodels as pm
        >>> class MovingAverage(pm.Mean):
        ...     name = "ma1"
        ...     theta: float = pm.param(gt=-1, lt=1)
        ...     error: float = pm.state(start=0.0)
        ...
        ...     def expected_return(self, h, carry, previous):
        ...         return self.theta * self.error
        ...
        ...     def update(self, h, z):
        ...         self.error = pm.sqrt(h) * z
        >>> flat = pm.get_model("constant", mean=MovingAverage).specify({"variance": 1e-4, "theta": 0.5})
        >>> round(flat.update(returns=[0.02, 0.03]).states["error"], 6)
        0.02
    """
    if callable(start) and _required(start) != 2:
        refuse("a state's start takes two arguments; write `start=lambda self, h: ...`")
    declared = _declare(StateField, start=start, ge=ge, le=le)
    if not declared.lower < declared.upper or (isinstance(start, Real) and not declared.allows(start)):
        refuse(f"the state's start is not {declared.describe()}; correct it or the bounds")
    return declared


def known(*, typical: float = 0.0) -> Any:
    """Declare a daily input that is known in advance, such as a weekday's dummy or a lagged macro series.

    Inside the class's methods the attribute is that day's value. Unlike a column of `pm.observe` it is
    neither scored nor simulated: users give it under the attribute's name, as `known={name: values}`,
    for the days of the fit and for those to be priced.

    Args:
        typical: Its usual level, at which persistence is measured and a specified process starts.

    Examples:
        >>> import pymodels as pm
        >>> class Mondays(pm.VolatilityModel):
        ...     name = "mondays"
        ...     level: float = pm.param(gt=0, start=1, unit="variance")
        ...     monday: float = pm.known()
        ...
        ...     def draw_variance(self, expected):
        ...         return expected * (1 + 0.5 * self.monday)
        ...
        ...     def p_recursion(self, h, z):
        ...         return self.level
        >>> model = pm.get_model(Mondays, mean="zero")
        >>> model.specify({"level": 1e-4}, known={"monday": [0, 1, 0]}).forecast(3).round(6).tolist()
        [0.0001, 0.00015, 0.0001]
    """
    return _declare(KnownField, typical=typical)


def _required(function: Callable[..., Any]) -> int:
    """How many arguments it needs."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        return 1  # Some built-ins, such as math.log, have no signature.
    return sum(one.default is one.empty and one.kind <= one.POSITIONAL_OR_KEYWORD for one in arguments)
