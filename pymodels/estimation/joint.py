"""One likelihood of the returns and of market data, and the search for its maximum."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, FrozenDict
from pymodels.compiler.layouts import FilterOutputs
from pymodels.concurrency import cached_property, progress_bar
from pymodels.errors import InputError, NumericalError, muted
from pymodels.estimation.ascent import Free, Height, Peak
from pymodels.estimation.inference import Part
from pymodels.runtime.course import Course
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import Problem
from pymodels.runtime.mean_step import MeanStep
from pymodels.runtime.state import State
from pymodels.runtime.stationarity import rise

if TYPE_CHECKING:
    # It brings in every pricing method, which would double the time to a first fit of returns.
    from pymodels.estimation.market_data import Errors, Observations

PREMIUM = "variance_premium"
_PREMIA = (-0.9, 9.0)
#: Of a derivative, in standard errors of the returns' likelihood; or for the premium, as it stands.
_STEP, _PREMIUM_STEP = 1e-4, 1e-6
#: Between rounds of this many steps, the grids and shocks are laid anew.
_STEPS, _ROUNDS = 25, 12
#: In the log-likelihood: if new grids change the top by less, it stands.
_GAIN = 0.2


@dataclass(frozen=True, eq=False)
class Joint:
    """Its points are the model's parameters and then the variance premium."""

    problem: Problem
    data: Sequence[Observations] = ()
    premium: float = 0.0
    estimates_premium: bool = False
    #: The resting variance that the parameter of the level is set to give.
    target: float | None = None

    def course(self, point: Floats) -> Course:
        params = FrozenDict(zip(self.problem.parts.names, point[:-1].tolist(), strict=True))
        return Course.of(
            self.problem, replace(self.problem.run(params).dynamics, variance_premium=float(point[-1]))
        )

    def near(self, point: Floats) -> list[Errors]:
        return [one.near(self.course(point)) for one in self.data]

    def steps(self, point: Floats, outer: Floats) -> Floats:
        """For each coordinate, toward the inside of its range."""
        slots, sizes = self.problem.parts.slots, np.abs(point[:-1]) + 1e-3
        steps = np.where(np.diag(outer) > 0, _STEP / np.sqrt(np.diag(outer) + 1e-300), np.inf)
        steps = np.minimum(steps, np.where(np.isinf(steps), 1e-6, 1e-4) * sizes)
        return np.append(
            np.where(point[:-1] + steps < [slot.declared.upper for slot in slots], steps, -steps),
            _PREMIUM_STEP,
        )

    def parts(
        self, point: Floats, near: Sequence[Errors], steps: Floats, moving: Sequence[int]
    ) -> list[Part]:
        """With derivatives in the `moving` coordinates."""
        if not self.data:
            return []
        courses, found = (
            [self.course(point + steps * (np.arange(len(point)) == k)) for k in (-1, *moving)],
            [],
        )
        for one, errors_of in zip(self.data, near, strict=True):
            errors, *moved = map(errors_of, courses)
            slopes = np.zeros((len(errors), len(point)))
            slopes[:, moving] = (np.reshape(moved, (-1, len(errors))) - errors).T / steps[list(moving)]
            rows, news, slopes, rho = one.innovations(errors, slopes)
            found.append(Part(one.name, errors, rho, len(self.problem.sample), rows, news, slopes))
        return found

    @cached_property
    def level(self) -> int:
        """The position of the parameter that variance targeting sets."""
        slots = self.problem.parts.slots
        found = [k for k, one in enumerate(slots) if one.part == 0 and one.declared.unit is not None]
        if not found or (self.problem.parts.states and self.problem.programs.structure.branches):
            raise InputError(
                f"no one parameter sets the level of {self.problem.parts.recursion.name}; "
                "leave target_variance out"
            )
        return found[0]

    def targeted(self, point: Floats) -> Floats:
        """With the level at which the mean step returns the target."""
        if self.target is None:
            return point
        from scipy.optimize import newton

        def moved(x: float) -> Floats:
            return np.where(np.arange(len(point)) == self.level, x, point)

        def excess(x: float) -> float:
            params = FrozenDict(zip(self.problem.parts.names, moved(x)[:-1].tolist(), strict=True))
            residuals = self.problem.sample.returns if self.problem.parts.shocks.resamples else None
            dynamics = Dynamics(self.problem.parts, params, State(1.0), residuals=residuals)
            return float(rise(MeanStep(dynamics, "P", "rest", 1025), math.log(cast(float, self.target)))[0])

        start = point[self.level] or 1e-3
        with warnings.catch_warnings(action="ignore"):
            return moved(
                newton(excess, start, x1=1.1 * start, tol=1e-300, rtol=1e-11, maxiter=20, disp=False)
            )

    def height(self, given: Floats, near: Sequence[Errors], free: Sequence[int]) -> Height:
        point, size = self.targeted(given), len(given)
        returns = self.problem.likelihood(point[:-1].tolist())
        steps, is_targeted = self.steps(point, returns.outer_product), self.target is not None
        # How the point, and the margins of the constraints, move with each free coordinate.
        chain, margins = np.eye(size), self._margins(point)
        slopes = np.zeros((size, len(margins)))
        for k in free:
            moved = self.targeted(point + steps * (np.arange(size) == k))
            chain[:, k], slopes[k] = (moved - point) / steps[k], (self._margins(moved) - margins) / steps[k]
        parts = self.parts(point, near, steps, [*free, *([self.level] if is_targeted else [])])
        gradient = np.append(returns.gradient, 0.0) + sum(one.scores.sum(axis=0) for one in parts)
        curvature = np.pad(returns.outer_product, (0, 1)) + sum(one.curvature for one in parts)
        value = returns.value + sum(one.logliks.sum() for one in parts)
        return Height(
            value, chain.T @ gradient, (chain.T @ curvature @ chain).ravel(), margins, slopes.ravel()
        )

    def _margins(self, point: Floats) -> Floats:
        constraints, formula = self.problem.programs.margins
        found = formula.evaluate(point[:-1].tolist(), [], []).ravel() - [
            1e-8 * one.strict for one in constraints
        ]
        if self.target is None:
            return np.asarray(found)
        low, high = self.problem.parts.slots[self.level].declared.search_range(self.target)
        return np.append(found, np.minimum([point[self.level] - low, high - point[self.level]], 1e9))

    def climb(self, values: Sequence[float], free: list[Free], iterations: int) -> tuple[Peak, Self]:
        """From these parameters. Returns where it ended, and itself with the premium found."""
        free = [one for one in free if self.target is None or one.position != self.level]
        free += [Free(len(values), *_PREMIA, False)] * self.estimates_premium
        positions, point = [one.position for one in free], self.targeted(np.append(values, self.premium))
        with (
            progress_bar(None, None if self.data else False) as advance,
            muted(),
            np.errstate(all="ignore"),
        ):

            def height(given: Sequence[float]) -> Height:
                advance()
                try:
                    return self.height(np.array(given), near, positions)
                except NumericalError:
                    return last._replace(value=-np.inf)

            outcome, binding, reached = "iteration limit", list[int](), -np.inf
            for round_ in range(min(_ROUNDS, math.ceil(iterations / _STEPS)) + 1):
                near = self.near(point)
                last = self.height(point, near, positions)
                if (
                    outcome != "iteration limit" and abs(last.value - reached) < _GAIN
                ) or round_ * _STEPS >= iterations:
                    break
                found = _engine.maximize(height, point.tolist(), free, min(_STEPS, iterations))
                point, reached, binding = (
                    self.targeted(np.array(found.parameters)),
                    found.loglik,
                    found.binding,
                )
                outcome = found.outcome
        return Peak(point[:-1].tolist(), last.value, outcome, binding), replace(
            self, premium=float(point[-1])
        )


def scores_of(joint: Joint, params: Mapping[str, float], free: Sequence[int]) -> tuple[Floats, list[Part]]:
    """The returns' scores by day and coordinate, and the market data with theirs."""
    problem, point = joint.problem, np.array([*params.values(), joint.premium])
    steps, scores = (
        joint.steps(point, problem.likelihood(point[:-1].tolist()).outer_product),
        np.zeros((len(problem.sample), len(point))),
    )

    def logliks(moved: Floats) -> Floats:
        outputs = problem.engine.run(problem.parameters(moved[:-1].tolist()), problem.columns(), None).outputs
        return np.asarray(FilterOutputs(*outputs).loglik)

    for k in (k for k in free if k < len(params)):
        # One-sided, to stay within the bounds, and of second order.
        near, far, here = (
            logliks(point + count * steps * (np.arange(len(point)) == k)) for count in (1, 2, 0)
        )
        scores[:, k] = (4 * near - far - 3 * here) / (2 * steps[k])
    with muted():
        return scores, joint.parts(point, joint.near(point), steps, free)
