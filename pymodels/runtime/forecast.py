"""Expected variances: by quadrature where the model allows it, and with a warning where they do not exist."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure
from pymodels.data.clock import check_days
from pymodels.errors import NumericalError, warn
from pymodels.runtime import log_linear
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.mean_step import MeanStep, product_rule
from pymodels.runtime.simulate import Draws, explaining, record, simulation
from pymodels.runtime.transition import next_variances, outcomes

_PATHS = 1 << 16
#: A state whose mean moves along a line to within this share of itself counts as linear.
_LINEAR = 1e-7
#: Normal scores at which the shocks may be cut, the first being no cut to speak of.
_CAPS = (8.0, 4.5, 4.0, 3.5, 3.0)
#: A mean that a narrower cut lowers by more than this factor is decided by where the tails end.
_SENSITIVE = 1.1
#: A mean that moves by more than this share with the end of the grid does not exist.
_ENDLESS = 0.01
#: Likewise for a simulated mean, with each day's variances capped at this quantile.
_TRIMMED, _ROUGH = 0.999, 1.25
#: In the log variance: the grid's spacing, and its reach below and above a pilot's paths within that range.
_SPACING, _MARGINS, _RANGE = 0.08, (0.5, 1.5), (1e-12, 10.0)


def forecast(dynamics: Dynamics, days: int, measure: Measure) -> Floats:
    """The expected variance of each day's return, without events."""
    channels, premium = dynamics.programs.channels, dynamics.variance_premium if measure == "Q" else 0.0
    if (found := _linear(dynamics, days, measure)) is not None:
        return found
    if dynamics.parts.known or dynamics.holding.follows:
        # A day's own input, or other components under Q, may change its variance after the recursion.
        found = _expected(dynamics, days, measure, channels.variance)
    else:
        following = _expected(dynamics, days - 1, measure, channels.next_variance) if days > 1 else ()
        found = np.append(dynamics.variance, following) * (1 + premium)
    return found if measure == "P" else found * shock_variances(dynamics, found)


def shock_variances(dynamics: Dynamics, variances: Floats) -> Any:
    """Under Q the shock's score is shifted, which changes its variance unless it is normal."""
    if not dynamics.parts.is_tabulated or dynamics.holding.follows:
        return 1.0
    variances = variances / (1 + dynamics.variance_premium)
    levels = np.geomspace(variances.min(), variances.max() * (1 + 1e-9), 9)
    points = np.array([[level, *dynamics.state.named.values()] for level in levels])
    (scores,), weights = product_rule(0, 1025)
    neutral, physical = (
        ((day.log_return - (day.log_return @ weights)[..., None]) ** 2 / day.variance @ weights)[:, 0]
        for day in (outcomes(dynamics, one, dynamics.state.carry, points, scores) for one in ("Q", "P"))
    )
    return np.interp(variances, levels, neutral / physical)


def _linear(dynamics: Dynamics, days: int, measure: Measure) -> Floats | None:
    """Where the variance follows from states, and it and their means are linear in them."""
    step = MeanStep(dynamics, measure)
    if not dynamics.holding.follows or dynamics.programs.structure.has_history or step.compiled.signed:
        return None
    check_days(days)
    today = np.array([dynamics.variance, *dynamics.state.named.values()])
    (expected, slopes), rows = step.slopes(today, 0.5), [np.append(today, 0.0)]
    with np.errstate(invalid="ignore", over="ignore"):
        for _ in range(days):
            rows.append(expected + slopes[:, 1:] @ (rows[-1][1:-1] - today[1:]))
        tried = np.array([0.8 * today, 0.02 * today, rows[-1][:-1]])
        found, wanted = step.following(tried), expected + (tried - today) @ slopes.T
        is_linear = np.abs(found - wanted) <= _LINEAR * (np.abs(found) + np.abs(expected))
    return np.array(rows)[1:, -1] if is_linear[:, 1:].all() else None


def _expected(dynamics: Dynamics, days: int, measure: Measure, channel: int) -> Floats:
    """The mean on each coming day of a simulation's channel: the day's variance, or the next day's."""
    draws = Draws(_PATHS, scheme="daily")
    paths = simulation(dynamics, measure, days, dynamics.state.carry, draws, detailed=True)
    with explaining(dynamics, measure):
        (normals,), weights = product_rule(0, 4097)
        if exact := paths.affine_means(normals, weights, channel, days):
            return np.array(exact)
    if responses := log_linear.responses(dynamics, measure, days, channel):
        found = {cap: responses.expected(cap) for cap in _CAPS}
        for wide, narrow in pairwise(_CAPS):
            if _is_settled(found[wide], found[narrow]):
                if wide < _CAPS[0]:
                    _warn_of_tails(dynamics, wide)
                return found[wide]
    elif (
        dynamics.programs.structure.is_markov_in_variance
        and channel == dynamics.programs.channels.next_variance
    ):
        whole, capped = map(_on_a_grid(dynamics, measure, days, _MARGINS[1]), _CAPS[:2])
        if (
            np.abs(_on_a_grid(dynamics, measure, days, _MARGINS[1] / 2)(_CAPS[0]) / whole - 1) > _ENDLESS
        ).any():
            return _simulated(dynamics, measure, days, channel, None)
        if _is_settled(whole, capped):
            return whole
    return _simulated(dynamics, measure, days, channel, paths)


