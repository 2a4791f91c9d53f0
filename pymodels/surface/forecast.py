"""Later implied volatilities from one date's smiles, a model, and what has happened since."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from pymodels.arguments import Floats, Ints
from pymodels.concurrency import cached_property
from pymodels.pricing.batch import resolve
from pymodels.pricing.black import implied
from pymodels.pricing.contracts import Option
from pymodels.pricing.dispatch import choose
from pymodels.pricing.market import Market
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.runtime.dynamics import Dynamics
from pymodels.surface.drivers import PRIOR, ExpiryChange, Features
from pymodels.surface.events import Scheduled, variance_between
from pymodels.surface.smiles import Smile, smile_of

#: Where a model's smile is read, in standard deviations.
_NODES = np.array([-4.0, -3.0, -2.0, -1.3, -0.6, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0])
#: Below this share of the deviation, a simulated time value is mostly noise.
_LEAST_VALUE = 2e-4


@dataclass(frozen=True, eq=False)
class Curve:
    """A model's log volatilities at some points of one expiry."""

    moneyness: Floats
    log_vols: Floats

    def at(self, moneyness: Floats) -> Floats:
        """Flat beyond the points."""
        if len(self.moneyness) < 2:
            return np.full(len(moneyness), self.log_vols.sum())
        return np.asarray(self._spline(np.clip(moneyness, *self.moneyness[[0, -1]])))

    @cached_property
    def _spline(self) -> PchipInterpolator:
        return PchipInterpolator(self.moneyness, self.log_vols)


# Hedges and risk ask for the same curves at every spot.
@lru_cache(maxsize=8)
def model_curves(
    dynamics: Dynamics, expiries: tuple[tuple[float, ...], ...], simulation: MonteCarlo
) -> list[Curve]:
    """Each expiry is its trading days, about its variance without events, and the events' variance."""
    days, ordinary, events = np.array(expiries).T
    deviations = np.sqrt(ordinary)
    # A life with a part of a day takes the shape of the nearest whole one.
    whole = np.rint(days).clip(1)
    moneyness = (deviations * np.sqrt(whole / days))[:, None] * _NODES
    option = Option(np.where(moneyness < 0, "put", "call"), np.exp(moneyness), days=whole[:, None])
    batch = resolve(option, Market(1.0))
    found = choose(dynamics, batch, None, simulation).value(dynamics, batch)
    variances = (implied(batch, found.value) ** 2 * batch.years).reshape(moneyness.shape) * (days / whole)[
        :, None
    ]
    is_sound = (found.value > 5 * found.stderr).reshape(moneyness.shape) & np.isfinite(variances)
    is_sound &= found.value.reshape(moneyness.shape) > _LEAST_VALUE * deviations[:, None]
    stretch = np.sqrt((1 + events / deviations**2) * days / whole)
    return [
        Curve(points[sound] * factor, np.log(variance[sound] + extra) / 2)
        for points, variance, sound, extra, factor in zip(
            moneyness, variances, is_sound, events, stretch, strict=True
        )
    ]


@lru_cache(maxsize=64)
def _moved_by_model(smile: Smile, before: Curve, after: Curve) -> Callable[[Floats], Floats] | None:
    """The model's new smile plus its old error, at the same number of standard deviations."""
    if not (0 in before.moneyness and 0 in after.moneyness):
        return None
    ratio = float(
        np.exp(
            np.interp(0, before.moneyness, before.log_vols) - np.interp(0, after.moneyness, after.log_vols)
        )
    )
    then = after.moneyness * ratio
    shared = (then >= before.moneyness[0]) & (then <= before.moneyness[-1])
    change = Curve(after.moneyness[shared], after.log_vols[shared] - before.at(then[shared]))
    return lambda moneyness: smile.smooth(moneyness * ratio) + change.at(moneyness)


class Contracts(NamedTuple):
    """As they stand on the later date."""

    days: Floats
    years: Floats
    forward: Floats
    strike: Floats


class Elapsed(NamedTuple):
    """What has passed since the quotes."""

    days: float
    years: float
    log_return: float
    #: The model after it; None to do without one.
    dynamics: Dynamics | None


class Forecast(NamedTuple):
    """A row a contract."""

    #: The log volatility under the sticky-strike rule, and the drivers of its change.
    sticky: Floats
    drivers: Floats

    def log_vols(self, weights: Mapping[str, float]) -> Floats:
        moves: Floats = (self.drivers * [weights.get(name, 0.0) for name in PRIOR]).sum(axis=1)
        return self.sticky + moves


@dataclass(frozen=True, eq=False)
class Anchor:
    """The market and the model on a quote date."""

    #: In the order of their days, and with the variance of the events.
    smiles: Sequence[Smile]
    events: Sequence[Scheduled]
    #: Daily log returns up to the quotes.
    returns: Floats
    dynamics: Dynamics
    simulation: MonteCarlo

    @cached_property
    def features(self) -> Features:
        return Features(self.smiles, self.returns)

    def curves(self, smiles: Sequence[Smile]) -> list[Curve]:
        """The model's, on the quote date."""
        expiries = [
            (one.days, one.deviation**2 * (1 - one.event_share), one.deviation**2 * one.event_share)
            for one in smiles
        ]
        return model_curves(self.dynamics, tuple(expiries), self.simulation)

    def forecast(self, contracts: Contracts, since: Elapsed) -> Forecast:
        groups = _alike(contracts)
        smiles, moves = zip(*(self._expiry(contracts, at[0], since) for at in groups), strict=True)
        by_model: list[Callable[[Floats], Floats] | None] = [None] * len(groups)
        if since.dynamics is not None:
            parts = [np.multiply(m.parts(s), s.deviation**2) for s, m in zip(smiles, moves, strict=True)]
            expiries = tuple((move.days, *own) for move, own in zip(moves, parts, strict=True))
            after = model_curves(since.dynamics, expiries, self.simulation)
            by_model = list(map(_moved_by_model, smiles, self.curves(smiles), after))
        count = len(contracts.days)
        found = Forecast(np.empty(count), np.empty((count, len(PRIOR))))
        for at, smile, move, moved in zip(groups, smiles, moves, by_model, strict=True):
            moneyness = np.log(contracts.strike[at] / contracts.forward[at])
            found.sticky[at] = sticky = move.sticky(smile, moneyness)
            model = np.zeros(len(at)) if moved is None else moved(moneyness) - sticky
            found.drivers[at] = self.features.drivers(smile, move, moneyness, model)
        return found

    def _expiry(self, contracts: Contracts, position: int, since: Elapsed) -> tuple[Smile, ExpiryChange]:
        days, years, forward = (float(column[position]) for column in contracts[:3])
        then = days + since.days
        smile = smile_of(
            self.smiles,
            then,
            years + since.years,
            forward * np.exp(-since.log_return),
            variance_between(self.events, 0, then),
        )
        left = variance_between(self.events, since.days, then)
        return smile, ExpiryChange(
            days, years, left, since.log_return, float(np.log(forward / smile.forward))
        )


def _alike(contracts: Contracts) -> list[Ints]:
    """The positions of the contracts that share an expiry and a forward."""
    columns = np.array([contracts.forward, contracts.years, contracts.days])
    order = np.lexsort(columns)
    return np.split(order, 1 + np.flatnonzero(np.diff(columns[:, order]).any(axis=0)))
