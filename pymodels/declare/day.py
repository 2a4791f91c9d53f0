"""What a recursion may ask of the day it runs in: the past, and further observations.

The same declaration is run by different kinds of day: one reads data, one draws shocks, one stands
for the time before the sample.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

from pymodels.declare import functions
from pymodels.declare.base import ShockLaw
from pymodels.declare.series import Series
from pymodels.declare.traced import is_value, refuse

GAMMA = "gamma"


@dataclass(frozen=True)
class Observable:
    name: str
    in_logs: bool
    is_variance: bool
    #: "normal", "gamma", or a shock law's name or class.
    law: "str | type[ShockLaw]" = "normal"

    @property
    def is_positive(self) -> bool:
        return self.in_logs or self.law == GAMMA

    @property
    def label(self) -> str:
        """Its name on the scale on which it has its law."""
        return f"ln_{self.name}" if self.in_logs else self.name


class Day:
    """Counts lags and observations in the order they are asked for, which identifies them."""

    def __init__(self, reach: int) -> None:
        #: Where a polynomial with no cut of its own stops: beyond any day that exists.
        self.reach = reach
        self.observables: list[Observable] = []
        self.observed: list[Any] = []
        #: For each observable, the parameters of its law.
        self.shapes: list[dict[str, Any]] = []
        self.lagged: list[Any] = []
        self.drawing_variance = False

    def recall(self, index: int, x: Any, polynomial: Series, terms: int | None, start: Any) -> Any:
        """The polynomial applied to `x`, which is lagged value number `index`."""
        raise NotImplementedError

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        """Observation number `index`, on the scale on which it has its law."""
        raise NotImplementedError

    def average(self, x: Any) -> Any:
        return x

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _TODAY.set(self)
        try:
            yield
        finally:
            _TODAY.reset(token)


_TODAY: ContextVar[Day | None] = ContextVar("pymodels_day", default=None)


def today(what: str) -> Day:
    day = _TODAY.get()
    if day is None:
        refuse(f"{what} works only inside p_recursion, q_recursion and draw_variance")
    return day


def observe(
    name: str,
    *,
    mean: float,
    sd: float,
    log: bool = False,
    law: str | type[ShockLaw] = "normal",
    **shape: float,
) -> float:
    """Today's value of a further column of the history, which has this mean, spread and law.

    Fitting reads and scores it, and takes the mean on days without it; simulation draws it.

    Args:
        name: The column, such as "rv".
        mean: Its mean, given the past and what the day has shown so far.
        sd: Its standard deviation.
        log: The mean, the spread and the law are those of its logarithm.
        law: "normal"; "gamma", for a positive column, with the shape `(mean / sd)**2`; or any shock law by
            name or class, which `(value - mean) / sd` then follows.
        **shape: That shock law's parameters, made of the model's own, as in `law="t", nu=self.nu`.

    Returns:
        The value itself, also with `log=True`.

    Examples:
        >>> import pymodels as pm
        >>> class Mem(pm.VolatilityModel):
        ...     name = "mem"
        ...     omega: float = pm.param(gt=0, start=0.1, unit="variance")
        ...
        ...     def p_recursion(self, h, z):
        ...         return self.omega + 0.5 * h + 0.4 * pm.observe("rv", mean=h, sd=h / 2, law="gamma")
        >>> process = pm.get_model(Mem, mean="zero").specify({"omega": 1e-5}, variance=1e-4)
        >>> round(process.update(returns=[0.01], observed={"rv": [2e-4]}).variance, 8)
        0.00014
    """
    day = today("pm.observe")
    if not isinstance(name, str) or any(name == seen.name for seen in day.observables):
        refuse(
            f"pm.observe needs a column name and takes each once a day, got {name!r}; "
            "keep the value in a variable"
        )
    if name.lower() in ("", "close", "date"):
        refuse(f"pm.observe is for further columns, not {name!r}; today's return is self.log_return")
    if not (is_value(mean) and is_value(sd)) or (isinstance(sd, Real) and not sd > 0):
        refuse("pm.observe needs a mean and a positive sd, since the column has to be simulated too")
    if not (isinstance(law, str) or (isinstance(law, type) and issubclass(law, ShockLaw))):
        refuse(f"the law of {name} is 'normal', 'gamma', or a shock law's name or class, not {law!r:.60}")
    if law == GAMMA and log:
        refuse(f"a gamma law is that of {name} itself; leave log=True out")
    if shape and (law in ("normal", GAMMA) or not all(map(is_value, shape.values()))):
        refuse(f"pm.observe got {', '.join(shape)}, which must be numbers for the parameters of its law=")
    day.observables.append(Observable(name, log, day.drawing_variance, law))
    day.shapes.append(shape)
    drawn = day.draw(len(day.observed), mean, sd)
    day.observed.append(functions.exp(drawn) if log else drawn)
    return cast(float, day.observed[-1])


def averaged(x: float) -> float:
    """`x` itself, except on the day before the sample, when it is its mean over the sample.

    This starts a recursion from the sample mean of a function of the residuals.

    Args:
        x: A value of the recursion.

    Examples:
        >>> import pymodels as pm
        >>> class Mine(pm.VolatilityModel):
        ...     name = "mine"
        ...     def p_recursion(self, h, z):
        ...         return (0.8 * pm.sqrt(h) + 0.25 * pm.averaged(abs(pm.sqrt(h) * z))) ** 2
        >>> pm.get_model(Mine).name
        'mine'
    """
    return cast(float, today("pm.averaged").average(x))