def _is_settled(whole: Floats, capped: Floats) -> bool:
    return bool(((whole > 0) & (whole < _SENSITIVE * capped)).all())


def _warn_of_tails(dynamics: Dynamics, cap: float) -> None:
    days = float(f"{1 / math.erfc(cap / math.sqrt(2)):.2g}")
    warn(
        f"with {dynamics.parts.shocks.name} shocks the expected variance of {dynamics.name} does not exist: "
        "it is as large as the rarest shock allowed makes it. These figures leave out shocks rarer than one "
        f"day in {days:,.0f}; for a true mean use thinner tails, or a model that is linear in the variance"
    )


def _on_a_grid(dynamics: Dynamics, measure: Measure, days: int, margin: float) -> Callable[[float], Floats]:
    """Backward induction for a model with one state, by cubics in the log variance."""
    # Far from every path's variance, a risk price such as mu / sqrt(h) + sqrt(h) / 2 would run wild.
    channel = dynamics.programs.channels.next_variance
    pilot = _pilot(dynamics, measure, channel, range(1, days + 1), 1024).clip(*_RANGE) / dynamics.variance
    reaches = np.log([1 / pilot.min(initial=1), pilot.max(initial=1)]) + np.array([_MARGINS[0], margin])
    below, above = np.ceil(reaches / _SPACING).astype(int)
    grid = dynamics.variance * np.exp(_SPACING * np.arange(-below, above))
    expected = grid_forecasts(dynamics, measure, grid, days, 1025)
    return lambda cap: expected(cap)[:, below]


def grid_forecasts(
    dynamics: Dynamics, measure: Measure, grid: Floats, days: int, nodes: int
) -> Callable[[float], Floats]:
    """Given a cap on the shock's score: each later day's variance, from each of a grid of today's."""
    structure = dynamics.programs.structure
    normals, weights = product_rule(len(structure.observables) * bool(structure.read_observables), nodes)
    scores = normals[0]
    with np.errstate(all="ignore"):
        following = next_variances(dynamics, measure, dynamics.state.carry, grid, normals)
        place = np.clip(np.log(following / grid[0]) / np.log(grid[1] / grid[0]), 1, len(grid) - 3)
    # A variance that is not positive matters only if today's can lead to it.
    is_broken, place = np.isnan(place), np.nan_to_num(place, nan=1)
    left, t = place.astype(int), place % 1
    cubic = cubic_weights(t)
    # What is interpolated is the forecast over this size, which stays level off both ends of the grid.
    size, reached = grid + dynamics.variance, np.clip(np.nan_to_num(following), 0, 1e100)
    cells = left + len(grid) * np.arange(len(grid))[:, None]

    def expected(cap: float) -> Floats:
        chances = weights * (np.abs(scores) <= cap) / weights[np.abs(scores) <= cap].sum()
        shares = (reached + dynamics.variance) * chances
        parts = [
            np.bincount((cells + k).ravel(), (shares * part).ravel(), len(grid) ** 2)
            for k, part in enumerate(cubic, -1)
        ]
        step = np.sum(parts, axis=0).reshape(len(grid), -1)
        values, found = (reached * chances).sum(axis=1), []
        for _ in range(days):
            found.append(values)
            # einsum's own loops, since the bits of a matrix product could depend on the BLAS threads.
            values = np.einsum("ij,j->i", step, values / size)
        return np.where(
            is_broken[:, chances > 1e-9].any(axis=1), np.nan, np.reshape(found, (days, len(grid)))
        )

    return expected


def cubic_weights(t: Floats) -> Floats:
    """On four even nodes, for points that lie `t` of a cell beyond the second."""
    return np.array(
        [
            -t * (t - 1) * (t - 2) / 6,
            (t * t - 1) * (t - 2) / 2,
            -t * (t + 1) * (t - 2) / 2,
            t * (t * t - 1) / 6,
        ]
    )


def _pilot(dynamics: Dynamics, measure: Measure, channel: int, days: Sequence[int], paths: int) -> Floats:
    """By day and path."""
    draws = Draws(paths, scheme="pseudo" if paths % _engine.SOBOL_UNIT else "daily", absorbing=True)
    return np.asarray(record(dynamics, measure, dynamics.state.carry, draws, [channel], days)[0])


def _simulated(
    dynamics: Dynamics, measure: Measure, days: int, channel: int, paths: _engine.Simulation | None
) -> Floats:
    """Without `paths` the mean is known to rest on rare ones."""
    # Whole paths are held, so a long horizon is looked at on some of its days.
    seen = np.unique(np.linspace(0, days - 1, 256).round().astype(int))
    pilot = _pilot(dynamics, measure, channel, (seen + 1).tolist(), _engine.SOBOL_UNIT)
    ceilings = np.quantile(pilot, _TRIMMED, axis=1, keepdims=True)
    trimmed = np.interp(np.arange(days), seen, np.minimum(pilot, ceilings).mean(axis=1))
    with explaining(dynamics, measure):
        try:
            means = np.asarray(paths.means([channel], range(1, days + 1))[0] if paths else np.inf)
            if (means < _ROUGH * trimmed).all():
                return means
        except NumericalError:
            if not ceilings.max() < 1:
                raise
    warn(
        f"the expected variance of {dynamics.name} is carried by paths too rare to simulate, and may not "
        f"exist. These figures cap each day's variance at its {_TRIMMED:.1%} quantile; for a true mean use "
        "thinner tails or a shorter horizon"
    )
    return np.asarray(trimmed)
