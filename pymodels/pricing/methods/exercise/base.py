"""What the methods with early exercise share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymodels.arguments import Flags, Floats, Ints
from pymodels.pricing.batch import Batch, unexpired
from pymodels.pricing.contracts import Option
from pymodels.pricing.methods.base import (
    M,
    Pricer,
    Scenario,
    Sensitivities,
    Valuation,
    at_expiry,
)
from pymodels.pricing.schedule import Schedule
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.moments import as_flat


class ExercisePricer(Pricer[M]):
    """Its value is that of its sensitivities in one scenario."""

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if not isinstance(batch.contract, Option):
            return f"{self.name} prices calls and puts only; leave the method out"
        return None

    def value(self, dynamics: Dynamics, batch: Batch) -> Valuation:
        value, european, stderr = at_expiry(batch), at_expiry(batch), np.zeros(len(batch))
        if batch.exercise == "american":
            value = np.maximum(value, batch.intrinsic)
        exercise_now, used = value > 0, 0
        notes: dict[str, None] = {}
        alarms: dict[str, None] = {}
        live, remaining = unexpired(dynamics, batch)
        for found in self.sensitivities([Scenario(dynamics, remaining)], 1) if len(live) else ():
            at = live[found.positions]
            value[at], stderr[at], european[at] = found.values(remaining[found.positions])
            exercise_now[at], used = found.exercise_now, max(used, found.paths)
            notes |= dict.fromkeys(found.notes)
            alarms |= dict.fromkeys(found.warnings)
        return Valuation(value, stderr, used, tuple(notes), tuple(alarms), european, exercise_now)


def expiries(scenarios: Sequence[Scenario]) -> Iterator[tuple[Ints, list[Schedule]]]:
    """The positions of contracts that share a life, and that life in each scenario."""
    for positions in scenarios[0].batch.alike():
        yield positions, [scenario.batch.schedule(positions[0]) for scenario in scenarios]


def decided(found: Sensitivities, batch: Batch) -> Sensitivities:
    """With exercise today wherever it pays at least as much as holding."""
    best = np.maximum(found.holding[0, 0, 0], found.european[0, 0, 0])
    return replace(found, exercise_now=found.may_stop & (batch.intrinsic > 0) & (batch.intrinsic >= best))


def may_stop(schedule: Schedule, sign: Floats) -> Flags:
    # With a dividend ahead but no cost to waiting, a call is held until just before it.
    is_american = schedule.exercise == "american"
    call, put = (schedule.waiting_costs(side) if is_american else schedule.is_early(side) for side in (1, -1))
    return np.asarray(schedule.starts_today & np.where(sign > 0, call, put))


def annual_volatility(scenario: Scenario, schedule: Schedule) -> float:
    """Under Q, of a model whose volatility is constant."""
    flat, days = as_flat(scenario.dynamics) or scenario.dynamics, schedule.days - scenario.batch.head_start
    return float(flat.volatility(days, schedule.years, scenario.batch.clock))
