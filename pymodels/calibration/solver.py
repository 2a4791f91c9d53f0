"""Levenberg-Marquardt under inequality constraints, for residuals that are costly to evaluate.

SciPy's least squares takes bounds only, and its constrained methods ignore that the loss is a sum of
squares, which costs them several times the evaluations.
"""

from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.calibration.steps import REFINEMENTS, LeastSquaresProblem, Local, Steps
from pymodels.errors import NumericalError

#: A smaller share of the loss is not worth a further step. Bent steps are long, and straight ones creep.
_BENT_TOLERANCE, _STRAIGHT_TOLERANCE = 1e-2, 3e-3
_NEGLIGIBLE = 1e-11
#: A hundredth of a point of volatility, squared. Below it a step may fail from the prices' own error.
_MET = 1e-4
_CORRECTIONS = 3
#: A step that raises the loss by more than this factor is not worth mending.
_FAR_OFF = 4
#: Where finer residuals lead to this share less loss, still finer ones are tried.
_WORTH_REFINING = 0.25
#: A point's own loss may be this much above the last, from the error of each, before it is refused.
_NOISE = 1.02


class _Trial(NamedTuple):
    point: Floats
    loss: float
    #: The share of the promised gain that it delivers.
    delivered: float
    #: Whether even without damping little more is promised.
    is_last: bool


def minimise(problem: LeastSquaresProblem, x: Floats, iterations: int) -> tuple[list[Floats], bool]:
    """From a feasible start: ever better points, and whether the search came to rest at the last."""
    trail, is_at_rest = _descend(problem, x, iterations)
    for _ in range(REFINEMENTS):
        if problem.refine is None or len(trail) > iterations:
            break
        problem.refine(trail[-1])
        before = _loss(problem.around(trail[-1]))
        more, is_at_rest = _descend(problem, trail[-1], iterations + 1 - len(trail))
        trail += more[1:]
        if _loss(problem.around(trail[-1])) > (1 - _WORTH_REFINING) * before:
            break
    return trail, is_at_rest


def _loss(local: Local) -> float:
    return float(local.residuals @ local.residuals)


def _descend(problem: LeastSquaresProblem, x: Floats, iterations: int) -> tuple[list[Floats], bool]:
    trail, here, damping, was_small = [x], problem.around(x), 0.0, False
    tolerance = _STRAIGHT_TOLERANCE if problem.shape is None else _BENT_TOLERANCE
    for _ in range(iterations):
        loss = _loss(here)
        if loss < _NEGLIGIBLE:
            return trail, True
        steps, jacobian = Steps(problem, x), problem.slopes(here.near, x, here.residuals, here.difference)
        damping = max(damping or 0.3 * loss, 1e-12 * float(np.sum(jacobian**2)))
        promises = False
        for attempt in range(1, 7):
            trial = _try(steps, here, jacobian, damping)
            promises = trial is not None and trial.loss < (1 - _BENT_TOLERANCE) * loss
            if trial is not None:
                is_small = trial.loss > (1 - tolerance) * loss
                if is_small and (was_small or trial.is_last):
                    return [*trail, trial.point], True
                if (there := _confirmed(problem, trial.point, loss)) is not None:
                    break
            damping *= 2 ** (attempt + 1)
        else:
            # At a minimum short steps gain nothing. Otherwise a better point lies where none can be priced.
            return trail, loss < _MET or (not promises and bool(np.isfinite(jacobian).all()))
        x, here = trial.point, there
        trail.append(x)
        damping *= 0.25 if trial.delivered > 0.6 else 0.5 if trial.delivered > 0.25 else 2.0
        is_small = is_small or _loss(here) > (1 - tolerance / 2) * loss
        if is_small and was_small:
            return trail, True
        was_small = is_small
    return trail, False


def _confirmed(problem: LeastSquaresProblem, x: Floats, loss: float) -> Local | None:
    try:
        found = problem.around(x)
    except NumericalError:
        return None
    return found if _loss(found) < _NOISE * loss else None


def _try(steps: Steps, here: Local, jacobian: Floats, damping: float) -> _Trial | None:
    """A better point, if this damping finds one.

    Where a step leaves the valley of the loss, further steps on the same slopes lead back into it, each
    for one evaluation where new slopes cost one an unknown.
    """
    metric, residuals = damping * steps.problem.metric, here.residuals
    curvature, loss = jacobian.T @ jacobian + metric, _loss(here)
    point, reached, last, move, best = steps.x, residuals, np.inf, np.zeros(len(steps.x)), None
    for count in range(_CORRECTIONS + 1):
        step = steps.best(point, curvature, jacobian.T @ reached + metric @ move, bent=count == 0)
        if step is None:
            break
        try:
            (reached,) = here.near([step.point])
        except NumericalError:
            reached = np.full(len(residuals), np.inf)
        # Only a point that might be kept, or that is far off, is worth the costly constraints.
        if (
            not loss <= reached @ reached < _FAR_OFF * loss
            and steps.broken(step.point, steps.unwatched) is not None
        ):
            return best or _try(steps, here, jacobian, damping)
        if not reached @ reached < last:
            break
        point, move, last = step.point, move + step.move, float(reached @ reached)
        if count == 0:
            promised = max(loss - float(np.sum((residuals + jacobian @ move) ** 2)), 1e-12 * loss)
            is_last = bool(10 * move @ metric @ move < promised < _BENT_TOLERANCE * loss)
        if last < loss:
            best = _Trial(point, last, (loss - last) / promised, is_last)
        if loss - last > 0.5 * promised or last > _FAR_OFF * loss:
            break
    return best
