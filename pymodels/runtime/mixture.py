"""What a mixture expects of its states, from a quadrature over each branch of a day."""

import math
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.branches import compile_branches
from pymodels.compiler.layouts import Measure
from pymodels.data.clock import check_days
from pymodels.data.timeline import ORDINARY, Step, varied
from pymodels.errors import InputError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.tables import tables

_SCORES = np.linspace(-8, 8, 513)
_CHANCES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
#: Relative. It is taken downward, which keeps a probability of 1 in its range.
_STEP = 1e-7
#: A state whose mean moves along a line to within this share of itself counts as linear.
_LINEAR = 1e-7


class Branches(NamedTuple):
    chance: Floats
    #: Less the carry.
    log_return: Floats
    variance: Floats
    #: Tomorrow's.
    states: list[Floats]


def branches(
    dynamics: Dynamics, measure: Measure, carry: float, states: Floats, normals: Floats, step: Step = ORDINARY
) -> Branches:
    """One day from each row of named states. Each field is by row, branch and normal."""
    has_premium = measure == "Q" and dynamics.variance_premium != 0
    formula = compile_branches(dynamics.parts, measure, has_premium, varied([step]))
    shape = (len(states), dynamics.programs.structure.branches, len(normals))
    columns = [normals, np.arange(shape[1], dtype=float)[:, None], *states.T[:, :, None, None]]
    flat = [np.broadcast_to(column, shape).ravel() for column in columns]
    parameters = dynamics.parameters(carry, varied([step]), step)
    outputs = formula.evaluate(parameters, tables(dynamics, measure, carry), flat)
    chance, log_return, variance, *following = outputs.reshape(len(outputs), *shape)
    return Branches(chance, log_return, variance, following)


def _expected(dynamics: Dynamics, measure: Measure, states: Floats) -> Floats:
    """For each row of states, the day's variance and then the mean of each next state."""
    day = branches(dynamics, measure, dynamics.state.carry, states, _SCORES)
    chances = day.chance * _CHANCES
    with np.errstate(invalid="ignore", over="ignore"):
        sums = [np.where(chances > 0, chances * x, 0).sum(axis=(1, 2)) for x in (day.variance, *day.states)]
    return np.column_stack(sums)


def _linearised(dynamics: Dynamics, measure: Measure, at: Floats, step: float) -> tuple[Floats, Floats]:
    """`_expected` at these states, and its slopes, with a column for each state."""
    steps = np.where(at != 0, -step * at, step * 1e-4)
    found = _expected(dynamics, measure, np.vstack([at, at + np.diag(steps)]))
    return found[0], ((found[1:] - found[0]) / steps[:, None]).T


def _radius(slopes: Floats) -> float:
    if not np.isfinite(slopes).all():
        return np.inf
    return float(np.abs(np.linalg.eigvals(slopes)).max(initial=0.0))


def persistence(dynamics: Dynamics, measure: Measure) -> float:
    """The share of a change in the states that is left a day later, in the direction where most is.

    It is taken at the declared starts, so that it does not depend on the regime of the day.
    """
    starts = dynamics.mixture.starts(dynamics.values, dynamics.variance)
    slopes, own = (
        _linearised(dynamics, measure, np.array(list(starts.values())), _STEP)[1],
        len(dynamics.mixture.own),
    )
    return _radius(slopes[1 : 1 + own, :own])


def at_rest(dynamics: Dynamics) -> Mapping[str, float]:
    """The states, with those that hold the variance at the levels that a day returns on average under P."""
    names = list(dynamics.state.named)
    free = [names.index(name) for name in dynamics.mixture.holders]
    states = np.array(list(dynamics.state.named.values()))
    for _ in range(30 if free else 0):
        expected, slopes = _linearised(dynamics, "P", states, 1e-5)
        own = slopes[1:][np.ix_(free, free)]
        if not _radius(own) < 1:
            break
        step = np.linalg.solve(np.eye(len(free)) - own, (expected[1:] - states)[free])
        states[free] += step
        if (np.abs(step) <= 1e-9 * np.abs(states[free])).all():
            free = []
            break
    if free:
        raise InputError(
            f"with these parameters {dynamics.name} has no long-run variance to start from; "
            "give the first day's with variance="
        )
    return dict(zip(names, states.tolist(), strict=True))


def started(dynamics: Dynamics, variance: float | None, given: Container[str]) -> Dynamics:
    """From the declared starts: at rest, unless the variance or the states that hold it are given."""
    dynamics.mixture.check(dynamics.values, dynamics.state.named)
    if variance is not None or all(name in given for name in dynamics.mixture.holders):
        return dynamics
    return dynamics.with_states(at_rest(dynamics))


def restated(dynamics: Dynamics, variance: float | None, given: Mapping[str, float]) -> Dynamics:
    """With these states, and the others moved to give that variance."""
    found = dynamics.with_states(given)
    found.mixture.check(found.values, found.state.named)
    if variance is None:
        return found
    found = found.with_variance(variance).with_states(given)
    if not math.isclose(found.variance, variance, rel_tol=1e-6):
        raise InputError(
            f"the variance of {found.name} follows from its parameters and states, and the nearest to "
            f"{variance:.6g} that they allow is {found.variance:.6g}; leave variance= out, and change the "
            "parameters, the states or variance_premium"
        )
    return found


def linear_forecast(dynamics: Dynamics, days: int, measure: Measure) -> Floats | None:
    """Each day's expected variance, if that and the states' means are linear in the states."""
    if dynamics.programs.structure.has_past:
        return None
    check_days(days)
    today = np.array(list(dynamics.state.named.values()))
    expected, slopes = _linearised(dynamics, measure, today, 0.5)
    states, variances = [today], []
    with np.errstate(invalid="ignore", over="ignore"):
        for _ in range(days):
            variance, *following = expected + slopes @ (states[-1] - today)
            variances.append(variance)
            states.append(np.array(following))
        tried = np.array([0.8 * today, 0.02 * today, states[-1]])
        found, wanted = _expected(dynamics, measure, tried), expected + (tried - today) @ slopes.T
        is_linear = (np.abs(found - wanted) <= _LINEAR * (np.abs(found) + np.abs(expected))).all()
    return np.array(variances) if is_linear else None
