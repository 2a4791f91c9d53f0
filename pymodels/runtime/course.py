"""The state after each day of a sample, and the model's VIX in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, FrozenDict, Ints
from pymodels.compiler.likelihood import compile_filter
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.compiler.step import TracedStep
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import Problem
from pymodels.runtime.forecast import shock_variances
from pymodels.runtime.mean_step import product_rule
from pymodels.runtime.simulate import Draws, simulation
from pymodels.runtime.state import Past
from pymodels.runtime.transform import has_transform
from pymodels.runtime.vix import mean_variances

_ROUGH_PATHS, _FINE_PATHS = 256, 8192


@lru_cache(maxsize=16)
def _program(parts: Parts, reach: int, events: bool) -> _engine.Filter:
    def report(day: TracedStep, lagged: Sequence[Any]) -> list[Any]:
        return [day.next_variance, *day.next_states.values(), *lagged]

    return compile_filter(parts, programs(parts).structure, [], reach, report, events=events)


@dataclass(frozen=True, eq=False)
class Course:
    """A model's way through a sample."""

    problem: Problem
    #: With the state after the last day.
    last: Dynamics
    #: By day: the next variance and the named states.
    points: Floats
    lagged: Floats

    @classmethod
    def of(cls, problem: Problem, last: Dynamics) -> Self:
        engine = _program(
            problem.parts, problem.programs.structure.reach(len(problem.sample)), bool(problem.events)
        )
        rows = engine.run(problem.parameters(last.values), problem.columns(), None).outputs
        count = 1 + len(problem.parts.states)
        return cls(problem, last, rows[:count].T, rows[count:])

    @property
    def has_one_state(self) -> bool:
        """Whether one number, which `starts` gives, is all that the days differ in."""
        return has_transform(self.last)

    @property
    def starts(self) -> Floats:
        return self.points[:, -1]

    def after(self, day: int) -> Dynamics:
        sample, state, (variance, *named) = self.problem.sample, self.last.state, self.points[day].tolist()
        spans = zip(self.lagged, state.pasts, strict=True)
        pasts = tuple(
            Past(x[max(day + 1 - len(past.recent), 0) : day + 1], past.earlier) for x, past in spans
        )
        if self.problem.parts.known:
            state = replace(state, known=sample[: day + 1].known_ahead, date=sample[: day + 1].last_date)
        named_states = FrozenDict(zip(state.named, named, strict=True))
        state = replace(
            state, variance=variance, named=named_states, previous_return=sample.returns[day], pasts=pasts
        )
        return replace(self.last, state=state)

    def mean_variances(self, rows: Ints, days: int, *, is_rough: bool = False) -> Floats:
        """After each of those days, the mean variance under Q of the next `days`, without events."""
        found = mean_variances(self.last, self.points[rows], days)
        if found is None:
            found = np.array([_simulated(self.after(day), days, is_rough) for day in rows.tolist()])
        return np.asarray(found * shock_variances(self.last, found))


def _simulated(dynamics: Dynamics, days: int, is_rough: bool) -> float:
    """On the same shocks for every day and every trial."""
    draws = (
        Draws(_ROUGH_PATHS, antithetic=True, threads=1)
        if is_rough
        else Draws(_FINE_PATHS, scheme="daily", threads=1)
    )
    paths, channel = (
        simulation(dynamics, "Q", days, dynamics.state.carry, draws, detailed=True),
        dynamics.programs.channels.variance,
    )
    (normals,), weights = product_rule(0, 257)
    exact = None if is_rough else paths.affine_means(normals, weights, channel, days)
    return float(np.mean(exact or paths.means([channel], range(1, days + 1))[0]))
