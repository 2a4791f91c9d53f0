"""A model, and a process: that model with parameters and today's state.

Both are thin. Each names the other, so they share a file; the work is done in `runtime`.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pymodels.arguments import Floats, FrozenDict, number, numbers, probability, shaped, whole
from pymodels.compiler.layouts import Measure
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import Programs, programs
from pymodels.data.checks import annual_rate
from pymodels.data.clock import NO_RATE, USUAL_YEAR, Default
from pymodels.data.known import as_known
from pymodels.data.scheduled import as_events
from pymodels.errors import InputError
from pymodels.records import Record, Recorded
from pymodels.runtime import stationarity
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.forecast import forecast
from pymodels.runtime.simulate import check_measure
from pymodels.runtime.steady import restated, steady

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

USUAL_MONTH = Default(21)


@dataclass(frozen=True, repr=False)
class Model(Recorded):
    """A variance recursion with its options, a mean and a shock law. Get one from `pm.get_model`.

    Give it to `pm.fit`, or give it parameters with `specify`.

    Examples:
        >>> import pymodels as pm
        >>> pm.get_model("gjr", shocks="t").parameters
        ('omega', 'alpha', 'gamma', 'beta', 'lam', 'nu')
    """

    _parts: Parts

    @property
    def name(self) -> str:
        return self._parts.recursion.name

    @property
    def mean(self) -> str:
        return self._parts.mean.name

    @property
    def shocks(self) -> str:
        return self._parts.shocks.name

    @property
    def options(self) -> Mapping[str, Any]:
        return FrozenDict(self._parts.options)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the estimated parameters."""
        return self._parts.names

    @property
    def observes(self) -> tuple[str, ...]:
        """The columns, besides the close, that a history must have."""
        return tuple(observable.name for observable in programs(self._parts).structure.observables)

    def __repr__(self) -> str:
        return str(self._parts)

    def _record(self) -> Record:
        from pymodels.transit import packed

        return packed(self._parts)

    @classmethod
    def _of_record(cls, record: Record) -> Self:
        from pymodels.transit import unpacked

        return cls(unpacked(record))

    def specify(
        self,
        params: Mapping[str, float],
        *,
        variance: float | None = None,
        states: Mapping[str, float] | None = None,
        previous_return: float = 0.0,
        variance_premium: float = 0.0,
        residuals: "ArrayLike | None" = None,
        known: "Mapping[str, ArrayLike] | None" = None,
    ) -> "Process":
        """A process with these parameters, after a steady past.

        Args:
            params: A value for each of `model.parameters`, daily and decimal.
            variance: The daily variance of the first simulated day, and the level of that past. By
                default the level at which the recursion rests under P.
            states: Named states to set, in place of their declared starts.
            previous_return: Yesterday's log return, for a mean that reads it.
            variance_premium: Under Q each day's variance is 1 + this times the recursion's.
            residuals: The shocks that `shocks="empirical"` resamples.
            known: Each input that the model knows in advance: one number, or one for each coming day,
                in order or by date.

        Returns:
            A `pm.Process`, ready to price or simulate.

        Examples:
            >>> import pymodels as pm
            >>> garch = pm.get_model("garch", mean="zero")
            >>> round(garch.specify({"omega": 2e-6, "alpha": 0.1, "beta": 0.88}).variance, 8)
            0.0001
        """
        dynamics = steady(
            self._parts, params, variance, states or {}, previous_return, variance_premium, residuals
        )
        return Process(dynamics).replace(known=known)


