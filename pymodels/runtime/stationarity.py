"""Persistence and the resting variance of any model, from one averaged step of its recursion."""

import math
from functools import cache

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure
from pymodels.errors import InputError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.tables import tables


@cache
def quadrature() -> tuple[Floats, Floats]:
    # A fine even grid copes with the kinks that defeat Gauss-Hermite.
    scores = np.linspace(-8, 8, 4097)
    weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()


def _step(dynamics: Dynamics, measure: Measure, levels: Floats, *, use_starts: bool) -> Floats:
    """The mean of each output of `Programs.drift`, at each carried variance."""
    scores, weights = quadrature()
    formula = dynamics.programs.drift(measure, measure == "Q" and dynamics.variance_premium != 0, use_starts)
    columns = [np.repeat(levels, len(scores)), np.tile(scores, len(levels))]
    outputs = formula.evaluate(dynamics.parameters(0.0), tables(dynamics, measure, 0.0), columns)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray((outputs.reshape(len(outputs), len(levels), -1) * weights).sum(axis=2))


def persistence(dynamics: Dynamics, measure: Measure) -> float:
    """The share of a lasting rise in the variance, or in its log, that the recursion passes on."""
    levels = dynamics.programs.structure.encode(dynamics.variance * np.array([0.9999, 1.0001]))
    following, *declared = _step(dynamics, measure, levels, use_starts=False)
    return float(declared[0][0] if declared else np.diff(following)[0] / np.diff(levels)[0])


def resting_variance(dynamics: Dynamics) -> float:
    """The level that the recursion returns, on average under P, after a past at that level."""
    from scipy.optimize import brentq

    structure = dynamics.programs.structure

    def excess(log_variances: Floats) -> Floats:
        levels = structure.encode(np.exp(log_variances))
        return np.asarray(_step(dynamics, "P", levels, use_starts=True)[0] - levels)

    grid = np.arange(-30.0, 3.0)
    gaps = excess(grid)
    # An integrated recursion rests everywhere, to within rounding.
    is_rising = gaps > 1e-9 * np.abs(structure.encode(np.exp(grid)))
    is_falling = gaps < -1e-9 * np.abs(structure.encode(np.exp(grid)))
    crossings = np.flatnonzero((gaps[:-1] > 0) & (gaps[1:] <= 0) & is_rising.any() & is_falling.any())
    if not crossings.size:
        raise InputError(
            f"with these parameters {dynamics.name} has no long-run variance to start from; "
            "give the first day's with variance="
        )
    low = grid[crossings[0]]
    return math.exp(brentq(lambda x: excess(np.array([x]))[0], low, low + 1, xtol=1e-14))
