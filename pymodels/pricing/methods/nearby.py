"""A batch's values at one point of a search, and at points near it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints
from pymodels.errors import LimitError, NumericalError
from pymodels.pricing.batch import Batch, unexpired
from pymodels.pricing.methods.base import Scenario, at_expiry
from pymodels.pricing.methods.estimates import error_of
from pymodels.pricing.methods.on_expiries import Vanillas
from pymodels.pricing.runs import runs
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, simulation
from pymodels.runtime.transform import Horizons, Walk, invert, special_days, start_of, walk_of


class Neighbourhood(NamedTuple):
    value: Floats
    #: By scenario, the values of the same contracts under other dynamics or other sizes of events.
    near: Callable[[Sequence[Scenario]], Floats]
    #: The relative step over which those are smooth.
    difference: float


def by_values(scenario: Scenario, value: Callable[[Scenario], Floats]) -> Neighbourhood:
    """For any method. The step is wide enough to see past the kinks of a simulated payoff."""
    return Neighbourhood(value(scenario), lambda others: np.array([value(one) for one in others]), 1e-3)


def trial_values(dynamics: Dynamics, batch: Batch, draws: Draws) -> Floats:
    """Of European calls and puts by simulation: quick and smooth, without errors or far wings."""
    value = at_expiry(batch)
    for positions, (own,), group in _passes([Scenario(dynamics, batch)]):
        (days, expiry), moneyness = np.unique(group.steps, return_inverse=True), group.strike / group.forward
        options = Vanillas(expiry.tolist(), moneyness, np.where(moneyness > 1, 1.0, -1.0))
        paths = simulation(own, "Q", int(days[-1]), group.carry, draws)
        sums = paths.european(days.tolist(), options, [True] * len(days), None).payoffs.sum(axis=0)
        value[positions] += group.discount * group.forward * sums / draws.paths
    return value


def by_transform(scenario: Scenario, tolerance: float, threads: int) -> Neighbourhood | None:
    """For European calls and puts; None if no grid meets the tolerance.

    Other scenarios are solved on the coarser of this one's two grids, at a fraction of the cost.
    """
    value, passes = at_expiry(scenario.batch), []
    with suppress(NumericalError, LimitError):
        parts = list(_passes([scenario]))
        for positions, (dynamics,), batch in parts:
            passes.append(_Pass(dynamics, batch, tolerance, threads))
            value[positions] += passes[-1].unit * passes[-1].time_value
        is_plain = len(parts) == 1 and parts[0][1][0] is scenario.dynamics

        def near(others: Sequence[Scenario]) -> Floats:
            values = np.tile(value, (len(others), 1))
            if is_plain and all(one.batch is scenario.batch for one in others):
                values[:, parts[0][0]] += passes[0].changes([one.dynamics for one in others])
                return values
            for one, (positions, dynamics, _) in zip(passes, _passes([scenario, *others]), strict=True):
                values[:, positions] += one.changes(dynamics[1:])
            return values

        return Neighbourhood(value, near, 1e-5)
    return None


def _passes(scenarios: Sequence[Scenario]) -> Iterator[tuple[Ints, list[Dynamics], Batch]]:
    """The unexpired contracts that share each pass: their positions, each scenario's dynamics, themselves."""
    (dynamics, everything), *others = scenarios
    live, remaining = unexpired(dynamics, everything)
    for at, own, _, batch in runs(dynamics, remaining) if len(live) else ():
        longest = live[at[[np.argmax(batch.days)]]]
        moved = [runs(one.dynamics, unexpired(one.dynamics, one.batch[longest])[1])[0] for one in others]
        yield live[at], [own, *(run.dynamics for run in moved)], batch


class _Pass:
    def __init__(self, dynamics: Dynamics, batch: Batch, tolerance: float, threads: int) -> None:
        self.carry, self.threads, self.unit = batch.carry, threads, batch.discount * batch.forward
        self.varies = dynamics.varies
        self.log_strike = np.log(batch.strike / batch.forward)
        horizons, allowed = Horizons(), tolerance / self.unit
        self.index, self.horizons = horizons.add(dynamics, batch.steps, allowed), horizons.all
        self.spectrum = _engine.Spectrum(self._walk(dynamics), self.horizons)
        (found,) = invert(self.spectrum, self.index, 0, self.log_strike, 1, wings=True)
        self.time_value, self.error = found[0].clip(0), error_of(found)
        if not (self.error <= 2 * allowed * np.exp(self.log_strike / 2)).all():
            raise NumericalError("the transform cannot meet its tolerance")

    def _walk(self, dynamics: Dynamics) -> Walk:
        return walk_of(dynamics, "Q", self.carry, [start_of(dynamics)], self.threads, self.varies)

    def changes(self, others: Sequence[Dynamics]) -> Floats:
        horizons = [
            [one.through(ahead) for one in self.horizons]
            if ahead or self.horizons[-1].special
            else self.horizons
            for ahead in map(special_days, others)
        ]
        found = self.spectrum.changes(
            [self._walk(one) for one in others], horizons, self.index, self.log_strike
        )
        if not np.isfinite(found).all():
            raise NumericalError("the grid does not hold the state")
        # Where the error hides a value, it hides small changes too.
        found[np.maximum(self.time_value, np.abs(found)) <= self.error] = 0
        return np.asarray(self.unit * np.maximum(found, -0.999 * self.time_value))