@dataclass(frozen=True, repr=False)
class Process(Recorded):
    """A model with its parameters and today's state: all that tomorrow depends on.

    Get one from `fit.process`, `model.specify` or `pm.constant_volatility`. It is immutable and picklable.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> after_a_fall = process.update(returns=[-0.05])
        >>> round(process.vix(), 1), round(after_a_fall.vix(), 1)
        (16.2, 31.8)
    """

    _dynamics: Dynamics
    #: The `pm.Market` of the quotes that it was calibrated to, until its state moves on.
    _market: Any = field(default=None, compare=False)

    @property
    def model(self) -> Model:
        return Model(self._dynamics.parts)

    @property
    def params(self) -> Mapping[str, float]:
        return self._dynamics.params

    @property
    def variance(self) -> float:
        """Daily, of the first simulated day under P; its expectation where the model draws it."""
        return self._dynamics.variance

    @property
    def states(self) -> Mapping[str, float]:
        return self._dynamics.state.named

    @property
    def previous_return(self) -> float:
        return self._dynamics.state.previous_return

    @property
    def variance_premium(self) -> float:
        """Under Q each day's variance is 1 + this times the recursion's."""
        return self._dynamics.variance_premium

    @property
    def date(self) -> "pd.Timestamp | None":
        """The last day that the state reflects, where the data had dates."""
        return self._dynamics.state.date

    def __repr__(self) -> str:
        names = ("model", "params", "variance", "states", "previous_return", "variance_premium", "date")
        return f"Process({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def replace(
        self,
        params: Mapping[str, float] | None = None,
        *,
        variance: float | None = None,
        variance_premium: float | None = None,
        states: Mapping[str, float] | None = None,
        known: "Mapping[str, ArrayLike] | None" = None,
    ) -> "Process":
        """A copy with some parameters, today's variance, the premium, named states or inputs changed.

        Where a model holds its variance in named states, as in `h = level * g`, the two stay in step:
        a new variance moves those states, and new states move the variance. The past stays as it was.

        Args:
            params: The parameters to change. Today's variance stays; a mixture keeps its states instead.
            variance: The daily variance of the first simulated day, in decimal returns.
            variance_premium: Under Q each day's variance is 1 + this times the recursion's.
            states: The named states to change, of those in `process.states`.
            known: The coming values of inputs that the model knows in advance: one number, or one for
                each day, in order or by date. Dated values come on top of those that the process has.

        Returns:
            A new process; this one is unchanged.

        Examples:
            >>> import pymodels as pm
            >>> garch = pm.get_model("garch", mean="zero")
            >>> process = garch.specify({"omega": 2e-6, "alpha": 0.1, "beta": 0.88})
            >>> process.replace(variance=4e-4).forecast(2).round(8).tolist()
            [0.0004, 0.000394]
        """
        dynamics = self._dynamics
        if params is not None:
            dynamics = dynamics.daily().with_params(dynamics.programs.validate({**self.params, **params}))
        if variance is not None:
            dynamics = dynamics.daily()
        dynamics = restated(dynamics, variance, {} if states is None else states)
        if variance_premium is not None:
            dynamics = replace(
                dynamics, variance_premium=number("variance_premium", variance_premium, above=-1)
            )
        inputs = as_known(dynamics.name, dynamics.parts.known, known)
        return Process(replace(dynamics, state=dynamics.state.knowing(inputs)), self._market)

    def update(
        self,
        history: "pd.DataFrame | pd.Series[float] | None" = None,
        *,
        returns: "ArrayLike | None" = None,
        observed: "Mapping[str, ArrayLike] | None" = None,
        rate: "float | pd.Series[float]" = NO_RATE,
        dividend: "float | pd.Series[float]" = NO_RATE,
        days_per_year: float = USUAL_YEAR,
        events: Any = (),
        known: "Mapping[str, ArrayLike] | None" = None,
    ) -> "Process":
        """The process after further days, with the same parameters.

        Of dated data only the days after `date` are used. Missing weeks, and long runs without an
        observed value, get a warning.

        Args:
            history: Closes in any form that `pm.fit` takes. If dated, they must include the close of `date`.
            returns: Decimal log returns instead.
            observed: Further columns that the model reads, such as `rv`.
            rate: Annual and decimal, as one number or by date. Without it, `vix` keeps the last one given.
            dividend: The dividend yield, likewise.
            days_per_year: By default that of the data that the process was fitted to.
            events: Scheduled events among the new days, as `pm.Event`s or dates, besides those given to
                the fit. One without a size gets the usual size of the fit's.
            known: Inputs that the model knows in advance, besides the values that the process has.

        Returns:
            A new process; this one is unchanged.

        Examples:
            >>> import pymodels as pm
            >>> garch = pm.get_model("garch", mean="zero")
            >>> process = garch.specify({"omega": 2e-6, "alpha": 0.1, "beta": 0.88}, variance=1e-4)
            >>> round(process.update(returns=[-0.03]).variance, 8)
            0.00018
        """
        from pymodels.data.sample import make_sample
        from pymodels.runtime.filter import carry_forward, needs_of

        needs, clock = needs_of(self._dynamics.parts), self._dynamics.state.clock
        news = (*self._dynamics.scheduled, *as_events(events))
        sample = make_sample(
            needs, history, returns, observed, rate, dividend, days_per_year, clock, known, news
        )
        return Process(
            carry_forward(self._dynamics.at_rates(rate, dividend), sample.after(self.date), as_events(events))
        )

    def persistence(self, measure: Measure = "P") -> float:
        """How much of a lasting rise in the variance is left a day later. Below 1, the variance reverts.

        It is measured on the scale on which the recursion is linear: the variance for GARCH, the
        volatility for threshold GARCH, the log for EGARCH. With several components it is the slowest one's.

        Args:
            measure: "P" for the physical measure, or "Q" for the risk-neutral one.

        Examples:
            >>> import pymodels as pm
            >>> garch = pm.get_model("garch")
            >>> process = garch.specify({"omega": 2e-6, "alpha": 0.1, "beta": 0.85, "lam": 0.2})
            >>> round(process.persistence("P"), 6), round(process.persistence("Q"), 6)
            (0.95, 0.954)
        """
        check_measure(measure)
        return stationarity.persistence(self._dynamics.under(measure), measure)

    def forecast(self, days: int, measure: Measure = "P") -> Floats:
        """The expected daily variance of each of the next days, with the events that the fit was given.

        It is found by quadrature where the model allows, and simulated otherwise. Where the expectation
        does not exist, as under some log-variance models with fat tails, a warning says what is returned.

        Args:
            days: How many trading days, from tomorrow on.
            measure: "P" for the physical measure, or "Q" for the risk-neutral one.

        Examples:
            >>> import pymodels as pm
            >>> garch = pm.get_model("garch", mean="zero")
            >>> garch.specify({"omega": 1e-5, "alpha": 0.1, "beta": 0.8}, variance=2e-4).forecast(3).round(8)
            array([0.0002  , 0.00019 , 0.000181])
        """
        check_measure(measure)
        return _forecast(self._dynamics.under(measure), whole("days", days), measure)

    def vix(
        self,
        days: int = USUAL_MONTH,
        *,
        days_per_year: float = USUAL_YEAR,
        rate: float | None = None,
        dividend: float | None = None,
    ) -> float:
        """The model's VIX: the root of the annualised mean variance under Q.

        Args:
            days: The horizon in trading days. By default those of 30 calendar days: 21, or 30 for a coin.
            days_per_year: By default that of the data that the process was fitted to.
            rate: Annual and decimal. It matters where the mean equation does not follow the rate, as with
                `mean="constant"`. With neither this nor `dividend`, both are the last that the fit was given.
            dividend: The dividend yield, likewise.

        Returns:
            The volatility in percent a year.

        Examples:
            >>> import pymodels as pm
            >>> round(pm.constant_volatility(0.2).vix(), 6)
            20.0
        """
        clock = self._dynamics.state.clock
        days = clock.steps_in_a_month if isinstance(days, Default) else whole("days", days)
        if not isinstance(days_per_year, Default):
            clock = replace(clock, days_per_year=days_per_year)
        dynamics = self._dynamics.daily(1 / clock.days_per_year)
        if rate is not None or dividend is not None:
            carry = clock.carry(annual_rate("rate", rate or 0.0), annual_rate("dividend", dividend or 0.0))
            dynamics = replace(dynamics, state=replace(dynamics.state, carry=carry))
        variances = _forecast(dynamics, days, "Q")
        return 100 * float(clock.annual_volatility(variances.mean()))

    def density(self, x: "ArrayLike", days: int = 21, measure: Measure = "Q") -> Any:
        """The density of the log return over the next days, with the last rate that the model was given.

        It comes from the transform for a model with one state, and else from smoothed simulation.

        Args:
            x: Log returns, as a number or an array.
            days: Trading days.
            measure: "Q" (risk-neutral) or "P" (physical).

        Examples:
            >>> import pymodels as pm
            >>> round(pm.constant_volatility(0.2).density(-0.02, days=252), 3)
            1.995
        """
        from pymodels.runtime.return_law import density

        check_measure(measure)
        points = numbers("x", x)
        return shaped(density(self._dynamics, points.ravel(), whole("days", days), measure), points.shape)

    def moments(self, days: int = 21, measure: Measure = "Q") -> Mapping[str, float]:
        """The `mean`, `variance`, `skewness` and `kurtosis` (3 if normal) of the coming log return.

        They are those of half a million Sobol paths, so a kurtosis that rare paths carry is understated.

        Args:
            days: Trading days.
            measure: "Q" (risk-neutral) or "P" (physical).

        Examples:
            >>> import pymodels as pm
            >>> round(pm.constant_volatility(0.2).moments(252)["variance"], 4)
            0.04
        """
        from pymodels.runtime.return_law import moments

        check_measure(measure)
        return FrozenDict(moments(self._dynamics, whole("days", days), measure))

    def news_impact(self, z: "ArrayLike") -> Any:
        """The daily variance that follows each shock of the next day, from the present state.

        Args:
            z: Shocks under P, in standard deviations, as a number or an array.

        Examples:
            >>> import pymodels as pm
            >>> garch = pm.get_model("garch", mean="zero")
            >>> process = garch.specify({"omega": 2e-6, "alpha": 0.1, "beta": 0.88}, variance=1e-4)
            >>> (1e4 * process.news_impact([0, 2])).round(2)
            array([0.9, 1.3])
        """
        from pymodels.runtime.return_law import news_impact

        shocks = numbers("z", z)
        return shaped(news_impact(self._dynamics, shocks.ravel()), shocks.shape)

    def quantile(self, level: "ArrayLike", days: int = 1) -> Any:
        """The log return over the next days that is undershot with probability `level`, under P.

        One day is exact. More come from the transform where the model has one state, and else from
        half a million seeded paths.

        Args:
            level: A probability, such as 0.01 for the 99% value at risk, or several.
            days: The horizon in trading days.

        Returns:
            A decimal log return, negative for a loss, in the shape of `level`.

        Examples:
            >>> import pymodels as pm
            >>> round(pm.constant_volatility(0.2).quantile(0.01, days=10), 4)
            -0.0935
        """
        return self._tail("quantile", level, days)

    def shortfall(self, level: "ArrayLike", days: int = 1) -> Any:
        """The expected shortfall: the mean log return below `quantile(level, days)`, under P.

        Args:
            level: A probability, such as 0.025, or several.
            days: The horizon in trading days.

        Returns:
            A decimal log return, negative for a loss, in the shape of `level`.

        Examples:
            >>> import pymodels as pm
            >>> round(pm.constant_volatility(0.2).shortfall(0.025), 4)
            -0.0295
        """
        return self._tail("shortfall", level, days)

    def _tail(self, measure: str, level: "ArrayLike", days: int) -> Any:
        from pymodels.runtime.tails import tails

        levels = probability("level", level)
        found = tails(self._dynamics.under("P").daily(), levels.ravel(), whole("days", days))
        return shaped(getattr(found, measure), levels.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, which `pm.load` reads."""
        from pymodels import schemas

        schemas.write(
            path, self._dynamics.parts, self._market, process=schemas.ProcessRecord.of(self._dynamics)
        )

    def _record(self) -> Record:
        from pymodels.schemas import ProcessRecord

        return {
            "model": self.model,
            "process": ProcessRecord.of(self._dynamics).model_dump(),
            "market": self._market,
        }

    @classmethod
    def _of_record(cls, record: Record) -> Self:
        from pymodels.schemas import ProcessRecord

        return cls(
            ProcessRecord(**record["process"]).dynamics(programs_of(record["model"]).parts),
            record.get("market"),
        )


def _forecast(dynamics: Dynamics, days: int, measure: Measure) -> Floats:
    return np.asarray(dynamics.own_timeline(days).event_variances + forecast(dynamics, days, measure))


# The layers above reach inside a model and a process here alone, which keeps both out of the public surface.


def programs_of(model: Model) -> Programs:
    return programs(model._parts)  # noqa: SLF001


def dynamics_of(given: Any) -> Dynamics:
    """Those of a process, a fit or a calibration."""
    process = getattr(given, "process", given)
    if not isinstance(process, Process):
        raise InputError(
            f"expected a process or a fit, got {given!r:.80}; use pm.fit(...), "
            "pm.get_model(...).specify(...) or pm.constant_volatility(...)"
        )
    return process._dynamics  # noqa: SLF001


def market_of(process: Process) -> Any:
    return process._market  # noqa: SLF001
