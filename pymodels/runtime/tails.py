"""Quantiles and expected shortfalls of the log return under P."""

import contextlib
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.compiler.laws import compile_density
from pymodels.compiler.quantiles import TAIL_SCORE
from pymodels.data.clock import USUAL_YEAR, Clock, Time
from pymodels.data.known import day_of
from pymodels.data.sample import Sample
from pymodels.data.scheduled import Event, variance_of
from pymodels.data.timeline import ORDINARY, Agenda, carrying_days, timeline
from pymodels.errors import InputError, NumericalError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import Problem, carry_forward
from pymodels.runtime.simulate import Draws, default_threads, record
from pymodels.runtime.tables import tables
from pymodels.runtime.transform import Horizons, has_transform, invert, start_of, walk_of
from pymodels.runtime.transition import outcomes

#: The normal scores over which a day's return is followed, every other one of the shocks' table.
_SCORES = np.linspace(-6.25, 6.25, 2561)
_CHANCES = np.diff(ndtr(_SCORES))
#: Gauss-Hermite nodes for a variance that the model draws, and where a shock law's density is taken.
_VARIANCE_NODES = 24
_STRETCHED, _STEP = np.linspace(-16, 12, 2801, retstep=True)
_PATHS, _FEWEST_BEYOND = 1 << 19, 50
#: Of the transform, as a share of the shortfall's integral.
_TOLERANCE = 1e-4


class Tails(NamedTuple):
    """At each level: the quantile, and the mean of what lies below it."""

    quantile: Floats
    shortfall: Floats
    #: Of the whole law; known for one day only.
    mean: float = math.nan

    def outward(self, levels: Floats) -> Floats:
        """The quantiles, and then the mean beyond each: below it up to a level of a half, else above."""
        above = (self.mean - levels * self.shortfall) / (1 - levels)
        return np.concatenate([self.quantile, np.where(levels > 0.5, above, self.shortfall)])


def tails(dynamics: Dynamics, levels: Floats, days: int) -> Tails:
    """Of the log return over the next days."""
    dynamics, carry = replace(dynamics, special=dynamics.own_timeline(days).special), dynamics.state.carry
    if days == 1:
        return _one_day(dynamics, levels, carry)
    if has_transform(dynamics):
        with contextlib.suppress(NumericalError):
            return _by_transform(dynamics, levels, days, carry)
    return _by_simulation(dynamics, levels, days, carry)


def _by_simulation(dynamics: Dynamics, levels: Floats, days: int, carry: float) -> Tails:
    if levels.min() * _PATHS < _FEWEST_BEYOND:
        raise InputError(
            f"{dynamics.name} is simulated, which reaches no level below 0.0001; raise the level"
        )
    draws, channel = Draws(_PATHS, scheme="principal"), dynamics.programs.channels.log_price
    return _of_sample(record(dynamics, "P", carry, draws, [channel], [days]).ravel() + carry * days, levels)


def tails_along(dynamics: Dynamics, sample: Sample, levels: Floats) -> Floats:
    """For each day that follows the state, from those before it: the variance, quantiles and shortfalls."""
    if _is_scaled_shock(dynamics) and not dynamics.scheduled:
        days = Problem(dynamics.parts, sample, dynamics.scales).run(dynamics.params, dynamics.state)
        # Rounded, so that not even a last bit comes from the day's own return.
        means = np.round(sample.returns - days.variances**0.5 * days.residuals, 12)
        shocks = _of_shock(dynamics, levels).outward(levels)
        return np.column_stack([days.variances, means[:, None] + np.outer(days.variances**0.5, shocks)])
    rows = []
    for day in range(len(sample)):
        news = 0.0
        if dynamics.scheduled:
            carrying = carrying_days(dynamics.scheduled, dynamics.state.clock) == day_of(
                sample[: day + 1].last_date
            )
            news = sum(map(variance_of, itertools.compress(dynamics.scheduled, carrying)))
        own = (
            dynamics.along(
                timeline(Clock(), Time(1, 1 / USUAL_YEAR), Agenda((Event(days=1, move=news**0.5),)))
            )
            if news
            else dynamics
        )
        found = _one_day(own, levels, float(sample.carry[day]))
        rows.append(np.append(dynamics.variance + news, found.outward(levels)))
        dynamics = carry_forward(dynamics, sample[day : day + 1])
    return np.array(rows)


def _is_scaled_shock(dynamics: Dynamics) -> bool:
    """Whether a day's return is a known mean plus a known multiple of a shock whose law is fixed."""
    structure = dynamics.programs.structure
    return not (
        structure.branches
        or dynamics.parts.law_states
        or any(one.is_variance for one in structure.observables)
    )


