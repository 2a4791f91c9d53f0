"""`pm.greeks`: every method's sensitivities, from slightly changed scenarios on the same paths or grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pymodels.arguments import Floats, FrozenDict, shaped
from pymodels.concurrency import cached_property
from pymodels.errors import InputError, NumericalError, muted, warn
from pymodels.plots.notebook import as_html
from pymodels.pricing.batch import Batch, resolve, unexpired
from pymodels.pricing.contracts import Priced
from pymodels.pricing.hedge import min_variance_delta
from pymodels.pricing.market import Market
from pymodels.pricing.methods.base import (
    Method,
    Scenario,
    Sensitivities,
    at_expiry,
)
from pymodels.pricing.methods.estimates import ESTIMATE, GIVEN, VALUE, error_of
from pymodels.pricing.prices import by_strike, describe_batch
from pymodels.pricing.subject import subject_of
from pymodels.records import Record, Recorded
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.transition import as_flat

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

NAMES = ("value", "delta", "gamma", "vega", "theta", "rho")
#: A payoff on paths may jump, and few paths cross a jump within a narrow change.
_WIDER = 4
_FOUND = (*NAMES, "stderr", "method", "notes")


@dataclass(frozen=True, eq=False, repr=False)
class Greeks(Recorded):
    """The result of `pm.greeks`: floats for one contract, else arrays in the contract's shape.

    Attributes:
        value: The price.
        delta: Its derivative in the spot, with today's variance held.
        gamma: The second derivative.
        vega: Per unit of today's annualised volatility; divide by 100 for a point.
        theta: The change by this time on the next trading day, with the spot and the variance held, times
            the days in a year. At a constant volatility, the derivative per year that passes.
        rho: Per unit of the annual rate.
        stderr: The error of each of these, by name.
        method: What computed them.
        notes: What qualifies them, such as an approximation.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> found = pm.greeks(process, pm.Option("put", 100, days=63), pm.Market(100))
        >>> round(found.delta, 2), round(found.min_variance_delta, 2)
        (-0.44, -0.51)
    """

    value: Any
    delta: Any
    gamma: Any
    vega: Any
    theta: Any
    rho: Any
    stderr: Mapping[str, Any]
    method: Method
    notes: tuple[str, ...]
    _batch: Batch = field(repr=False)
    #: The process or the surface, and the method that was asked for.
    _subject: Any = None
    _asked: Method | None = None

    @cached_property
    def min_variance_delta(self) -> Any:
        """The shares that leave the least variance over the next day, under P and with the state moving.

        It lies below `delta` where a fall raises the volatility. It takes twelve more prices, on first use.
        """
        if self._subject is None:
            raise InputError("these Greeks come from an older release; compute them again with pm.greeks")
        if self._batch.terms.follows_path:
            raise InputError(
                "a contract on the path cannot be revalued from the spot alone; hedge with delta"
            )
        ratios = min_variance_delta(subject_of(self._subject), self._batch, self._asked)
        return shaped(np.where(np.isnan(ratios), np.ravel(self.delta), ratios), self._batch.shape)

    def plot(self) -> "Figure":
        """The value and each Greek by strike, a line for each expiry and type. Needs the `plot` extra."""
        from pymodels.plots.prices import plot_greeks

        return plot_greeks(by_strike(self.to_frame()), NAMES)

    def to_frame(self) -> "pd.DataFrame":
        """A row a contract."""
        import pandas as pd

        values = {name: np.ravel(getattr(self, name)) for name in NAMES}
        errors = {f"{name}_stderr": np.ravel(self.stderr[name]) for name in NAMES}
        return pd.DataFrame({**describe_batch(self._batch), **values, **errors})

    def __repr__(self) -> str:
        table = self.to_frame().iloc[:, : -len(NAMES)]
        return "\n".join([table.to_string(index=False, max_rows=30), *self.notes])

    def _repr_html_(self) -> str:
        return as_html(self.to_frame().iloc[:, : -len(NAMES)], notes=self.notes)

    def _record(self) -> Record:
        found = {name: getattr(self, name) for name in _FOUND}
        terms = {"contract": self._batch.contract, "market": self._batch.market}
        return found | terms | {"subject": self._subject, "asked": self._asked}

    @classmethod
    def _of_record(cls, record: Record) -> Self:
        with muted():
            batch = resolve(record["contract"], record["market"])
        found = {name: record[name] for name in _FOUND}
        return cls(**found, _batch=batch, _subject=record["subject"], _asked=record["asked"])


def greeks(
    process: Any, option: Priced, market: Market | None = None, method: Method | None = None
) -> Greeks:
    """The sensitivities of any contract that `pm.price` takes.

    Args:
        process: A process, a fit, a calibration or an anchored surface.
        option: A `pm.Option` of any exercise, a `pm.Digital`, `pm.Asian`, `pm.Barrier` or `pm.Payoff`.
        market: The spot, the rates and the date; by default those of a calibration or a surface.
        method: By default the one that `pm.price` would use.

    Returns:
        A `pm.Greeks`. Vega and rho are per unit (not per point), and theta is per year.

    Examples:
        >>> import pymodels as pm
        >>> found = pm.greeks(pm.constant_volatility(0.2), pm.Option("call", 100, years=1), pm.Market(100))
        >>> round(found.delta, 4), round(found.vega, 2)
        (0.5398, 39.7)
    """
    subject = subject_of(process)
    dynamics, batch = subject.dynamics, subject.batch(option, market)
    pricer = subject.pricer(batch, method)
    values, errors = np.zeros((2, len(NAMES), len(batch)))
    values[0] = at_expiry(batch)
    if batch.terms.is_vanilla:
        values[1] = batch.sign * np.heaviside(batch.parity, 0.5)
    used = pricer.method
    notes: dict[str, bool] = {}
    live, remaining = unexpired(dynamics, batch)
    if len(live):
        bumps = _Bumps(dynamics, remaining, pricer.bump * (_WIDER if batch.terms.follows_path else 1))
        for found in pricer.evaluate(bumps.scenarios, 3):
            rows = bumps.differences(found)
            values[:, live[found.positions]], errors[:, live[found.positions]] = rows[:, 0], error_of(rows)
            notes |= dict.fromkeys(found.notes, False) | dict.fromkeys(found.warnings, True)
            used = found.method or used
    if not np.isfinite([values, errors]).all():
        raise NumericalError(
            "the Greeks overflowed; check the units of the spot, the strike and the variance"
        )
    is_noise = (errors > np.abs(values) / 3) & (errors > 1e-7 * np.abs(values[VALUE]))
    if batch.terms.follows_path and is_noise[1:].any():
        names = ", ".join(np.array(NAMES[1:])[is_noise[1:].any(axis=1)])
        notes[f"The error is large beside the estimate of {names}, as where a payoff jumps; see stderr."] = (
            False
        )
    for message in filter(notes.get, notes):
        warn(message)
    value, delta, gamma, vega, theta, rho = (shaped(row + 0.0, batch.shape) for row in values)
    stderr = FrozenDict({name: shaped(row, batch.shape) for name, row in zip(NAMES, errors, strict=True)})
    return Greeks(value, delta, gamma, vega, theta, rho, stderr, used, tuple(notes), batch, process, method)


class _Bumps:
    """The scenarios: as given; volatility up and down; the rate up and down; later, and perhaps earlier."""

    def __init__(self, dynamics: Dynamics, batch: Batch, size: float) -> None:
        dynamics, self.batch = as_flat(dynamics) or dynamics, batch
        follows_path = batch.terms.follows_path
        self.vol_step = size * dynamics.volatility(batch.days, batch.years, batch.clock)
        # Small beside the volatility, so that the forward moves by a small share of a standard deviation.
        self.rate_step = size * min(0.02, self.vol_step.min() / size / np.sqrt(batch.years.max()))
        if dynamics.time.is_daily:
            days, years = batch.time_of(1)
            # What expires by then is worth its payoff, and stays as it is in the scenario.
            self.expires, self.time_step = (
                batch.days <= days + 1e-9,
                np.full(len(batch), 1 / batch.clock.days_per_year),
            )
            times = [batch.later(days * ~self.expires, years * ~self.expires)]
            if follows_path:
                # Only paths tell what it pays, so it keeps an instant.
                days, years = (
                    np.minimum(x, (1 - 1e-7) * own) for x, own in ((days, batch.days), (years, batch.years))
                )
                self.expires, times = np.zeros(len(batch), bool), [batch.later(days, years)]
        else:
            self.expires, self.time_step = np.zeros(len(batch), bool), batch.years * size / 10
            for at, line in batch.timelines if follows_path else ():
                ahead = batch.terms.fixings(line)[1]
                self.time_step[at] = np.minimum(self.time_step[at], ahead[ahead > 0][0] / 2)
            times = [batch.later(np.zeros(len(batch)), side * self.time_step) for side in (1, -1)]
        self.may_stop = times[0].is_exercisable
        self.scenarios = [
            Scenario(dynamics, batch),
            *(Scenario(dynamics.scaled(1 + side * size), batch) for side in (1, -1)),
            *(Scenario(dynamics, batch.at_rate(side * self.rate_step)) for side in (1, -1)),
            *(Scenario(dynamics, one) for one in times),
        ]

    def differences(self, found: Sensitivities) -> Floats:
        """By name, row and contract."""
        at, (value, delta, gamma) = found.positions, found.holding[GIVEN]
        _, wilder, calmer, dearer, cheaper, later, *earlier = found.holding[:, VALUE]
        batch, exact = self.batch[at], np.eye(len(value), 1)
        payoff = exact * batch.paid(batch.market.spot)
        if earlier:
            change = (later - earlier[0]) / 2
        else:
            stops = self.expires[at] | (self.may_stop[at] & (later[ESTIMATE] < payoff[ESTIMATE]))
            change = np.where(stops, payoff, later) - value
        vega, rho = (wilder - calmer) / (2 * self.vol_step[at]), (dearer - cheaper) / (2 * self.rate_step)
        rows = np.array([value, delta, gamma, vega, change / self.time_step[at], rho])
        rows[0, ESTIMATE] = found.values(batch)[0]
        # The value is convex in the spot, so what lies below zero is error. A cash dividend, which
        # stops at a price of zero, can truly bend a put the other way.
        if batch.terms.is_vanilla and not batch.has_cash:
            rows[2, ESTIMATE] = np.maximum(rows[2, ESTIMATE], 0)
        exercised = np.zeros_like(rows)
        exercised[0], exercised[1] = payoff, exact * batch.sign
        return np.where(found.exercise_now, exercised, rows)
