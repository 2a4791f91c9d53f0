"""Levenberg-Marquardt under inequality constraints, for residuals that are costly to evaluate.

SciPy's least squares takes bounds only, and its constrained methods ignore that the loss is a sum of
squares, which costs them several times the simulations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.errors import NumericalError

#: Wide enough to see past the kinks of a simulated payoff.
_DIFFERENCE = 1e-3
#: Steps aim this far inside a constraint, so that its curvature rarely carries them out.
_CLEARANCE = 1e-7
#: A smaller share of the loss is not worth a further step.
_TOLERANCE = 3e-3
_NEGLIGIBLE = 1e-9
_CORRECTIONS = 3


@dataclass(frozen=True)
class Problem:
    """In coordinates where a step of 1 is a large change."""

    residuals: Callable[[Floats], Floats]
    #: Positive where the constraints hold. Cheap beside the residuals.
    margins: Callable[[Floats], Floats]
    lower: Floats
    upper: Floats
    #: Positive definite: the squared length of a step.
    metric: Floats

    def slopes(self, function: Callable[[Floats], Floats], x: Floats, value: Floats, step: float) -> Floats:
        columns = []
        for k, unit in enumerate(np.eye(len(x))):
            signed = step if x[k] + step <= self.upper[k] else -step
            try:
                columns.append((function(x + signed * unit) - value) / signed)
            except NumericalError:
                columns.append((value - function(x - signed * unit)) / signed)
        return np.column_stack(columns)

    def normals(self, x: Floats) -> Floats:
        """The slopes of the margins."""
        return self.slopes(self.margins, x, self.margins(x), 1e-6)

    def feasible_step(self, x: Floats, curvature: Floats, gradient: Floats, normals: Floats) -> Floats | None:
        """The step that minimises the quadratic within the linearised constraints, then led back inside."""
        target, point = x - np.linalg.solve(curvature, gradient), x
        identity, margins = np.eye(len(x)), self.margins(x)
        for attempt in range(16):
            if attempt % 4 == 3:
                normals = self.normals(point)
            rows = np.vstack([normals, identity, -identity])
            # Overshooting a little ends the search for the inside in a few rounds.
            wanted = _CLEARANCE + 0.05 * np.maximum(-margins, 0)
            levels = np.concatenate([margins - wanted, point - self.lower, self.upper - point])
            slack, binds = levels + rows @ (target - point), np.isfinite(levels)
            move = _engine.feasible_step(
                curvature.ravel(), np.zeros(len(x)), rows[binds].ravel(), slack[binds]
            )
            if move is None:
                return None
            target = point = np.clip(target + move, self.lower, self.upper)
            margins = self.margins(point)
            if not np.isfinite(margins).all():
                return None
            if (margins > 0).all():
                return point
        return None


def minimise(problem: Problem, x: Floats, iterations: int) -> tuple[list[Floats], bool]:
    """From a feasible start: ever better points, and whether the search came to rest at the last."""
    trail, residuals, damping, small_gains = [x], problem.residuals(x), 0.0, 0
    for _ in range(iterations):
        loss = float(residuals @ residuals)
        if loss < _NEGLIGIBLE:
            return trail, True
        jacobian = problem.slopes(problem.residuals, x, residuals, _DIFFERENCE)
        normals = problem.normals(x)
        damping = max(damping or loss, 1e-12 * float(np.sum(jacobian**2)))
        for attempt in range(1, 9):
            found = _step(problem, x, residuals, jacobian, normals, damping)
            if found is not None:
                break
            damping *= 2 ** (attempt + 1)
        else:
            return trail, True
        x, residuals, delivered = found
        trail.append(x)
        damping *= 0.1 if delivered > 0.6 else 0.5 if delivered > 0.25 else 2.0
        small_gains = small_gains + 1 if residuals @ residuals > (1 - _TOLERANCE) * loss else 0
        if small_gains == 2:
            return trail, True
    return trail, False


def _step(
    problem: Problem, x: Floats, residuals: Floats, jacobian: Floats, normals: Floats, damping: float
) -> tuple[Floats, Floats, float] | None:
    """A better point, its residuals, and the share of the promised gain that it delivers.

    The loss lies along a narrow curved valley, which a straight step leaves. Further steps on the same
    slopes lead back into it, each for one simulation where new slopes cost one an unknown.
    """
    curvature = jacobian.T @ jacobian + damping * problem.metric
    loss, promised, best = float(residuals @ residuals), 0.0, None
    point, reached, last = x, residuals, np.inf
    for _ in range(_CORRECTIONS + 1):
        gradient = jacobian.T @ reached + damping * problem.metric @ (point - x)
        proposal = problem.feasible_step(point, curvature, gradient, normals)
        moved = _attempt(problem, proposal)
        if proposal is None or moved is None or moved @ moved >= last:
            break
        promised = promised or max(loss - float(np.sum((residuals + jacobian @ (proposal - x)) ** 2)), 1e-300)
        point, reached, last = proposal, moved, float(moved @ moved)
        if last < loss:
            best = point, reached, (loss - last) / promised
        if loss - last > 0.75 * promised:
            break
    return best


def _attempt(problem: Problem, x: Floats | None) -> Floats | None:
    try:
        return None if x is None else problem.residuals(x)
    except NumericalError:
        return None
