"""A least-squares problem under inequality constraints, and steps that keep within them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.concurrency import cached_property
from pymodels.errors import NumericalError

#: Steps aim this far inside a constraint, so that its curvature rarely carries them out.
_CLEARANCE = 1e-7
#: For the slopes of what is cheap and smooth.
_DIFFERENCE = 1e-5
_BENDS = 4
#: The most times that rough residuals are made finer.
REFINEMENTS = 2


class Local(NamedTuple):
    """The residuals at a point."""

    residuals: Floats
    #: Those at other points, a row each. They may cost less, and be the less exact the further away.
    near: Callable[[Sequence[Floats]], Floats]
    #: The step for slopes.
    difference: float


@dataclass(frozen=True)
class LeastSquaresProblem:
    """In coordinates where a step of 1 is a large change."""

    around: Callable[[Floats], Local]
    #: Each gives some margins, which are positive where their constraints hold. All but the first are costly.
    constraints: Sequence[Callable[[Floats], Floats]]
    lower: Floats
    upper: Floats
    #: Positive definite: the squared length of a step.
    metric: Floats
    #: Cheap quantities in which the residuals are more nearly linear than in the coordinates.
    shape: Callable[[Floats], Floats] | None = None
    #: Where the residuals start out rough: makes them finer from then on, and best near that point.
    refine: Callable[[Floats], None] | None = None

    def slopes(
        self, function: Callable[[Sequence[Floats]], Floats], x: Floats, value: Floats, step: float
    ) -> Floats:
        """Of a function that gives a row for each of some points."""
        steps = np.where(x + step <= self.upper, step, -step)
        try:
            return np.asarray((function(list(x + np.diag(steps))) - value).T / steps)
        except NumericalError:
            columns = []
        for signed, move in zip(steps, np.diag(steps), strict=True):
            try:
                columns.append((function([x + move])[0] - value) / signed)
            except NumericalError:
                columns.append((value - function([x - move])[0]) / signed)
        return np.column_stack(columns)


class TrialStep(NamedTuple):
    point: Floats
    #: The straight move that it stands for.
    move: Floats


class Steps:
    """Those of one iteration. A constraint's slopes are found only once a step has broken it."""

    def __init__(self, problem: LeastSquaresProblem, x: Floats) -> None:
        self.problem, self.x = problem, x
        self.normals: dict[int, Floats] = {}

    def broken(self, point: Floats, among: Iterable[int]) -> int | None:
        """The first of these constraints that the point breaks. From now on steps allow for it."""
        found = next((k for k in among if not (self.problem.constraints[k](point) > 0).all()), None)
        if found is not None and found not in self.normals:
            self.normals[found] = self._slopes(self.problem.constraints[found], self.x)
        return found

    @property
    def unwatched(self) -> list[int]:
        """Constraints that are costly and have not been broken yet, so that `best` leaves them out."""
        return [k for k in range(1, len(self.problem.constraints)) if k not in self.normals]

    def _slopes(self, function: Callable[[Floats], Floats], x: Floats) -> Floats:
        return self.problem.slopes(
            lambda points: np.array([function(one) for one in points]), x, function(x), _DIFFERENCE
        )

    def inside(self) -> Floats | None:
        """The nearest point to x that breaks no constraint."""
        for index in range(len(self.problem.constraints)):
            self.normals[index] = self._slopes(self.problem.constraints[index], self.x)
        step = self.best(self.x, self.problem.metric, np.zeros(len(self.x)))
        return None if step is None else step.point

    def best(
        self, start: Floats, curvature: Floats, gradient: Floats, *, bent: bool = False
    ) -> TrialStep | None:
        """The step that minimises the quadratic within the linearised constraints, then led back inside."""
        problem, normals, bending = self.problem, dict(self.normals), np.zeros(len(start))
        target, point = start - np.linalg.solve(curvature, gradient), start
        for attempt in range(16):
            if attempt % 4 == 3:
                normals = {index: self._slopes(problem.constraints[index], point) for index in normals}
            found = self._nearest(target, point, curvature, normals)
            if found is None:
                return None
            if bent and attempt == 0:
                bending = self._bent(found) - found
            target = point = found + bending if attempt == 0 else found
            broken = self.broken(point, sorted({0, *normals}))
            if broken is None:
                return TrialStep(point, point - bending - start)
            if broken not in normals:
                return self.best(start, curvature, gradient, bent=bent)
        return None

    def _nearest(
        self, target: Floats, point: Floats, curvature: Floats, normals: dict[int, Floats]
    ) -> Floats | None:
        """To the target, within the bounds and the constraints as linearised at the point."""
        problem, identity = self.problem, np.eye(len(point))
        margins = np.concatenate([[], *(problem.constraints[index](point) for index in normals)])
        rows = np.vstack([*normals.values(), identity, -identity])
        if not (np.isfinite(margins).all() and np.isfinite(rows).all()):
            return None
        # Overshooting a little ends the search for the inside in a few rounds.
        wanted = _CLEARANCE + 0.05 * np.maximum(-margins, 0)
        levels = np.concatenate([margins - wanted, point - problem.lower, problem.upper - point])
        slack, binds = levels + rows @ (target - point), np.isfinite(levels)
        move = _engine.feasible_step(
            curvature.ravel(), np.zeros(len(point)), rows[binds].ravel(), slack[binds]
        )
        return None if move is None else np.asarray((target + move).clip(problem.lower, problem.upper))

    @cached_property
    def _shape_slopes(self) -> Floats:
        assert self.problem.shape is not None
        return self._slopes(self.problem.shape, self.x)

    def _bent(self, end: Floats) -> Floats:
        """The point near `end` whose shape is what a straight step from x promises, by Broyden's method.

        The loss lies along a narrow curved valley, which is nearly straight in the shape.
        """
        problem, point = self.problem, end
        if problem.shape is None:
            return end
        try:
            target = problem.shape(self.x) + self._shape_slopes @ (end - self.x)
            is_free = np.minimum(end - problem.lower, problem.upper - end) > 1e-9
            slopes, miss = self._shape_slopes * is_free, problem.shape(end) - target
            for _ in range(_BENDS):
                if not 1e-6 < miss @ miss < np.inf:
                    break
                move = -np.linalg.solve(slopes.T @ slopes + 0.01 * problem.metric, slopes.T @ miss) * is_free
                moved = (point + move).clip(problem.lower, problem.upper)
                move, missed = moved - point, problem.shape(moved) - target
                if not missed @ missed < miss @ miss:
                    break
                slopes = slopes + np.outer(missed - miss - slopes @ move, move) / (move @ move)
                point, miss = moved, missed
        except (NumericalError, np.linalg.LinAlgError):
            pass
        return point
