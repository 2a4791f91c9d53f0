"""The size of scheduled events, by maximum likelihood together with the model's parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pymodels.data.scheduled import Event, with_move
from pymodels.errors import InputError
from pymodels.estimation.result import Fit
from pymodels.estimation.search import Search
from pymodels.runtime.filter import Problem

_LARGEST_MOVE = 0.99
_MOST_ROUNDS = 30
#: In the log-likelihood.
_TOLERANCE = 1e-7


def with_estimated_move(
    problem: Problem,
    events: tuple[Event, ...],
    held: dict[int, float],
    start: dict[int, float],
    iterations: int,
) -> Fit:
    """The fit in which the events without a size share the best one.

    The size rests on a few days and the parameters on all the others, so fitting each in turn is quick.
    """
    sample, is_open = problem.sample, np.isnan(replace(problem, events=events).event_variances)
    if not is_open.any():
        unsized = next(one for one in events if one.move is None)
        raise InputError(
            f"no event without a size, such as {unsized}, falls within the data, so the size cannot be "
            "estimated; add the dates of earlier ones, or give move="
        )
    move = math.sqrt(max(np.mean(sample.returns[is_open] ** 2) - problem.variance, 0))
    move = min(move, _LARGEST_MOVE)
    for _ in range(_MOST_ROUNDS):
        sized = replace(problem, events=with_move(events, move), estimated_move=move)
        fit = Search(sized, held, iterations).run(start)
        move, height = _best_move(sized, events, fit.params)
        if not height > fit.loglik + _TOLERANCE:
            break
        start = dict(enumerate(fit.params.values()))
    return fit


def _best_move(
    problem: Problem, events: tuple[Event, ...], params: Mapping[str, float]
) -> tuple[float, float]:
    """With the log-likelihood there."""
    from scipy.optimize import minimize_scalar

    sample, parameters = problem.sample, problem.parameters(list(params.values()))
    given, with_half = (replace(problem, events=with_move(events, move)).event_variances for move in (0, 0.5))
    counts, others = np.rint(4 * (with_half - given)), problem.columns()[:-1]

    def loss(move: float) -> float:
        value = problem.engine.likelihood(parameters, [*others, given + counts * move**2]).value
        return -value if math.isfinite(value) else 1e300

    # No size above the largest return can be the best.
    largest = min(2 * np.abs(sample.returns[counts > 0]).max() + problem.variance**0.5, _LARGEST_MOVE)
    found = minimize_scalar(loss, bounds=(0, largest), method="bounded", options={"xatol": 1e-7})
    best = min((0.0, float(found.x)), key=loss)
    return best, -loss(best)
