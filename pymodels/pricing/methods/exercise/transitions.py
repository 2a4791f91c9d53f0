"""A day's joint law of the return and the next state, as tables for the lattice."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.concurrency import cached_property
from pymodels.data.timeline import ORDINARY, Step
from pymodels.errors import NumericalError
from pymodels.pricing.methods.exercise.grids import REFINEMENT, StepTable
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, explaining, record
from pymodels.runtime.transition import outcomes

_FARTHEST_SCORE = 6.0
#: On the first grid, no row has a daily variance above this, unless the usual one is near it.
_HIGHEST_VARIANCE = 0.1
_RUIN = 50.0
_PILOT_SEED = 2**63 + 1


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


class DayKind(NamedTuple):
    """Days that agree on these have one law."""

    #: As `Transitions.periods` counts.
    period: int
    step: Step
    #: A factor on every return.
    scale: float


class Extent(NamedTuple):
    """Where a pilot simulation went in some days."""

    #: Typical standard deviations of a day's return, and of the whole return.
    daily: float
    total: float
    #: The farthest log prices below and above the forward.
    down: float
    up: float


@dataclass(frozen=True, eq=False)
class Transitions:
    """Those of a model whose only state is the variance, straight from its recursion under Q."""

    dynamics: Dynamics
    #: The daily rate less the yield.
    carry: float
    #: To the last expiry.
    days: int
    _made: dict[Any, Any] = field(default_factory=dict, init=False)

    def _simulate(self, count: int, days: list[int], absorbing: bool = False) -> Floats:
        """The log price over its forward, and the log of the next day's variance, by day and path."""
        channels = self.dynamics.programs.channels
        draws = Draws(count, _PILOT_SEED, threads=1, absorbing=absorbing)
        series = record(
            self.dynamics,
            "Q",
            self.carry,
            draws,
            [channels.log_price, channels.next_variance],
            days,
        )
        if absorbing:
            # A ruined path is far beyond the grid, wherever it is.
            series[1][~((series[0] > -_RUIN) & (series[1] < 2))] = 2
            series[0] = np.nan_to_num(series[0], nan=-_RUIN).clip(-_RUIN, _RUIN)
        with explaining(self.dynamics, "Q"):
            if not (np.isfinite(series[1]) & (series[1] > 0)).all():
                raise NumericalError("the variance overflowed or is no longer positive")
            # A variance that explodes hides the mean in paths too rare for a grid of any size.
            if np.mean(series[1].max(axis=0) > 1) > (0.25 if absorbing else 0.005):
                raise NumericalError(f"the daily variance passes 1 on too many paths within {self.days} days")
        np.log(series[1], out=series[1])
        return series

    @cached_property
    def _pilot_days(self) -> Ints:
        spread = np.append(np.linspace(1, self.days, 12), np.geomspace(1, self.days, 8))
        return np.unique(spread.round().astype(np.int64))

    @cached_property
    def _pilot(self) -> Floats:
        return self._simulate(1024, self._pilot_days.tolist(), absorbing=True)

    @cached_property
    def _course(self) -> Floats:
        """By pilot day: the farthest log prices so far, below and above, and the median log variance."""
        log_prices, logs = self._pilot
        farthest = np.maximum.accumulate([-log_prices, log_prices], axis=1)
        # The third most extreme path is a far steadier guide than the first.
        return np.vstack([np.partition(farthest, -3)[..., -3], np.median(logs, axis=1)])

    def extent(self, shares: Floats) -> Extent:
        """Over steps with these shares of a day's variance."""
        days = len(shares)
        if (key := ("extent", days, shares[0], shares[-1])) not in self._made:
            down, up = (np.interp(days**0.5, self._pilot_days**0.5, far) for far in self._course[:2])
            later = np.exp(np.interp(np.arange(1, days), self._pilot_days, self._course[2]))
            scale, today = 1 + self.dynamics.variance_premium, self.dynamics.variance
            total = math.sqrt(scale * (today * shares[0] + (later * shares[1:]).sum()))
            daily = min((scale * today) ** 0.125 * (total**2 / days) ** 0.375, total)
            self._made[key] = Extent(daily, total, down, up)
        extent: Extent = self._made[key]
        return extent

    @cached_property
    def _log_variances(self) -> tuple[float, ...]:
        """Of the days after the first: the least, the 1%, 50% and 99% quantiles, and the greatest."""
        logs = self._pilot[1]
        low, middle, high = np.quantile(logs, [0.01, 0.5, 0.99])
        return logs.min(), low, middle, high, max(np.sort(logs.max(axis=0))[-3], high)

    @property
    def outgrows_grid(self) -> bool:
        """Whether paths reach variances above the rows, as in a crisis. Values then converge very slowly."""
        _, _, middle, _, highest = self._log_variances
        return highest > max(math.log(_HIGHEST_VARIANCE), middle + 1)

    def states(self, level: int) -> Floats:
        """The rows of the grid."""
        if ("states", level) not in self._made:
            self._made["states", level] = self._axis(level)
        return np.asarray(self._made["states", level])

    def _axis(self, level: int) -> Floats:
        (lowest, _, middle, _, highest), fineness = self._log_variances, REFINEMENT**level
        if highest - lowest < 1e-9:
            return np.exp([middle])
        # The pilot's few paths leave the long upper tail unseen. Rows spread out as they get unlikely.
        lowest -= 0.1 + (middle - lowest) * (0.25 + 0.05 * level)
        highest += 0.1 + (highest - middle) * (0.25 + 0.1 * level)
        highest = min(highest, max(math.log(_HIGHEST_VARIANCE * fineness), middle + 1))
        ends = np.arcsinh(np.array([lowest, highest]) - middle)
        cells = math.ceil(max((ends[1] - ends[0]) / 0.25, 4) * fineness)
        return np.exp(middle + np.sinh(np.linspace(ends[0], ends[1], cells + 1)))

    def measure(self, states: Floats) -> Floats:
        """Cubics in the volatility are exact for values that are linear in it or in the variance."""
        return np.asarray(np.sqrt(states.clip(0)))

    def shown(self, level: int, days: int) -> Floats:
        """The variance by day and row; NaN for the rows that paths seldom reach."""
        variances, today = self.states(level), self.dynamics.variance
        shown, (_, low, _, high, _) = np.tile(variances, (days + 1, 1)), np.exp(self._log_variances)
        first, last = np.searchsorted(variances, [min(low, today), max(high, today)])
        shown[:, : max(first - 1, 0)] = shown[:, last + 1 :] = shown[0] = np.nan
        shown[0, 0] = today
        return shown

    def periods(self, days: int) -> list[int]:
        """A number for each day, which days with one law share. Today alone has 0."""
        return [0] + [1] * (days - 1)

    def table(self, day: DayKind, rows: Floats, states: Floats, level: int, days: int) -> StepTable:
        """From `rows`, on a grid with `states`, for a life of `days`."""
        # Over few days nothing smooths the payoff's kink, and an event leaps over many nodes.
        closeness = max(6 / days, min(math.sqrt(1 + day.step.event / self.dynamics.variance), 6))
        runs = math.ceil(16 * REFINEMENT**level * closeness)
        key = (day, rows[0], level, runs)
        if key not in self._made:
            weights, returns, following = self._outcomes(day, rows, runs, states[-1], level)
            table = StepTable.of(weights, day.scale * returns, self.measure(following))
            # Nothing averages out an error today or on a special day, so those read every node.
            is_ordinary = day.period and day.step == ORDINARY
            self._made[key] = (
                table._replace(resolution=0.9 + 0.3 * REFINEMENT**level) if is_ordinary else table
            )
        made: StepTable = self._made[key]
        return made

    def _outcomes(
        self, kind: DayKind, rows: Floats, runs: int, highest: float, level: int
    ) -> tuple[Floats, Floats, Floats]:
        """Weights, returns and next states, by row and outcome."""
        dynamics = self.dynamics
        # Kinks in the recursion, and steps in a resampled shock, are caught by many scores in each run.
        count = runs * (128 if dynamics.parts.is_tabulated else 32)
        scores = (np.arange(count) + 0.5 - count / 2) * (2 * _FARTHEST_SCORE / count)
        structure = dynamics.programs.structure
        # An observed column that moves the variance is a second normal, with a set of runs for each value.
        seconds, shares = np.polynomial.hermite_e.hermegauss(3 + level if structure.read_observables else 1)
        normals = [np.tile(scores, len(seconds)), *[np.repeat(seconds, count)] * len(structure.observables)]
        day = outcomes(dynamics, "Q", self.carry, rows[:, None], np.array(normals), kind.step)
        returns, following = day.log_return[:, 0], day.next_variance[:, 0]
        with explaining(dynamics, "Q"):
            if not (np.isfinite(returns).all() and (following >= 0).all()):
                raise NumericalError("the variance overflowed or turned negative on the lattice")
        starts, density = np.arange(0, count, count // runs), np.outer(shares, np.exp(-scores * scores / 2))
        # Each far tail is one run, which spares the lattice many nodes of little weight.
        # A fat tail that an event stretches is too far from two points.
        reach = np.inf if dynamics.parts.is_tabulated and kind.step.event else 2 + 0.3 * math.sqrt(runs)
        starts = starts[(starts == 0) | (np.abs(scores[starts]) < reach)]
        starts = np.add.outer(count * np.arange(len(seconds)), starts).ravel()
        return condense(starts, density.ravel(), returns, np.minimum(following, highest))[:3]
