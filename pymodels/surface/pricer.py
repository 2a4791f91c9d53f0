"""Calls and puts read off an anchored surface."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.data.clock import Clock, Time
from pymodels.errors import InputError
from pymodels.pricing.american import Americans
from pymodels.pricing.batch import Batch, stacked
from pymodels.pricing.black import black_value
from pymodels.pricing.dispatch import FromSurface
from pymodels.pricing.methods.base import Pricer, Scenario, Sensitivities
from pymodels.pricing.methods.estimates import ESTIMATE, GIVEN, VALUE, value_of
from pymodels.pricing.terms import Terms
from pymodels.runtime.dynamics import Dynamics
from pymodels.surface.mixtures import LognormalMixture
from pymodels.surface.slices import Slices, total_vols

#: In standard deviations. A market's forward that is further than this from the quotes' gets a warning.
_FORWARD_GAP = 0.05


class SurfacePricer(Pricer[FromSurface]):
    """Early exercise and cash dividends are valued by a tree at each option's own implied volatility.

    A change in a scenario's volatility shifts every implied volatility by as much.
    """

    bump = 1e-2

    def __init__(self, slices: Slices, clock: Clock, growth: Floats) -> None:
        """`growth` is the forward over the spot at each of the slices' expiries; NaN if unknown."""
        super().__init__(FromSurface())
        self.slices, self.clock, self.growth = slices, clock, growth

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if not batch.terms.follows_path:
            return None
        return (
            "a surface has no paths, so it prices calls, puts and digitals, and not a "
            f"{type(batch.contract).__name__}; "
            "price it under the calibrated model, surface.process"
        )

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        dynamics, batch = scenarios[GIVEN]
        if batch.terms.pays_cash:
            width = self.spread_width(batch)
            (both,) = self.evaluate([Scenario(own, as_spreads(one, width)) for own, one in scenarios], orders)
            found = of_spreads(batch, width, both.holding)
            found[GIVEN, VALUE] = found[GIVEN, VALUE].clip(0, batch.discount)
            yield Sensitivities(np.arange(len(batch)), found, found, warnings=both.warnings)
            return
        found = np.zeros((len(scenarios), orders, 1, len(batch)))
        level, vols = dynamics.volatility(batch.days, batch.years, batch.clock), self.vols(batch)
        for index, (changed, moved) in enumerate(scenarios):
            shift = changed.volatility(batch.days, batch.years, batch.clock) - level
            own = vols if moved is batch else self.vols(moved)
            found[index, VALUE, ESTIMATE] = value_at(moved, np.maximum(own + shift, 1e-4))
        for at, mixture in self.laws(batch) if orders > 1 else ():
            derive = _by_trees if _needs_trees(batch) else _exactly
            found[GIVEN, 1:, ESTIMATE, at] = np.transpose(derive(batch[at], mixture))
        european, may_stop = found, batch.is_exercisable
        if batch.exercise != "european":
            european = np.minimum(value_at(replace(batch, terms=Terms()), vols), found)
        is_spent = (batch.intrinsic > 0) & (value_of(found) <= batch.intrinsic * (1 + 1e-12))
        yield Sensitivities(
            np.arange(len(batch)),
            found,
            european,
            may_stop,
            is_spent & may_stop,
            warnings=self._warnings(batch),
            keeps_parity=False,
        )

    def vols(self, batch: Batch) -> Floats:
        """Annual and implied, of unexpired contracts."""
        found = np.empty(len(batch))
        for at, mixture in self.laws(batch):
            found[at] = total_vols(mixture, batch.strike[at] / batch.forward[at])
        return found / np.sqrt(batch.years)

    def spread_width(self, batch: Batch) -> Floats:
        """On each side of a digital's strike, as a share of it. A tree's error needs a wider one."""
        return np.asarray(
            np.minimum(self.vols(batch) * np.sqrt(batch.years), 1) * (0.05 if batch.has_cash else 1e-3)
        )

    def laws(self, batch: Batch) -> Iterator[tuple[Ints, LognormalMixture]]:
        """The positions of each expiry's contracts, and its law."""
        keys = np.column_stack(self._days(batch))
        for key in np.unique(keys, axis=0):
            yield np.flatnonzero((keys == key).all(axis=1)), self.slices.at(*key.tolist())

    def lag(self, clock: Clock) -> Time:
        """From the surface's date to the market's."""
        if clock.today < self.clock.today:
            raise InputError(
                f"the market is of {clock.today} and the surface of {self.clock.today}; "
                "give the market that date, or take the surface from before its update"
            )
        days, years = self.clock.time_left(dates=np.array([clock.now]))
        return Time(float(days[0]), float(years[0]))

    def _days(self, batch: Batch) -> tuple[Floats, Floats]:
        """From the surface's date: the days to each expiry, and those already gone."""
        gone = self.lag(batch.clock).days + batch.since_days
        return (gone + np.maximum(batch.days, 1e-3)).round(6), gone.round(6)

    def _warnings(self, batch: Batch) -> tuple[str, ...]:
        days = self._days(batch)[0]
        nearest = np.abs(days[:, None] - self.slices.days).argmin(axis=1)
        implied = batch.market.spot * self.growth[nearest] ** (batch.days / self.slices.days[nearest])
        deviations = np.sqrt([self.slices.variance(day) for day in self.slices.days])[nearest]
        gaps = (
            np.abs(np.log(batch.forward / implied)) / deviations * np.isclose(days, self.slices.days[nearest])
        )
        if batch.has_own_forward or not (gaps > _FORWARD_GAP).any():
            return ()
        worst = np.argmax(gaps)
        return (
            f"The market gives a forward of {batch.forward[worst]:.6g} at {batch.days[worst]:g} days, where "
            f"the quotes imply {implied[worst]:.6g}. Check the rate and the dividends, or give forward=.",
        )