def _one_day(dynamics: Dynamics, levels: Floats, carry: float) -> Tails:
    structure = dynamics.programs.structure
    if structure.branches:
        point, step = (
            np.array([[dynamics.variance, *dynamics.state.named.values()]]),
            dict(dynamics.special).get(1, ORDINARY),
        )
        day = outcomes(dynamics, "P", carry, point, _SCORES, step, today=True)
        return _of_cells(day.chance[0], day.log_return[0] + carry, levels)
    drawn = [1 + k for k, one in enumerate(structure.observables) if one.is_variance]
    nodes, weights = np.polynomial.hermite_e.hermegauss(
        math.ceil(_VARIANCE_NODES / len(drawn)) if drawn else 1
    )
    grids = np.meshgrid(*[np.arange(len(nodes))] * len(drawn), np.arange(len(_SCORES)), indexing="ij")
    normals = np.zeros((structure.draws, grids[-1].size))
    normals[0], chances = _SCORES[grids[-1].ravel()], np.ones(grids[-1].shape)
    for row, grid in zip(drawn, grids, strict=False):
        normals[row], chances = nodes[grid.ravel()], chances * weights[grid] / weights.sum()
    draws, channels = Draws(normals.shape[1], threads=1, given=normals.ravel()), dynamics.programs.channels
    returns, variances = record(dynamics, "P", carry, draws, [channels.log_price, channels.variance], [1])[
        :, 0
    ]
    if _is_scaled_shock(dynamics):
        # The density itself, as the table of simulated shocks stops short in the tails.
        middle, deviation = len(_SCORES) // 2, math.sqrt(variances[0])
        mean = carry + returns[middle] - deviation * _shocks(dynamics)[middle]
        shock = _of_shock(dynamics, levels)
        return Tails(mean + deviation * shock.quantile, mean + deviation * shock.shortfall, mean)
    shape = (-1, len(_SCORES))
    return _of_cells(chances.reshape(shape), returns.reshape(shape) + carry, levels)


def _shocks(dynamics: Dynamics) -> Floats:
    """At `_SCORES`, as simulated."""
    if not dynamics.parts.is_tabulated:
        return _SCORES
    table = tables(dynamics, "P", 0.0)[0]
    return np.interp(_SCORES, np.linspace(-TAIL_SCORE, TAIL_SCORE, len(table)), table)


def _of_cells(chances: Floats, returns: Floats, levels: Floats) -> Tails:
    """From the chance and the return of each branch at each score. Between two scores, returns are even."""
    from scipy.optimize import brentq

    weights = ((chances[:, 1:] + chances[:, :-1]) / 2 * _CHANCES).ravel()
    matter = weights > 1e-15
    low, width = np.minimum(returns[:, 1:], returns[:, :-1]), np.abs(np.diff(returns)) + 1e-300
    weights, low, width = weights[matter], low.ravel()[matter], width.ravel()[matter]

    def shares(x: float) -> Floats:
        return np.asarray(np.minimum(np.maximum(x - low, 0), width) / width)

    found = []
    for level in levels:
        quantile = brentq(
            lambda x, p=level: weights @ shares(x) - p, low.min() - 1, low.max() + 1, xtol=1e-12
        )
        below = shares(quantile)
        found.append((quantile, quantile - weights @ (below * (quantile - low - below * width / 2)) / level))
    quantiles, shortfalls = np.array(found).T
    return Tails(quantiles, shortfalls, float(weights @ (low + width / 2)))


def _of_sample(returns: Floats, levels: Floats) -> Tails:
    quantiles = np.quantile(returns, levels, method="inverted_cdf")
    return Tails(
        quantiles,
        quantiles - np.array([np.maximum(q - returns, 0).mean() for q in quantiles]) / levels,
        returns.mean(),
    )


def _of_shock(dynamics: Dynamics, levels: Floats) -> Tails:
    if dynamics.residuals is not None:
        return _of_sample((dynamics.residuals - dynamics.residuals.mean()) / dynamics.residuals.std(), levels)
    if dynamics.parts.shocks.is_normal:
        scores = ndtri(levels)
        return Tails(scores, -np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi) / levels, 0.0)
    from scipy.interpolate import CubicHermiteSpline

    # In a variable that reaches far into the tails of any law with a variance.
    z = 0.2 * np.sinh(_STRETCHED)
    density = np.exp(compile_density(dynamics.parts).evaluate(dynamics.values, [], [z])[0])
    slopes = np.array([density, z * density]) * 0.2 * np.cosh(_STRETCHED)
    # The trapezoid rule, with Euler and Maclaurin's correction.
    sums = _STEP * (slopes.cumsum(axis=1) - slopes / 2 - np.gradient(slopes, axis=1) / 12)
    curves, at = CubicHermiteSpline(_STRETCHED, sums, slopes, axis=1), np.interp(levels, sums[0], _STRETCHED)
    at -= (curves(at)[0] - levels) / curves(at, 1)[0]
    return Tails(0.2 * np.sinh(at), curves(at)[1] / levels, 0.0)


def _by_transform(dynamics: Dynamics, levels: Floats, days: int, carry: float) -> Tails:
    channel, draws = dynamics.programs.channels.log_price, Draws(4096, threads=1)
    pilot = record(dynamics, "P", carry, draws, [channel], [days]).ravel()
    scale, horizons = float(pilot.std()), Horizons()
    nearest = float(np.minimum(levels, 1 - levels).min())
    horizon = horizons.add(dynamics, np.full(len(levels), days), _TOLERANCE * nearest * scale)
    walk = walk_of(dynamics, "P", carry, [start_of(dynamics)], default_threads())
    spectrum, at = _engine.Spectrum(walk, horizons.all), np.quantile(pilot, levels)
    for _ in range(40):
        (integral, *_), (below, *doubts), (density, *_) = invert(spectrum, horizon, 0, at, 3)
        step = np.clip((levels - below) / np.maximum(density, 1e-300), -scale / 2, scale / 2)
        if np.abs(step).max() < 1e-7 * scale:
            if np.linalg.norm(doubts, axis=0).max() > 0.01 * nearest:
                break
            return Tails(at + carry * days, at - integral / levels + carry * days)
        at = at + step
    raise NumericalError("the transform cannot resolve this tail")
