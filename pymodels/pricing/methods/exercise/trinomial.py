"""The lattice at a constant volatility: a trinomial tree for each option, refined until its values settle."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.errors import LimitError
from pymodels.pricing.american import Americans
from pymodels.pricing.methods.base import Frontier, Scenario, Sensitivities
from pymodels.pricing.methods.estimates import GIVEN, VALUE, error_of
from pymodels.pricing.methods.exercise.base import decided, shortfall

#: Nodes in a standard deviation. From one to the next, the error shrinks about four times.
_RESOLUTIONS = 2.5 * 1.6 ** np.arange(10)
#: As shares of the spot: the default tolerance, and the usual error at the third resolution.
_TOLERANCE, _THIRD_ERROR = 5e-7, 6e-6
_BOUNDARY_RESOLUTION = 16.0
#: The error in each order of derivative, as a multiple of the last change from one tree to the next.
_ERROR_LEFT = np.array([0.7, 1.0, 1.5])


def evaluate(scenarios: Sequence[Scenario], tolerance: float | None, threads: int) -> Iterator[Sensitivities]:
    """Each option leaves at the resolution that is enough for it, which all its scenarios then share."""
    (batch, jobs) = scenarios[GIVEN].batch, [_trees(one, threads) for one in scenarios]
    tolerance = tolerance or _TOLERANCE * batch.market.spot
    first = min(max(int(math.log(_THIRD_ERROR * batch.market.spot / tolerance, 4)), 0), len(_RESOLUTIONS) - 3)
    waiting, (trees, vols) = np.arange(len(batch)), jobs[GIVEN]
    solved = [_layers(trees.valued(vols, one)) for one in _RESOLUTIONS[first : first + 2]]
    estimates, stops = np.zeros((2, len(scenarios), 3, 3, len(batch))), np.zeros(len(batch), bool)
    for level in range(first + 2, len(_RESOLUTIONS)):
        found = trees[waiting].valued(vols[waiting], _RESOLUTIONS[level])
        solved, stops[waiting] = [*solved[-2:], _layers(found)], found.may_stop
        estimates[:, GIVEN][..., waiting] = rows = _with_errors(*solved)
        errors = error_of(rows[:, VALUE]).max(axis=0)
        is_done = (errors <= tolerance) | (level == len(_RESOLUTIONS) - 1)
        done = waiting[is_done]
        for scenario, (others, their_vols) in enumerate(jobs[1:], 1):
            resolutions = _RESOLUTIONS[level - 2 : level + 1]
            levels = (_layers(others[done].valued(their_vols[done], one)) for one in resolutions)
            estimates[:, scenario][..., done] = _with_errors(*levels)
        if is_done.all():
            break
        waiting, solved = waiting[~is_done], [one[..., ~is_done] for one in solved]
    holding, european = estimates
    warnings = shortfall(errors.max(), tolerance)
    yield decided(Sensitivities(np.arange(len(batch)), holding, european, stops, warnings=warnings), batch)


def frontiers(scenario: Scenario, threads: int) -> Iterator[tuple[int, Frontier]]:
    batch = scenario.batch
    trees, vols = _trees(scenario, threads)
    for k in range(len(batch)):
        (rows,) = trees[[k]].frontiers(vols[[k]], _BOUNDARY_RESOLUTION)
        variances = np.full((len(rows), 1), vols[k] ** 2 / batch.clock.days_per_year)
        yield k, Frontier(np.ones(len(rows)), rows[:, 0] * batch.days[k], variances, rows[:, None, 1:])


def _trees(scenario: Scenario, threads: int) -> tuple[Americans, Floats]:
    dynamics, batch = scenario
    return Americans.of(batch, threads), dynamics.volatility(batch.days, batch.years, batch.clock)


def _layers(found: _engine.Valued) -> Floats:
    """By layer (holding, European), order and option."""
    layers = np.array([found.own, found.european])
    if not np.isfinite(layers).all():
        raise LimitError(
            "the variance is too large for the nodes of a tree; shorten the horizon, or check that the "
            "volatility is a decimal"
        )
    return layers


def _with_errors(coarse: Floats, middle: Floats, fine: Floats) -> Floats:
    """The change before the last guards against two trees that agree by chance."""
    left = _ERROR_LEFT[:, None]
    return np.stack([fine, left * (fine - middle), left / 4 * (middle - coarse)], axis=-2)
