"""What the methods with early exercise share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymodels.arguments import Flags, Floats, Ints
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import (
    M,
    Pricer,
    Scenario,
    Sensitivities,
)
from pymodels.pricing.methods.estimates import value_of
from pymodels.pricing.schedule import SOONEST, Schedule
from pymodels.runtime.dynamics import Dynamics


class ExercisePricer(Pricer[M]):
    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if not batch.terms.is_vanilla:
            return f"{self.name} prices calls and puts only; leave the method out"
        return None


def expiries(scenarios: Sequence[Scenario]) -> Iterator[tuple[Ints, list[Schedule]]]:
    """The positions of contracts that share a life, and that life in each scenario."""
    for positions in scenarios[0].batch.expiry_groups():
        yield positions, [scenario.batch.schedule(positions[0]) for scenario in scenarios]


def decided(found: Sensitivities, batch: Batch) -> Sensitivities:
    """With exercise today wherever it pays at least as much as holding."""
    # A dividend that is due at once comes `SOONEST` later, and the interest until then is no reason to wait.
    best = np.maximum(value_of(found.holding), value_of(found.european)) - SOONEST * batch.strike
    return replace(found, exercise_now=found.may_stop & (batch.intrinsic > 0) & (batch.intrinsic >= best))


def may_stop(schedule: Schedule, sign: Floats) -> Flags:
    # With a dividend ahead but no cost to waiting, a call is held until just before it.
    is_due = any(one.years == 0 for one in schedule.line.dividends)
    can_wait = schedule.exercise == "american" and not is_due
    call, put = (schedule.waiting_costs(side) if can_wait else schedule.is_early(side) for side in (1, -1))
    return np.asarray(schedule.starts_today & np.where(sign > 0, call, put))


def shortfall(error: float, tolerance: float) -> tuple[str, ...]:
    """The warning of a lattice that can be refined no further."""
    if error <= tolerance:
        return ()
    return (
        f"The lattice stopped at its finest grid with an error of {error:.2g}, "
        f"above the tolerance of {tolerance:.2g}; raise the tolerance.",
    )
