"""The state after each day of a sample, and the model's VIX in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline

from pymodels import _engine
from pymodels.arguments import Floats, FrozenDict, Ints
from pymodels.compiler.likelihood import compile_filter
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.compiler.step import Outcome
from pymodels.errors import NumericalError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import Problem
from pymodels.runtime.forecast import grid_forecasts, shock_variances
from pymodels.runtime.mean_step import MeanStep, product_rule
from pymodels.runtime.simulate import Draws, simulation
from pymodels.runtime.state import Past
from pymodels.runtime.transform import has_transform

#: In the log variance: the spacing of a grid of states, and its reach beyond those that are asked for.
_SPACING, _MARGINS = 0.1, (1.0, 2.5)
_ROUGH_PATHS, _FINE_PATHS = 256, 8192


@lru_cache(maxsize=16)
def _program(parts: Parts, reach: int, events: bool) -> _engine.Filter:
    def report(day: Outcome, lagged: Sequence[Any]) -> list[Any]:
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
        found = None if self.last.programs.structure.has_past else self._linear(rows, days)
        if found is None and self.last.programs.structure.is_markov_in_variance:
            found = self._on_a_grid(rows, days)
        if found is None:
            found = np.array([_simulated(self.after(day), days, is_rough) for day in rows.tolist()])
        return np.asarray(found * shock_variances(self.last, found))

    def _linear(self, rows: Ints, days: int) -> Floats | None:
        """Where the mean step is linear in the state."""
        step, points = MeanStep(self.last, "Q", nodes=1025), self.points[rows]
        if step.compiled.signed:
            return None
        middle, extremes = (
            points[len(points) // 2],
            points[np.append(points.argmin(axis=0), points.argmax(axis=0))],
        )
        expected, slopes = step.slopes(middle, 0.5, 1.0)
        with np.errstate(all="ignore"):
            found = step.following(extremes, 1.0)
        if not (
            np.abs(found - expected - (extremes - middle) @ slopes.T)
            <= 1e-7 * (np.abs(found) + np.abs(expected))
        ).all():
            return None
        # In homogeneous coordinates, a day is one product with a matrix.
        day = np.column_stack([slopes, expected - slopes @ middle])
        moved, weights, total = np.vstack([day[:-1], np.eye(len(middle) + 1)[-1]]), day[-1], 0.0
        for _ in range(days):
            total, weights = total + weights, weights @ moved
        return np.asarray(np.column_stack([points, np.ones(len(points))]) @ total / days)

    def _on_a_grid(self, rows: Ints, days: int) -> Floats:
        """One backward pass serves every day."""
        logs = np.log(self.starts[rows])
        grid = _SPACING * np.arange(
            (logs.min() - _MARGINS[0]) // _SPACING, (logs.max() + _MARGINS[1]) // _SPACING
        )
        means = grid_forecasts(self.last, "Q", np.exp(grid), days - 1, 257)(8.0)
        total = (np.exp(grid) + means.sum(axis=0)) / days * (1 + self.last.variance_premium)
        if not (total > 0).all():
            raise NumericalError(f"the variance of {self.last.name} leaves its range under Q")
        return np.asarray(np.exp(CubicSpline(grid, np.log(total))(logs)))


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
