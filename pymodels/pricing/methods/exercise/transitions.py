"""A day's joint law of the return and the next variance, as tables for the lattice."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.errors import NumericalError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.moments import transition
from pymodels.runtime.simulate import Draws, explaining, record

_FARTHEST_SCORE = 6.0
#: Only the rows of an absurd variance have log returns beyond these.
_RETURNS = (-4.0, 3.0)
_PILOT_SEED = 2**63 + 1


class Table(NamedTuple):
    """The engine's `Transition`."""

    outcomes: int
    weights: Floats
    returns: Floats
    variances: Floats

    @classmethod
    def of(cls, weights: Floats, returns: Floats, variances: Floats) -> "Table":
        """From arrays by row and outcome. Each row is made a martingale, to the last digit."""
        weights, returns, variances = np.broadcast_arrays(weights, returns.clip(*_RETURNS), variances)
        weights = weights / weights.sum(axis=1, keepdims=True)
        returns = returns - np.log1p((weights * np.expm1(returns)).sum(axis=1, keepdims=True))
        return cls(weights.shape[1], weights.ravel(), returns.ravel(), variances.ravel())


def normal_table(deviation: float, spacing: float) -> Table:
    """Outcomes on the grid's own nodes, where they are close enough: then nothing is interpolated."""
    step = spacing / math.ceil(1.2 * spacing / deviation)
    half = math.ceil((7.5 + deviation) * deviation / step)
    returns = np.linspace(-half * step, half * step, 2 * half + 1)[None]
    return Table.of(np.exp(-((returns / deviation + deviation / 2) ** 2) / 2), returns, np.ones(1))


def condense(starts: Ints, weights: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Two outcomes for each run of outcomes, along the last axis, that begins at one of `starts`.

    They keep the run's weight, three moments of x, the mean of y and its covariance with x. Returns
    their weights, x and y, and the variance of y that is left unexplained.
    """
    counts, total = np.diff(starts, append=x.shape[-1]), np.add.reduceat(weights, starts)
    shares = weights / np.repeat(total, counts)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(shares * values, starts, axis=-1))

    mean_x, mean_y = mean(x), mean(y)
    dx = x - np.repeat(mean_x, counts, axis=-1)
    squares = dx * dx
    # Outcomes that differ by rounding alone, as resampled shocks do, count as one.
    sd = np.sqrt(mean(squares)) + 1e-9 * np.abs(mean_x) + 1e-30
    half_skew, loading = mean(squares * dx) / sd**3 / 2, mean(dx * y) / sd
    root = np.sqrt(1 + half_skew**2)
    scores = np.array([half_skew - root, half_skew + root])
    unexplained = np.maximum(mean(y * y) - mean_y**2 - loading**2, 0)
    pairs = (total * np.abs(scores[::-1]) / root / 2, mean_x + sd * scores, mean_y + loading * scores)
    a, b, c = (np.concatenate(pair, axis=-1) for pair in pairs)
    return a, b, c, np.concatenate([unexplained] * 2, axis=-1)


class Extent(NamedTuple):
    """Where a pilot simulation went."""

    #: Typical standard deviations of a day's return, and of the return to the expiry.
    daily: float
    total: float
    #: The farthest log prices below and above the forward.
    down: float
    up: float
    #: Of the days after the first: the least, the 1%, 50% and 99% quantiles, and the greatest.
    log_variances: tuple[float, ...]


@dataclass(frozen=True)
class Transitions:
    """Those of a model whose only state is the variance, straight from its recursion under Q."""

    dynamics: Dynamics
    #: The daily rate less the yield.
    carry: float
    days: int

    def _simulate(self, count: int, days: list[int]) -> Floats:
        """The log price over its forward, and the log of the next day's variance, by day and path."""
        channels, draws = self.dynamics.programs.channels, Draws(count, _PILOT_SEED, threads=1)
        series = record(
            self.dynamics, "Q", self.carry, draws, [channels.log_price, channels.next_variance], days
        )
        with explaining(self.dynamics, "Q"):
            if not (np.isfinite(series[1]) & (series[1] > 0)).all():
                raise NumericalError("the variance overflowed or is no longer positive")
            # A variance that explodes hides the mean in paths too rare for a grid of any size.
            if np.mean(series[1].max(axis=0) > 1) > 0.005:
                raise NumericalError(f"the daily variance passes 1 on too many paths within {self.days} days")
        np.log(series[1], out=series[1])
        return series

    @cached_property
    def _pilot(self) -> Floats:
        days = np.unique(np.linspace(1, self.days, 16).round().astype(int))
        return self._simulate(1024, days.tolist())

    @cached_property
    def extent(self) -> Extent:
        log_prices, logs = self._pilot
        ordered = np.sort(logs[:: 1 + len(logs) // 32], axis=None)
        low, middle, high = (ordered[int(share * len(ordered))] for share in (0.01, 0.5, 0.99))
        # The third most extreme path is a far steadier guide than the first.
        down, up, highest = np.sort([-log_prices.min(axis=0), log_prices.max(axis=0), logs.max(axis=0)])[
            :, -3
        ]
        scale, today = 1 + self.dynamics.variance_premium, self.dynamics.variance
        total = math.sqrt(scale * (today + (self.days - 1) * math.exp(middle)))
        daily = min(math.sqrt(scale) * (today * math.exp(3 * middle)) ** 0.125, total)
        return Extent(daily, total, down, up, (logs.min(), low, middle, high, max(highest, high)))

    def tables(
        self, variances: Floats, days: int, fineness: float, scale: float
    ) -> tuple[list[Table], list[int]]:
        """The tables, and which of them each day uses."""
        dynamics = self.dynamics
        # Over few days nothing smooths the payoff's kink, so the outcomes must lie closer.
        runs = math.ceil(16 * fineness * max(1, 6 / days))
        # Kinks in the recursion, and steps in a resampled shock, are caught by many scores in each run.
        count = runs * (128 if dynamics.parts.is_tabulated else 32)
        scores = (np.arange(count) + 0.5 - count / 2) * (2 * _FARTHEST_SCORE / count)
        rows = np.append(dynamics.variance, variances)
        day = transition(dynamics, self.carry, np.repeat(rows, count), np.tile(scores, len(rows)))
        returns, following = day.log_return.reshape(-1, count), day.next_variance.reshape(-1, count)
        with explaining(dynamics, "Q"):
            if not (np.isfinite(returns).all() and (following >= 0).all()):
                raise NumericalError("the variance overflowed or turned negative on the lattice")
        starts, density = np.arange(0, count, count // runs), np.exp(-scores * scores / 2)
        weights, returns, following, _ = condense(
            starts, density, returns, np.minimum(following, variances[-1])
        )
        parts = (weights, scale * returns, following.clip(0))
        today, later = Table.of(*(part[:1] for part in parts)), Table.of(*(part[1:] for part in parts))
        return [today, later], [0] + [1] * (days - 1)
