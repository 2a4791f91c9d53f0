"""Calls and puts read off an anchored surface."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymodels.arguments import Flags, Floats, Ints
from pymodels.calibration.anchored.marks import Marks, total_vols
from pymodels.calibration.anchored.mixtures import Mixture
from pymodels.data.clock import CALENDAR_DAYS_PER_YEAR, Clock
from pymodels.errors import InputError
from pymodels.pricing.american import Americans
from pymodels.pricing.batch import Batch, unexpired
from pymodels.pricing.black import black_value
from pymodels.pricing.contracts import Option
from pymodels.pricing.dispatch import FromSurface
from pymodels.pricing.methods.base import Pricer, Scenario, Sensitivities, Valuation, at_expiry
from pymodels.runtime.dynamics import Dynamics

#: In standard deviations. A market's forward that is further than this from the quotes' gets a warning.
_FORWARD_GAP = 0.05


class SurfacePricer(Pricer[FromSurface]):
    """Early exercise and cash dividends are valued by a tree at each option's own implied volatility.

    A change in a scenario's volatility shifts every implied volatility by as much.
    """

    bump = 1e-2

    def __init__(self, marks: Marks, clock: Clock, growth: Floats, ahead: float = 0.0) -> None:
        """`growth` is the forward over the spot at each of the marks' expiries; NaN if unknown.

        The marks stand `ahead` trading days after the clock's date.
        """
        super().__init__(FromSurface())
        self.marks, self.clock, self.growth, self.ahead = marks, clock, growth, ahead

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if isinstance(batch.contract, Option):
            return None
        return (
            f"a surface prices calls and puts, not {type(batch.contract).__name__}; "
            "price it under the calibrated model, surface.process"
        )

    def value(self, dynamics: Dynamics, batch: Batch) -> Valuation:
        value, european, (live, rest) = at_expiry(batch), at_expiry(batch), unexpired(dynamics, batch)
        if not len(live):
            return Valuation(value, np.zeros(len(batch)))
        vols = self.vols(rest)
        value[live] = european[live] = value_at(rest, vols)
        if batch.exercise != "european":
            twin = copy.copy(batch.contract)
            vars(twin).update(exercise="european")
            european[live] = np.minimum(value_at(replace(rest, contract=twin), vols), value[live])
        stops = _stops(batch, value)
        return Valuation(value, np.zeros(len(batch)), 0, (), self._cautions(rest), european, stops)

    def sensitivities(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        dynamics, batch = scenarios[0]
        found = np.zeros((len(scenarios), 3, 1, len(batch)))
        level = dynamics.volatility(batch.days, batch.years, batch.clock)
        for index, (changed, moved) in enumerate(scenarios):
            shift = changed.volatility(batch.days, batch.years, batch.clock) - level
            found[index, 0, 0] = value_at(moved, np.maximum(self.vols(moved) + shift, 1e-4))
        for at, mixture in self.laws(batch):
            derive = _by_trees if _needs_trees(batch) else _exactly
            found[0, 1:, 0, at] = np.transpose(derive(batch[at], mixture))
        may_stop = np.full(len(batch), batch.exercise == "american")
        yield Sensitivities(
            np.arange(len(batch)),
            found,
            found,
            may_stop,
            _stops(batch, found[0, 0, 0]),
            warnings=self._cautions(batch),
        )

    def vols(self, batch: Batch) -> Floats:
        """Annual and implied, of unexpired contracts."""
        found = np.empty(len(batch))
        for at, mixture in self.laws(batch):
            found[at] = total_vols(mixture, batch.strike[at] / batch.forward[at])
        return found / np.sqrt(batch.years)

    def laws(self, batch: Batch) -> Iterator[tuple[Ints, Mixture]]:
        """The positions of each expiry's contracts, and its law."""
        keys = np.column_stack(self._days(batch))
        for key in np.unique(keys, axis=0):
            yield np.flatnonzero((keys == key).all(axis=1)), self.marks.at(*key.tolist())

    def _days(self, batch: Batch) -> tuple[Floats, Floats]:
        """From the surface's date and on its calendar: the days to each expiry, and those already gone."""
        clock, lag, life = batch.clock, 0.0, 1 / (1 - batch.elapsed)
        if clock.date is not None:
            if clock.today < self.clock.today:
                raise InputError(
                    f"the market is of {clock.today} and the surface of {self.clock.today}; "
                    "give the market that date, or take the surface from before its update"
                )
            lag = float(self.clock.time_left(dates=np.array([clock.now]))[0][0])
        lag -= self.ahead
        days = lag + batch.days * life
        if batch.contract.expiry is not None and clock.calendar != self.clock.calendar:
            ends = clock.today + np.rint(batch.years * life * CALENDAR_DAYS_PER_YEAR).astype("timedelta64[D]")
            days += replace(clock, calendar=self.clock.calendar).time_left(dates=ends)[0]
            days -= clock.time_left(dates=ends)[0]
        gone = lag + batch.days * (life - 1)
        return np.maximum(days, gone + 1e-3).round(6), gone.round(6)

    def _cautions(self, batch: Batch) -> tuple[str, ...]:
        days = self._days(batch)[0]
        nearest = np.abs(days[:, None] - self.marks.days).argmin(axis=1)
        implied = batch.market.spot * self.growth[nearest] ** (batch.days / self.marks.days[nearest])
        deviations = np.sqrt([self.marks.variance(day) for day in self.marks.days])[nearest]
        gaps = np.abs(np.log(batch.forward / implied)) / deviations * (days == self.marks.days[nearest])
        if batch.contract.forward is not None or not (gaps > _FORWARD_GAP).any():
            return ()
        worst = np.argmax(gaps)
        return (
            f"The market gives a forward of {batch.forward[worst]:.6g} at {batch.days[worst]:g} days, where "
            f"the quotes imply {implied[worst]:.6g}. Check the rate and the dividends, or give forward=.",
        )


def _needs_trees(batch: Batch) -> bool:
    return batch.exercise != "european" or batch.has_cash


def value_at(batch: Batch, vols: Floats) -> Floats:
    """Of the true contracts, at annual implied volatilities."""
    if _needs_trees(batch):
        return Americans.of(batch).value(vols)
    return black_value(batch, vols * np.sqrt(batch.years))


def _stops(batch: Batch, value: Floats) -> Flags:
    is_spent = (batch.intrinsic > 0) & (value <= batch.intrinsic * (1 + 1e-12))
    return is_spent & (batch.exercise == "american")


def _exactly(batch: Batch, mixture: Mixture) -> tuple[Floats, Floats]:
    """Delta and gamma."""
    slope, curvature = mixture.call_derivatives(batch.strike / batch.forward)
    unit = batch.discount * batch.forward / batch.market.spot
    return unit * (slope - (batch.sign < 0)), unit * curvature / batch.market.spot


def _by_trees(batch: Batch, mixture: Mixture) -> tuple[Floats, Floats]:
    trees, values = Americans.of(batch), []
    step = trees.spot * min(0.1 * float(total_vols(mixture, np.ones(1))[0]), 0.1)
    for side in (-1, 0, 1):
        moved = replace(trees, spot=trees.spot + side * step)
        values.append(moved.value(total_vols(mixture, batch.strike / moved.forward) / np.sqrt(batch.years)))
    return (values[2] - values[0]) / (2 * step), (values[2] - 2 * values[1] + values[0]) / step**2
