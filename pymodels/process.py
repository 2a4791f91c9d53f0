"""A model with its parameters and today's state."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pymodels import paths, stationarity
from pymodels.arguments import Floats, FrozenDict, number, numbers, read_only, whole
from pymodels.declare.programs import Measure
from pymodels.errors import InputError
from pymodels.model import Model, get_model
from pymodels.registry import BUNDLED

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

#: A daily variance above this is an annual volatility of 1,100%, and surely in other units.
_LARGEST_VARIANCE = 0.5
_FORECAST_PATHS = 1 << 16


@dataclass(frozen=True, eq=False)
class Process:
    """Everything needed to simulate from tomorrow on. Immutable and picklable.

    Get one from `fit.process`, `model.specify` or `pm.constant_volatility`.
    """

    model: Model
    params: Mapping[str, float]
    #: Daily, of the first simulated day under P; its expectation where the model draws it.
    variance: float
    states: Mapping[str, float]
    previous_return: float = 0.0
    #: Under Q each day's variance is 1 + this times the recursion's.
    variance_premium: float = 0.0
    #: The last day that the state reflects, where the data had dates.
    date: "pd.Timestamp | None" = None
    #: For each lagged value, its recent past (oldest first) and its value before that.
    _histories: tuple[tuple[Floats, float], ...] = field(default=(), repr=False)
    _residuals: Floats | None = field(default=None, repr=False)
    #: The Hansen-Lunde factor on each observable that has one.
    _scales: Mapping[str, float] = field(default_factory=FrozenDict, repr=False)
    #: Set by `constant_volatility`, whose daily variance depends on how long a day is.
    _annual_volatility: float | None = field(default=None, repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Process) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        arrays = [recent for recent, _ in self._histories] + (
            [] if self._residuals is None else [self._residuals]
        )
        return (
            self.model,
            *(tuple(mapping.items()) for mapping in (self.params, self.states, self._scales)),
            (self.variance, self.previous_return, self.variance_premium, self.date, self._annual_volatility),
            tuple(earlier for _, earlier in self._histories),
            tuple(array.tobytes() for array in arrays),
        )

    def replace(
        self,
        params: Mapping[str, float] | None = None,
        *,
        variance: float | None = None,
        variance_premium: float | None = None,
    ) -> "Process":
        """A copy with some parameters, the first day's variance or the premium changed."""
        is_daily_now = params is not None or variance is not None
        premium = self.variance_premium if variance_premium is None else variance_premium
        return replace(
            self,
            params=self.model._validate({**self.params, **params}) if params is not None else self.params,
            variance=self.variance if variance is None else _daily_variance(variance),
            variance_premium=number("variance_premium", premium, above=-1),
            _annual_volatility=None if is_daily_now else self._annual_volatility,
        )

    def update(
        self,
        history: "pd.DataFrame | pd.Series[float] | None" = None,
        *,
        returns: "ArrayLike | None" = None,
        observed: "Mapping[str, ArrayLike] | None" = None,
        rate: "float | pd.Series[float]" = 0.0,
        dividend: "float | pd.Series[float]" = 0.0,
        days_per_year: float = 252,
    ) -> "Process":
        """The process after further days, with the same parameters.

        Of a dated history only the days after `date` are used; it must include that day's close.
        """
        from pymodels.estimation.filtering import update
        from pymodels.estimation.sample import make_sample

        sample = make_sample(self.model, history, returns, observed, rate, dividend, days_per_year)
        return update(self, sample, history)

    def persistence(self, measure: Measure = "P") -> float:
        """How much of a lasting rise in the variance, or in its log, is left a day later."""
        paths.check_measure(measure)
        return stationarity.persistence(self, measure)

    def forecast(self, days: int, measure: Measure = "P") -> Floats:
        """The expected daily variance of each of the next days.

        It is exact where the expected recursion is linear, as in GARCH, and simulated otherwise.
        """
        paths.check_measure(measure)
        days = whole("days", days)
        simulation = paths.simulation(
            self, measure, days, 0.0, paths.Draws(_FORECAST_PATHS, scheme="daily"), detailed=True
        )
        channel = paths.channels(self).next_variance
        with paths.explaining(self, measure):
            exact = simulation.affine_means(*stationarity.quadrature(), channel, days)
            following = exact or simulation.means([channel], range(1, days + 1))[0]
        premium = self.variance_premium if measure == "Q" else 0.0
        return np.asarray(np.append(self.variance, following[:-1]) * (1 + premium))

    def vix(self, days: int = 21, *, days_per_year: float = 252) -> float:
        """The model's VIX in percent: the root of the annualised mean variance under Q over `days`."""
        days_per_year = number("days_per_year", days_per_year, above=0)
        return 100 * math.sqrt(days_per_year * self._on_clock(1 / days_per_year).forecast(days, "Q").mean())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, which `pm.load` reads."""
        from pymodels.storage import save

        save(self, path)

    def _on_clock(self, years_per_day: float) -> "Process":
        """The process in daily terms, when a step lasts that many years."""
        if self._annual_volatility is None:
            return self
        variance = self._annual_volatility**2 * years_per_day
        return replace(self, params=FrozenDict(variance=variance), variance=variance, _annual_volatility=None)


def _daily_variance(variance: float) -> float:
    variance = number("variance", variance, above=0)
    if variance > _LARGEST_VARIANCE:
        raise InputError(
            f"variance is {variance:g}, but it is the daily variance of decimal returns; "
            "for 20% a year give 0.2**2 / 252, and divide percent squared by 10,000"
        )
    return variance


def specify(
    model: Model,
    params: Mapping[str, float],
    variance: float | None,
    states: Mapping[str, float],
    previous_return: float,
    variance_premium: float,
    residuals: "ArrayLike | None",
) -> Process:
    names = tuple(model._parts.states)
    for unknown in states.keys() - set(names):
        raise InputError(f"{model.name} has no state {unknown!r}; its states are {names or 'none'}")
    if model._parts.shocks.resamples == (residuals is None):
        raise InputError(
            "residuals= and shocks='empirical' go together; give both, or take the process from a fit"
        )
    shocks = None if residuals is None else numbers("residuals", residuals).ravel()
    if shocks is not None and (len(shocks) < 10 or shocks.std() == 0):
        raise InputError("residuals must hold at least 10 shocks that are not all equal")
    process = Process(
        model,
        model._validate(params),
        variance=1e-4,
        states=FrozenDict(),
        previous_return=number("previous_return", previous_return),
        variance_premium=number("variance_premium", variance_premium, above=-1),
        _residuals=shocks,
    )
    variance = _daily_variance(stationarity.resting_variance(process) if variance is None else variance)
    start = (
        model._programs.steady_start.evaluate([*process.params.values(), variance], [], []).ravel().tolist()
    )
    given = {**dict(zip(names, start, strict=False)), **states}
    return replace(
        process,
        variance=variance,
        states=FrozenDict({name: number(f"the state {name}", value) for name, value in given.items()}),
        _histories=tuple((read_only(np.empty(0)), earlier) for earlier in start[len(names) :]),
    )


def constant_volatility(volatility: float) -> Process:
    """Black, Scholes and Merton's process. The volatility is annual and decimal, on any day count."""
    volatility = number("volatility", volatility, above=0)
    if volatility >= 5:
        raise InputError(
            f"volatility is {volatility:g}, but it is a decimal; "
            f"for {volatility:g}% give {volatility / 100:g}"
        )
    variance = volatility**2 / 252
    process = get_model(f"{BUNDLED}:constant").specify({"variance": variance}, variance=variance)
    return replace(process, _annual_volatility=volatility)


def as_process(given: Any) -> Process:
    """The process itself, or that of a fit or a calibration."""
    process = getattr(given, "process", given)
    if not isinstance(process, Process):
        raise InputError(
            f"expected a process or a fit, got {given!r:.80}; use pm.fit(...), "
            "pm.get_model(...).specify(...) or pm.constant_volatility(...)"
        )
    return process
