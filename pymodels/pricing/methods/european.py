"""What the methods without early exercise share: Greeks from the values of moved contracts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.errors import call
from pymodels.pricing.batch import Batch, stacked
from pymodels.pricing.methods.base import (
    M,
    Pricer,
    Scenario,
    Sensitivities,
)
from pymodels.pricing.methods.estimates import ESTIMATE, GIVEN, derivatives
from pymodels.pricing.runs import runs
from pymodels.runtime.dynamics import Dynamics, Flat
from pymodels.runtime.simulate import pilot_variances

_FIVE_POINTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


class EuropeanPricer(Pricer[M]):
    #: In standard deviations of the log price.
    spot_step: ClassVar[float]
    #: Whether it can drop the price by a cash dividend.
    takes_cash: ClassVar[bool] = False

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if batch.exercise != "european":
            return f"{self.name} has no early exercise; use " + " or ".join(
                map(call, ["pm.Lattice()", "pm.LeastSquares()"])
            )
        if batch.has_cash and not self.takes_cash:
            return f"{self.name} has no cash dividends; use {call('pm.Lattice()')}, or give them as fractions"
        return None

    def starts_from_spot(self, batch: Batch) -> bool:
        """Whether it builds prices from the spot and the dividends. Otherwise it reads only the forward."""
        return False

    def reduced(self, batch: Batch) -> Batch:
        """With dividends in the forwards alone, where that comes to the same."""
        return batch if self.starts_from_spot(batch) else batch.as_european()

    def rows(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[Ints, Floats]]:
        """The positions of some contracts, and their values by row."""
        raise NotImplementedError

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        found = self.estimates(scenarios, orders)
        yield Sensitivities(np.arange(len(scenarios[0].batch)), found, found)

    def estimates(self, scenarios: Sequence[Scenario], orders: int) -> Floats:
        """Only the first scenario gets derivatives."""
        dynamics, batch = scenarios[GIVEN]
        moved: list[Scenario] = []
        if orders > 1 and self.starts_from_spot(batch):
            step: Any = _deviation_of_fixings(dynamics, batch) * self.spot_step
            moved = [Scenario(dynamics, batch.at_spot(1 + k * step) if k else batch) for k in _FIVE_POINTS]
        elif orders > 1:
            step = deviation(dynamics, batch.as_european()) * self.spot_step
            moved = [
                Scenario(dynamics, replace(batch, forward=batch.forward * (1 + k * step)))
                for k in _FIVE_POINTS
            ]
        values = self._by_scenario([*scenarios, *moved])
        found = np.zeros((len(scenarios), orders, *values.shape[1:]))
        found[:, 0] = values[: len(scenarios)]
        if moved:
            around, unit = values[len(scenarios) :], step * batch.market.spot
            found[GIVEN, 1:] = derivatives(_FIVE_POINTS, around, unit)[1:]
        if moved and batch.terms.follows_path:
            doubt = np.zeros_like(found[..., :1, :])
            doubt[GIVEN, 1:, 0] = _roughness(around[:, ESTIMATE], unit)
            found = np.concatenate([found, doubt], axis=-2)
        return found

    def _by_scenario(self, scenarios: Sequence[Scenario]) -> Floats:
        """By scenario, row and contract. Scenarios with the same dynamics and market share their paths."""
        count, found = len(scenarios[0].batch), []
        together: dict[tuple[int, int], list[int]] = {}
        for index, (dynamics, batch) in enumerate(scenarios):
            together.setdefault((id(dynamics), id(batch.market)), []).append(index)
        for members in together.values():
            batch = self.reduced(stacked([scenarios[k].batch for k in members]))
            places = (np.array(members)[:, None] * count + np.arange(count)).ravel()
            found += [(places[at], rows) for at, rows in self.rows(scenarios[members[0]].dynamics, batch)]
        values = np.zeros((max(len(rows) for _, rows in found), len(scenarios) * count))
        for places, rows in found:
            values[: len(rows), places] = rows
        return values.reshape(-1, len(scenarios), count).swapaxes(0, 1)


def _roughness(values: Floats, unit: float) -> Floats:
    """The error in delta and gamma that five values a `unit` apart leave, by how far three of them differ.

    Where the value jumps between them, as at a barrier, the fourth difference is no smaller than the
    second and third, and the error is seven times that gap.
    """
    gap = derivatives(_FIVE_POINTS, values, unit) - derivatives(_FIVE_POINTS[1:-1], values[1:-1], unit)
    second, third, fourth = (np.abs(np.diff(values, order, axis=0)).mean(axis=0) for order in (2, 3, 4))
    return np.asarray(gap[1:] * (1 + 6 * np.minimum(fourth / (second + third + 1e-300), 1) ** 2))


def _deviation_of_fixings(dynamics: Dynamics, batch: Batch) -> float:
    """Between that of the first date ahead and that of the last, for the shortest contract."""
    shortest = batch[[batch.years.argmin()]]
    years = batch.terms.fixings(shortest.timeline(0))[1]
    return float(deviation(dynamics, shortest)[0] * (years[years > 0][0] / years[-1]) ** 0.25)


def deviation(dynamics: Dynamics, batch: Batch) -> Floats:
    """Roughly the standard deviation of the log price at each expiry, without events, and at most 1."""
    found = np.empty(len(batch))
    for at, own, line, group in runs(dynamics, batch):
        variances = np.full(line.count, own.variance)
        if not isinstance(dynamics, Flat):
            pilot = pilot_variances(replace(own, special=()), group.carry, line.count, 256, seed=0)
            variances = np.median(pilot, axis=1)
        found[at] = np.sqrt(np.cumsum(variances * line.shares)[group.steps - 1])
    return np.minimum(found, 1)
