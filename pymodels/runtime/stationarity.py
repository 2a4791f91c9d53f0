"""Persistence and the resting variance of any model, from one averaged step of its recursion."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.drift import compile_drift
from pymodels.compiler.layouts import Drift, Measure
from pymodels.concurrency import cached_property
from pymodels.errors import InputError
from pymodels.runtime import mixture
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.held import Held, start_states
from pymodels.runtime.tables import tables

#: A daily variance of 16% a year.
_USUAL = 1e-4
#: Daily variances, from 4% to 127% a year, over which a recursion has to be straight to count as linear.
_LEVELS = _USUAL * 2.0 ** np.arange(-4, 7, 2)
#: How much its slope may then vary: by rounding alone, and by too little to matter.
_STRAIGHT, _NEARLY_STRAIGHT = 1e-9, 1e-3
#: The relative step of a derivative.
_STEP = 1e-4


def quadrature() -> tuple[Floats, Floats]:
    """The values of one normal, and their weights."""
    (normals,), weights = product_rule(0, 4097)
    return normals, weights


@cache
def product_rule(others: int, points: int) -> tuple[Floats, Floats]:
    """Normals, a row for the return's and one for each of `others` more, and each column's weight."""
    # A fine even grid copes with the kinks that defeat Gauss-Hermite. Observations seldom have any.
    scores = np.linspace(-8, 8, min(points, 1 + (4096 >> 2 * min(max(others - 1, 0), 3))))
    rules = [(scores, np.exp(-(scores**2) / 2))]
    rules += [np.polynomial.hermite_e.hermegauss(5 if others <= 3 else 3 if others <= 6 else 1)] * others
    nodes, weights = (
        np.array(np.meshgrid(*axes)).reshape(len(rules), -1) for axes in zip(*rules, strict=True)
    )
    return nodes, weights.prod(axis=0) / weights.prod(axis=0).sum()


@dataclass(frozen=True)
class _Step:
    """One day from points, each a variance and then the named states, after a past like that day."""

    dynamics: Dynamics
    measure: Measure
    #: Whether lags begin from their declared starts, and not from a past like the day.
    use_starts: bool = False
    points: int = 4097

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        others = len(self.dynamics.programs.structure.observables)
        return product_rule(others, self.points if self.use_starts or not others else min(self.points, 513))

    @cached_property
    def _tables(self) -> list[Floats]:
        return tables(self.dynamics, self.measure, self.dynamics.state.carry)

    def steady(self, variances: Floats) -> Floats:
        """The points that `specify` starts from at these variances."""
        parts, params = self.dynamics.parts, self.dynamics.params
        return np.array([[one, *start_states(parts, params, one).values()] for one in variances.tolist()])

    def consistent(self, points: Floats) -> Floats:
        """Where the states alone give the variance, the points with those states moved to agree."""
        names, held = self.dynamics.parts.states, Held.of(self.dynamics.parts, self.dynamics.params)
        if held is None or held.holders.reads_more:
            return points
        named = [held.moved(dict(zip(names, rest, strict=True)), one, one) for one, *rest in points.tolist()]
        return np.column_stack([points[:, 0], [list(one.values()) for one in named]])

    def outcomes(self, points: Floats, normals: Floats | None = None) -> Drift:
        """Each field by point and draw."""
        dynamics, normals = self.dynamics, self._rule[0] if normals is None else normals
        has_premium = self.measure == "Q" and dynamics.variance_premium != 0
        variance, *states = np.repeat(points.T, normals.shape[1], axis=1)
        columns = [dynamics.programs.structure.encode(variance), *states, *np.tile(normals, len(points))]
        formula = compile_drift(dynamics.parts, self.measure, has_premium, self.use_starts)
        parameters = dynamics.parameters(dynamics.state.carry)
        outputs = formula.evaluate(parameters, self._tables, columns)
        return Drift.of(outputs.reshape(len(outputs), len(points), -1), len(states))

    def mean(self, outcomes: Floats) -> Floats:
        return np.asarray((outcomes * self._rule[1]).sum(axis=-1))

    def on_scale(self, carried: Floats, power: float) -> Floats:
        """That power of the variance, or its log for 0, from the variance as the engine carries it."""
        if self.dynamics.programs.structure.in_logs:
            return np.exp(power * carried) if power else carried
        return carried**power if power else np.log(carried)

    @property
    def own_power(self) -> float:
        return 0.0 if self.dynamics.programs.structure.in_logs else 1.0

    def excess(self, log_variances: Floats) -> Floats:
        """How much the carried variance rises on average, as a share of the variance."""
        variances = np.exp(log_variances)
        following = self.mean(self.outcomes(self.steady(variances)).next_variance)
        return np.asarray(following / variances - 1 if self.own_power else following - log_variances)


def persistence(dynamics: Dynamics, measure: Measure) -> float:
    """The share of a lasting rise in the variance that the recursion passes on, or what it declares."""
    if dynamics.parts.is_mixture:
        return mixture.persistence(dynamics, measure)
    step = _Step(dynamics, measure)
    with np.errstate(all="ignore"):
        if not dynamics.parts.declares_persistence:
            return derived_persistence(dynamics, measure)
        declared = step.outcomes(step.steady(np.array([dynamics.variance]))).persistence
        return derived_persistence(dynamics, measure) if declared is None else float(step.mean(declared)[0])


def derived_persistence(dynamics: Dynamics, measure: Measure, power: float | None = None) -> float:
    """The slope of the mean recursion, on the power of the variance in which that is linear.

    Where there is none it is the slope at the resting variance, which is below 1 if there is such a level.
    With named states it is the slowest rate at which they and the variance return together.
    """
    step = _Step(dynamics, measure)
    linear = _linear_power(dynamics)
    variance = dynamics.variance if linear is not None else _nearest_rest(step)
    power = next(one for one in (power, linear, step.own_power) if one is not None)
    if dynamics.parts.states:
        return _slowest_rate(step, variance, power)
    levels = variance * np.array([1 - _STEP, 1 + _STEP])
    following = step.mean(step.on_scale(step.outcomes(levels[:, None]).next_variance, power))
    carried = dynamics.programs.structure.encode(levels)
    return float(np.diff(following)[0] / np.diff(step.on_scale(carried, power))[0])


def _linear_power(dynamics: Dynamics) -> float | None:
    """1 for GARCH, 1/2 for threshold GARCH, 0 for EGARCH, and any other for a power GARCH."""
    step = _Step(dynamics, "P", points=129)
    carried = dynamics.programs.structure.encode(_LEVELS)
    following = step.outcomes(step.steady(_LEVELS)).next_variance

    def slopes(power: float) -> Floats:
        return np.diff(step.mean(step.on_scale(following, power))) / np.diff(step.on_scale(carried, power))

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


def _nearest_rest(step: _Step) -> float:
    """The level to which the variance heads from an ordinary one; today's if it heads for none."""

    def excess(log_variance: float) -> float:
        return float(step.excess(np.array([log_variance]))[0])

    here = math.log(_USUAL)
    direction = math.copysign(1.0, excess(here))
    while -30 < here < 0:
        if not excess(here + direction) * direction > 0:
            return math.exp(next(iter(_roots(excess, here, here + direction)), here))
        here += direction
    return step.dynamics.variance


