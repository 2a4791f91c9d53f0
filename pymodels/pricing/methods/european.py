"""What the methods without early exercise share: Greeks from the values of moved contracts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.pricing.batch import Batch, stacked
from pymodels.pricing.methods.base import (
    M,
    Pricer,
    Scenario,
    Sensitivities,
)
from pymodels.pricing.methods.estimates import derivatives
from pymodels.pricing.runs import runs
from pymodels.runtime.dynamics import Dynamics, Flat
from pymodels.runtime.simulate import pilot_variances

_FIVE_POINTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


class EuropeanPricer(Pricer[M]):
    #: In standard deviations of the log price.
    spot_step: ClassVar[float]

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if batch.exercise != "european":
            return f"{self.name} has no early exercise; use pm.Lattice() or pm.LeastSquares()"
        if batch.has_cash:
            remedy = "use pm.Lattice() or pm.LeastSquares(), or " if batch.terms.is_vanilla else ""
            return f"{self.name} has no cash dividends; {remedy}give them as fractions"
        return None

    def rows(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[Ints, Floats]]:
        """The positions of some contracts, and their values by row."""
        raise NotImplementedError

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        found = self.estimates(scenarios, orders)
        yield Sensitivities(np.arange(len(scenarios[0].batch)), found, found)

    def estimates(self, scenarios: Sequence[Scenario], orders: int) -> Floats:
        """Of European calls and puts with the scenarios' forwards. Only the first gets derivatives."""
        dynamics, batch = scenarios[0]
        moved: list[Scenario] = []
        if orders > 1:
            step = deviation(dynamics, batch) * self.spot_step
            moved = [
                Scenario(dynamics, replace(batch, forward=batch.forward * (1 + k * step)))
                for k in _FIVE_POINTS
            ]
        values = self._by_scenario([*scenarios, *moved])
        found = np.zeros((len(scenarios), orders, *values.shape[1:]))
        found[:, 0] = values[: len(scenarios)]
        if moved:
            found[0, 1:] = derivatives(_FIVE_POINTS, values[len(scenarios) :], step * batch.market.spot)[1:]
        return found

    def _by_scenario(self, scenarios: Sequence[Scenario]) -> Floats:
        """By scenario, row and contract. Scenarios with the same dynamics and market share their paths."""
        count, found = len(scenarios[0].batch), []
        together: dict[tuple[int, int], list[int]] = {}
        for index, (dynamics, batch) in enumerate(scenarios):
            together.setdefault((id(dynamics), id(batch.market)), []).append(index)
        for members in together.values():
            batch = stacked([scenarios[k].batch for k in members]).as_european()
            places = (np.array(members)[:, None] * count + np.arange(count)).ravel()
            found += [(places[at], rows) for at, rows in self.rows(scenarios[members[0]].dynamics, batch)]
        values = np.zeros((max(len(rows) for _, rows in found), len(scenarios) * count))
        for places, rows in found:
            values[: len(rows), places] = rows
        return values.reshape(-1, len(scenarios), count).swapaxes(0, 1)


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
