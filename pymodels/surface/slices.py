"""A law of the price for every expiry, free of arbitrage, through one date's smiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.concurrency import cached_property
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.forecast import forecast
from pymodels.surface.events import Scheduled, variance_between
from pymodels.surface.forecast import Curve
from pymodels.surface.mixtures import (
    CERTAIN,
    LognormalMixture,
    Targets,
    atoms_for,
    fit_mixture,
    time_values,
)
from pymodels.surface.smiles import Smile, unit_vega

#: Where a mixture's smile is sampled, in standard deviations.
SAMPLES = 3 * np.sinh(np.linspace(-1.7, 1.2, 59))


def total_vols(mixture: LognormalMixture, strikes: Floats) -> Floats:
    """Implied. Where the time value is lost to rounding, that of the lognormal part."""
    found = _engine.black_implied_vol(strikes, mixture.time_value(strikes), np.where(strikes < 1, -1.0, 1.0))
    return np.asarray(np.fmax(found, mixture.width))


def fit_mixtures(smiles: Sequence[Smile], curves: Sequence[Curve] | None = None) -> list[LognormalMixture]:
    """One for each smile. Beyond the quotes, they take the shape of the model's `curves`."""
    found = [CERTAIN]
    for index, smile in enumerate(smiles):
        atoms = atoms_for(smile.deviation, smile.moneyness, found[-1])
        grid = np.log(atoms)
        guide = smile.smooth(grid)
        if curves is not None:
            guide = guide + curves[index].at(grid) - curves[index].at(smile.quoted(grid))
        # A guess must not force a later expiry above its quotes.
        for later in smiles[index + 1 :]:
            guide = np.where(later.quoted(grid) == grid, np.minimum(guide, later.smooth(grid)), guide)
        leeway = 0.05 * unit_vega(grid, guide) + 1e-3 * smile.deviation
        strikes, oddity = np.exp(smile.moneyness), smile.residual(smile.moneyness) / smile.noise
        values = time_values(strikes, np.exp(smile.log_vols))
        found.append(
            fit_mixture(
                atoms,
                float(np.exp(np.interp(0, grid, guide))),
                Targets(strikes, values, smile.tolerances, 1 / (1 + oddity**2 / 9)),
                Targets(atoms, time_values(atoms, np.exp(guide)), leeway, np.ones(len(atoms))),
                found[-1],
            )
        )
    return found[1:]


def sampled(smile: Smile, mixture: LognormalMixture) -> Smile:
    """The expiry as if it were densely quoted at the mixture's prices."""
    deviation = float(total_vols(mixture, np.ones(1))[0])
    moneyness = deviation * SAMPLES
    moneyness = moneyness[mixture.time_value(np.exp(moneyness)) > 1e-6 * deviation]
    log_vols = np.log(total_vols(mixture, np.exp(moneyness)))
    return replace(smile, moneyness=moneyness, log_vols=log_vols, spreads=np.zeros(len(moneyness)))


@lru_cache(maxsize=16)
def _expected_variance(dynamics: Dynamics, days: int) -> Floats:
    """Under Q, up to each day from 0 on."""
    return np.append(0.0, np.cumsum(forecast(dynamics, days, "Q")))


@dataclass(frozen=True, eq=False)
class Slices:
    """Mixtures at some expiries. The model's expected variance and the events fill in the days between."""

    days: Floats
    mixtures: Sequence[LognormalMixture]
    events: Sequence[Scheduled]
    dynamics: Dynamics

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """Today and the expiries: their days, and their total variances at the money."""
        variances = [total_vols(mixture, np.ones(1))[0] ** 2 for mixture in self.mixtures]
        return np.append(0.0, self.days.round(6)), np.maximum.accumulate([0.0, *variances])

    def variance(self, day: float) -> float:
        """Total, at the money. Past the last expiry, an ordinary day adds what one did on average before."""
        days, variances = self._knots
        if day in days:
            return float(variances[np.searchsorted(days, day)])
        is_past, after = day > days[-1], min(int(np.searchsorted(days, day)), len(days) - 1)
        before = 0 if is_past else after - 1
        first, last, step = days[before], days[after], variances[after] - variances[before]
        events = variance_between(self.events, first, last)
        scheduled = min(events, 0.9 * step)
        if is_past:
            later = variance_between(self.events, last, day)
            return float(step + (step - scheduled) * (day / last - 1) + later)
        model = _expected_variance(self.dynamics, math.ceil(days[-1]))
        low, middle, high = np.interp([first, day, last], np.arange(len(model)), model)
        within = variance_between(self.events, first, day) * scheduled / events if events else 0.0
        return float(variances[before] + (step - scheduled) * (middle - low) / (high - low) + within)

    def at(self, day: float, waited: float = 0.0) -> LognormalMixture:
        """The law on that day, once some days have been `waited` with no news."""
        if waited:
            left = max(1 - self.variance(waited) / self.variance(day), 1e-6)
            return CERTAIN.toward(self.at(day), np.sqrt(left))
        days, variances = self._knots
        mixtures, after = [CERTAIN, *self.mixtures], int(np.searchsorted(days, day))
        if after == len(days):
            return mixtures[-1].stretched(np.sqrt(self.variance(day) / variances[-1]))
        if days[after] == day:
            return mixtures[after]
        low, high = np.sqrt(variances[after - 1 : after + 1])
        share = (np.sqrt(self.variance(day)) - low) / (high - low) if high > low else 0.0
        return mixtures[after - 1].toward(mixtures[after], float(np.clip(share, 0, 1)))