def _slowest_rate(step: _Step, variance: float, power: float) -> float:
    """The spectral radius of the mean step, over the states that belong to the variance."""
    point, higher = step.steady(variance * np.array([1.0, 2.0]))

    def following(points: Floats, normals: Floats | None = None) -> Floats:
        day = step.outcomes(points, normals)
        return np.array([step.on_scale(day.next_variance, power), *day.next_states])

    (here,) = following(point[None]).swapaxes(0, 1)
    sizes = np.maximum(np.abs(point), step.mean(np.abs(here)))
    steps = _STEP * np.append(variance, np.where(sizes[1:] > 0, sizes[1:], variance))
    up, down = (following(step.consistent(point + side * np.diag(steps))) for side in (1, -1))
    changes = up - down
    ends = step.dynamics.programs.structure.encode(variance + steps[0] * np.array([-1.0, 1.0]))
    widths = np.append(np.diff(step.on_scale(ends, power)), 2 * steps[1:])
    slopes = step.mean(changes) / widths
    if not np.isfinite(slopes).all():
        return math.inf
    # Rows follow from columns. A state that only an observed regressor moves has a life of its own.
    feeds = (changes != 0).any(axis=2) | np.eye(len(point), dtype=bool)
    draws = 1 + len(step.dynamics.programs.structure.observables)
    probes = following(point[None], np.hstack([np.full((draws, 1), 0.3), 0.3 - 1.7 * np.eye(draws)]))[:, 0]
    is_moved = probes[:, 1:] != probes[:, :1]
    # Unless it is itself a variance, or the log of one, as the mean of realized variance is in HEAVY.
    is_variance = (np.abs(np.log(point / _USUAL)) < 4.5) | (np.abs(point - math.log(_USUAL)) < 4.5)
    is_source = (higher != point) | is_variance | (is_moved[:, 0] & ~is_moved[:, 1:].any(axis=1))
    reaches = np.linalg.matrix_power(feeds, len(point))
    is_own = [True, *(not owner.part for owner in step.dynamics.parts.owners.values())]
    kept = reaches[:, is_source].any(axis=1) & reaches[0] & is_own
    slopes = _without_lags(slopes[np.ix_(kept, kept)])
    return float(slopes[0, 0] if len(slopes) == 1 else np.abs(np.linalg.eigvals(slopes)).max())


def _without_lags(slopes: Floats) -> Floats:
    """A state that does not feed itself is a lag, and counts as one: as if it had already caught up."""
    for k in range(1, len(slopes)):
        if slopes[k, k] == 0:
            direct = slopes + np.outer(slopes[:, k], slopes[k])
            return _without_lags(np.delete(np.delete(direct, k, axis=0), k, axis=1))
    return slopes


def next_variances(dynamics: Dynamics, measure: Measure, variances: Floats, normals: Floats) -> Floats:
    """By today's variance and the return's normal, for a model with no other state."""
    step, idle = _Step(dynamics, measure), len(dynamics.programs.structure.observables)
    following = step.outcomes(step.steady(variances), np.pad(normals[None], ((0, idle), (0, 0))))
    return step.on_scale(following.next_variance, 1.0)


def constant_variance(dynamics: Dynamics) -> float:
    """That of every day after the first, for a model in which it depends on parameters alone."""
    return float(next_variances(dynamics, "P", np.array([dynamics.variance]), np.zeros(1))[0, 0])


def resting_variance(dynamics: Dynamics) -> float:
    """The level that the recursion returns, on average under P, after a past at that level."""
    step, grid = _Step(dynamics, "P", use_starts=True), np.arange(-30.0, 3.0)
    with np.errstate(all="ignore"):
        gaps = step.excess(grid)
        # An integrated recursion rests everywhere, to within rounding.
        is_pulled = (gaps > _STRAIGHT).any() and (gaps < -_STRAIGHT).any()
        for low in grid[:-1][(gaps[:-1] > 0) & (gaps[1:] <= 0) & is_pulled]:
            for root in _roots(lambda x: float(step.excess(np.array([x]))[0]), low, low + 1):
                return math.exp(root)
    raise InputError(
        f"with these parameters {dynamics.name} has no long-run variance to start from; "
        "give the first day's with variance="
    )
