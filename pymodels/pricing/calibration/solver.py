"""Levenberg-Marquardt under inequality constraints, for residuals that are costly to evaluate.

SciPy's least squares takes bounds only, and its constrained methods ignore that the loss is a sum of
squares, which costs them several times the simulations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from pymodels.arguments import Floats
from pymodels.errors import NumericalError

#: Wide enough to see past the kinks of a simulated payoff.
_DIFFERENCE = 1e-3
#: Steps aim this far inside a constraint, so that its curvature rarely carries them out.
_CLEARANCE = 1e-7
#: A smaller share of the loss is not worth a further step.
_TOLERANCE = 1e-3
_NEGLIGIBLE = 1e-9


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

    def feasible_step(self, x: Floats, curvature: Floats, gradient: Floats) -> Floats | None:
        """The point near `x` that minimises the quadratic within the constraints, relinearised as needed."""
        root = np.linalg.cholesky(curvature)
        target, point = x - np.linalg.solve(curvature, gradient), x
        identity, margins = np.eye(len(x)), self.margins(x)
        for _ in range(12):
            rows = np.vstack([self.slopes(self.margins, point, margins, 1e-6), identity, -identity])
            levels = np.concatenate([margins - _CLEARANCE, point - self.lower, self.upper - point])
            shortfall = -(levels + rows @ (target - point))
            move = _least_distance(root, rows[np.isfinite(levels)], shortfall[np.isfinite(levels)])
            if move is None:
                return None
            point = np.clip(target + move, self.lower, self.upper)
            margins = self.margins(point)
            if not np.isfinite(margins).all():
                return None
            if (margins > 0).all():
                return point
            # From here on only the way back inside is sought.
            target = point
        return None


def _least_distance(root: Floats, rows: Floats, least: Floats) -> Floats | None:
    """The shortest `d` in the norm `|root' d|` with `rows @ d >= least`, after Lawson and Hanson."""
    if not np.isfinite(rows).all():
        return None
    if (least <= 0).all():
        return np.zeros(len(root))
    system = np.vstack([solve_triangular(root, rows.T, lower=True), least])
    system /= np.maximum(np.linalg.norm(system, axis=0), 1e-300)
    last = np.eye(len(system))[-1]
    gap = system @ nnls(system, last, maxiter=50 * len(least))[0] - last
    return None if abs(gap[-1]) < 1e-14 else np.asarray(solve_triangular(root.T, -gap[:-1] / gap[-1]))


def minimise(problem: Problem, x: Floats, iterations: int) -> tuple[Floats, bool]:
    """From a feasible start: the best point found, and whether the search came to rest there."""
    residuals, damping, small_gains = problem.residuals(x), 0.0, 0
    for _ in range(iterations):
        loss = float(residuals @ residuals)
        if loss < _NEGLIGIBLE:
            return x, True
        jacobian = problem.slopes(problem.residuals, x, residuals, _DIFFERENCE)
        curvature, gradient = jacobian.T @ jacobian, jacobian.T @ residuals
        damping = max(damping or loss, 1e-12 * np.trace(curvature))
        for attempt in range(1, 9):
            trial = problem.feasible_step(x, curvature + damping * problem.metric, gradient)
            moved = _attempt(problem, trial)
            if trial is not None and moved is not None and moved @ moved < loss:
                break
            damping *= 2 ** (attempt + 1)
        else:
            return x, True
        gain = loss - moved @ moved
        promised = loss - np.sum((residuals + jacobian @ (trial - x)) ** 2)
        damping *= 0.1 if gain > 0.75 * promised else 0.5 if gain > 0.4 * promised else 2.0
        x, residuals = trial, moved
        small_gains = small_gains + 1 if gain < _TOLERANCE * loss else 0
        if small_gains == 2:
            return x, True
    return x, False


def _attempt(problem: Problem, x: Floats | None) -> Floats | None:
    try:
        return None if x is None else problem.residuals(x)
    except NumericalError:
        return None
