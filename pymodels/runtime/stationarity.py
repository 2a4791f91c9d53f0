"""Persistence and the resting variance of any model, from one averaged step of its recursion."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure
from pymodels.errors import InputError, keyword
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.held import MixtureHolding, start_states
from pymodels.runtime.mean_step import MeanStep, mean, radius, to_power
from pymodels.runtime.state import State

#: A daily variance of 16% a year.
_USUAL = 1e-4
#: Daily variances, from 4% to 127% a year, over which a recursion has to be straight to count as linear.
_LEVELS = _USUAL * 2.0 ** np.arange(-4, 7, 2)
#: The log variances among which a resting level is sought.
_SCANNED = np.arange(-30.0, 3.0)
#: How much its slope may then vary: by rounding alone, and by too little to matter.
_STRAIGHT, _NEARLY_STRAIGHT = 1e-9, 1e-3
#: The relative step of a derivative.
_STEP = 1e-4
#: A state or a slope below this is zero.
_ROUNDING = 1e-13


def persistence(dynamics: Dynamics, measure: Measure) -> float:
    """The share of a lasting rise in the variance that the recursion passes on, or what it declares."""
    step = MeanStep(dynamics, measure)
    with np.errstate(all="ignore"):
        if dynamics.parts.declares_persistence and not dynamics.holding.follows:
            day = step.outcomes(step.steady(np.array([dynamics.variance])))
            for declared in day.further[1:]:
                return float(mean(day, declared)[0])
        return derived_persistence(dynamics, measure)


def derived_persistence(dynamics: Dynamics, measure: Measure, power: float | None = None) -> float:
    """The slope of the mean recursion, on the power of the variance in which that is linear.

    Where there is none it is the slope at the resting variance, and 1 or more if the variance only grows.
    With named states it is the slowest rate at which they and the variance return together.
    """
    step, variance = MeanStep(dynamics, measure), dynamics.variance
    linear = 1.0 if dynamics.holding.follows else _linear_power(dynamics)
    if linear is None:
        variance, growth = _nearest_rest(step)
        if growth > 0:
            return 1 + growth
    return _slowest_rate(
        step, variance, next(one for one in (power, linear, step.own_power) if one is not None)
    )


def rise(step: MeanStep, log_variances: Any) -> Floats:
    """How much the variance rises on average, as a share of itself."""
    variances = np.exp(np.atleast_1d(log_variances))
    following = step.following(step.steady(variances))[:, 0]
    return np.asarray(following / variances - 1 if step.own_power else following - log_variances)


def _linear_power(dynamics: Dynamics) -> float | None:
    """1 for GARCH, 1/2 for threshold GARCH, 0 for EGARCH, and any other for a power GARCH."""
    step = MeanStep(dynamics, "P", nodes=129)
    day = step.outcomes(step.steady(_LEVELS))

    def slopes(power: float) -> Floats:
        return np.diff(mean(day, step.on_scale(day, power))) / np.diff(to_power(_LEVELS, power))

    def bend(power: float) -> float:
        return float(np.nan_to_num(np.ptp(slopes(power)), nan=np.inf))

    usual = [step.own_power, 0.5, 1 - step.own_power]
    for power in usual:
        if bend(power) < _STRAIGHT:
            return power
    for power in _roots(lambda power: float(slopes(power)[-1] - slopes(power)[0]), 0.02, 2.5):
        if bend(power) < _STRAIGHT:
            return power
    best = min(usual, key=bend)
    return best if bend(best) < _NEARLY_STRAIGHT else None


def _roots(function: Callable[[float], float], low: float, high: float) -> list[float]:
    """The one between these, if the sign changes."""
    from scipy.optimize import brentq

    ends = np.array([function(low), function(high)])
    return [brentq(function, low, high, xtol=1e-14)] if np.isfinite(ends).all() and ends.prod() <= 0 else []


def _nearest_rest(step: MeanStep) -> tuple[float, float]:
    """The level to which the variance heads from an ordinary one, and 0.

    If it heads for none: today's, and the least rate at which it grows on the way.
    """
    here, rates = math.log(_USUAL), [rise(step, math.log(_USUAL))[0]]
    direction = math.copysign(1.0, rates[0]) / 2
    while -30 < here < 0:
        rates.append(rise(step, here + direction)[0])
        if not rates[-1] * direction > 0:
            return math.exp(next(iter(_roots(lambda x: rise(step, x)[0], here, here + direction)), here)), 0.0
        here += direction
    return step.dynamics.variance, float(min(rates))


def _slowest_rate(step: MeanStep, variance: float, power: float) -> float:
    """The spectral radius of the mean step, over the states that belong to the variance."""
    holding, names = step.dynamics.holding, step.dynamics.parts.states
    point, higher = step.steady(variance * np.array([1.0, 2.0]))
    if holding.follows:
        # Weights may have to sum to 1, so their steps are tiny.
        slopes = step.slopes(point, 1e-7)[1][:-1]
    else:
        sizes = (
            np.maximum(step.sizes(point), np.abs(step.following(point[None], 1.0)[0, :-1]))
            if names
            else point
        )
        steps = _STEP * np.append(variance, np.where(sizes[1:] > _ROUNDING, sizes[1:], variance))
        ends = np.vstack([point + np.diag(steps), point - np.diag(steps)])
        for row in ends if holding.is_whole and not step.compiled.signed else ():
            row[1:] = list(
                holding.moved(dict(zip(names, row[1:].tolist(), strict=True)), row[0], row[0]).values()
            )
        up, down = np.split(step.following(ends, power)[:, :-1], 2)
        slopes = (up - down).T / np.append(np.diff(to_power(ends[[len(point), 0], 0], power)), 2 * steps[1:])
    if names and np.isfinite(slopes).all():
        kept = _of_the_variance(step, point, higher, slopes)
        slopes = _without_lags(slopes[np.ix_(kept, kept)])
    return float(slopes[0, 0]) if len(slopes) == 1 and not np.isnan(slopes[0, 0]) else radius(slopes)


def _of_the_variance(step: MeanStep, point: Floats, higher: Floats, slopes: Floats) -> Any:
    """Which coordinates count. A state that only an observed regressor moves has a life of its own."""
    draws, count = 1 + step.compiled.draws, len(point)
    day = step.outcomes(point[None], np.hstack([np.full((draws, 1), 0.3), 0.3 - 1.7 * np.eye(draws)]))
    probes = np.array([day.next_variance, *day.next_states])[:, 0, : draws + 1]
    is_moved = np.pad(probes[:, 1:] != probes[:, :1], ((0, count - len(probes)), (0, 0)))
    # Unless it is itself a variance, or the log of one, as the mean of realized variance is in HEAVY.
    is_variance = (np.abs(np.log(point / _USUAL)) < 4.5) | (np.abs(point - math.log(_USUAL)) < 4.5)
    is_variance[len(probes) :], rises = False, np.abs(higher - point) > 1e-6 * step.sizes(point)
    is_source = rises | is_variance | (is_moved[:, 0] & ~is_moved[:, 1:].any(axis=1))
    reaches = np.linalg.matrix_power((np.abs(slopes) > _ROUNDING) | np.eye(count, dtype=bool), count)
    is_own = np.ones(count, bool)
    is_own[1 : len(probes)] = [not owner.part for owner in step.dynamics.parts.owners.values()]
    return reaches[:, is_source].any(axis=1) & reaches[0] & is_own


def _without_lags(slopes: Floats) -> Floats:
    """A state that does not feed itself is a lag, and counts as one: as if it had already caught up."""
    for k in range(1, len(slopes)):
        if slopes[k, k] == 0:
            direct = slopes + np.outer(slopes[:, k], slopes[k])
            return _without_lags(np.delete(np.delete(direct, k, axis=0), k, axis=1))
    return slopes


def at_rest(dynamics: Dynamics) -> Dynamics:
    """At the level that a step returns, on average under P, after a past at that level."""
    parts, holding, step = dynamics.parts, dynamics.holding, MeanStep(dynamics, "P", "rest")
    with np.errstate(all="ignore"):
        if isinstance(holding, MixtureHolding):
            free = [1 + k for k, name in enumerate(parts.states) if name in holding.states.variance_states]
            point = MeanStep(dynamics, "P").at_rest(step.steady(np.array([_USUAL]))[0], free)
            if point is not None:
                return dynamics.with_states(dict(zip(parts.states, point[1:].tolist(), strict=False)))
        gaps = np.zeros(len(_SCANNED)) if holding.follows else rise(step, _SCANNED)
        # An integrated recursion rests everywhere, to within rounding.
        is_pulled = (gaps > _STRAIGHT).any() and (gaps < -_STRAIGHT).any()
        for low in _SCANNED[:-1][(gaps[:-1] > 0) & (gaps[1:] <= 0) & is_pulled]:
            for level in map(math.exp, _roots(lambda x: rise(step, x)[0], low, low + 1)):
                return replace(dynamics, state=State(level, start_states(parts, dynamics.params, level)))
    raise InputError(
        f"with these parameters {dynamics.name} has no long-run variance to start from; "
        f"give the first day's with {keyword('variance')}"
    )