def as_spreads(digitals: Batch, width: Floats) -> Batch:
    """The calls or puts just below their strikes, followed by those just above."""
    return stacked(
        [replace(digitals, terms=Terms(), strike=digitals.strike * (1 + side * width)) for side in (-1, 1)]
    )


def of_spreads(digitals: Batch, width: Floats, values: Floats) -> Floats:
    """From values of `as_spreads` along the last axis. A digital is their slope, so it follows the smile."""
    below, above = np.split(values, 2, axis=-1)
    return np.asarray(digitals.sign * (below - above) / (2 * width * digitals.strike))


def _needs_trees(batch: Batch) -> bool:
    return batch.exercise != "european" or batch.has_cash


def value_at(batch: Batch, vols: Floats) -> Floats:
    """Of the true contracts, at annual implied volatilities."""
    if _needs_trees(batch):
        return Americans.of(batch).value(vols)
    return black_value(batch, vols * np.sqrt(batch.years))


def _exactly(batch: Batch, mixture: LognormalMixture) -> tuple[Floats, Floats]:
    """Delta and gamma."""
    slope, curvature = mixture.call_derivatives(batch.strike / batch.forward)
    unit = batch.discount * batch.forward / batch.market.spot
    return unit * (slope - (batch.sign < 0)), unit * curvature / batch.market.spot


def _by_trees(batch: Batch, mixture: LognormalMixture) -> tuple[Floats, Floats]:
    trees, values = Americans.of(batch), []
    step = trees.spot * min(0.1 * float(total_vols(mixture, np.ones(1))[0]), 0.1)
    for side in (-1, 0, 1):
        moved = replace(trees, spot=trees.spot + side * step)
        values.append(moved.value(total_vols(mixture, batch.strike / moved.forward) / np.sqrt(batch.years)))
    return (values[2] - values[0]) / (2 * step), (values[2] - 2 * values[1] + values[0]) / step**2
