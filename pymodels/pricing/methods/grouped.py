"""Lets every method price contracts that start within a day, or that differ in their carry.

A method takes whole steps at one carry. So such contracts are priced in groups that agree on both.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymodels.arguments import Ints
from pymodels.compiler.laws import compile_risk_price
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import Frontier, Pricer, Scenario, Sensitivities, Valuation
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.part_day import with_day_left

#: Carries are as good as equal if, over a contract's life, they move its forward by less than this.
_SAME_FORWARD = 1e-4


def in_groups(pricer: Pricer[Any], dynamics: Dynamics, batch: Batch) -> Pricer[Any]:
    """The pricer itself, unless the batch needs groups."""
    return _Grouped(pricer) if needs_groups(dynamics, batch) else pricer


def needs_groups(dynamics: Dynamics, batch: Batch) -> bool:
    is_needed = batch.has_part_day or (np.ptp(batch.extra_carry) > 0 and _reads_carry(dynamics))
    return bool(dynamics.time.is_daily and is_needed)


class _Grouped(Pricer[Any]):
    def __init__(self, inner: Pricer[Any]) -> None:
        super().__init__(inner.method)
        self.inner, self.bump = inner, inner.bump

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        return self.inner.obstacle(dynamics, batch)

    def value(self, dynamics: Dynamics, batch: Batch) -> Valuation:
        groups = list(groups_of([Scenario(dynamics, batch)]))
        parts = [self.inner.value(*scenario) for _, (scenario,) in groups]
        order = np.argsort(np.concatenate([positions for positions, _ in groups]))
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])[order]
            for name in ("value", "stderr", "european", "exercise_now")
            if getattr(parts[0], name) is not None
        }
        return Valuation(
            **columns,
            paths=max(part.paths for part in parts),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            warnings=tuple(dict.fromkeys(note for part in parts for note in part.warnings)),
            method=next((part.method for part in parts if part.method), None),
        )

    def sensitivities(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        for positions, group in groups_of(scenarios):
            for found in self.inner.sensitivities(group, orders):
                yield replace(found, positions=positions[found.positions])

    def frontiers(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[int, Frontier]]:
        for positions, (scenario,) in groups_of([Scenario(dynamics, batch)]):
            for k, frontier in self.inner.frontiers(*scenario):
                yield int(positions[k]), frontier


def groups_of(scenarios: Sequence[Scenario]) -> Iterator[tuple[Ints, list[Scenario]]]:
    """The positions of each group, and its scenarios in whole steps at its own carry."""
    dynamics, batch = scenarios[0]
    gone = batch.day_gone
    reads_carry, waiting = _reads_carry(dynamics), np.ones(len(batch), bool)
    while waiting.any():
        leader = int(np.argmax(np.where(waiting, batch.years, -1)))
        members = waiting & (gone == gone[leader])
        if reads_carry:
            members &= np.abs(batch.extra_carry - batch.extra_carry[leader]) * batch.years <= _SAME_FORWARD
        waiting &= ~members
        # Scenarios that shared their dynamics still do, and so share their paths.
        started = {id(own): with_day_left(own, 1 - float(gone[leader])) for own, _ in scenarios}
        group = [Scenario(started[id(own)], one[members].in_steps(gone[leader])) for own, one in scenarios]
        yield np.flatnonzero(members), group


def _reads_carry(dynamics: Dynamics) -> bool:
    """Whether the risk price does. Under Duan's mean, the expected return moves with the rate instead."""
    columns = [np.full(2, dynamics.variance), np.array([0.0, 1e-3]), np.zeros(2)]
    return bool(np.ptp(compile_risk_price(dynamics.parts).evaluate(dynamics.values, [], columns)))
