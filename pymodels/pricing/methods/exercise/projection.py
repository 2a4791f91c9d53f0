"""A model with more state than the lattice, projected on the price and one variance."""

import math
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.concurrency import cached_property
from pymodels.pricing.methods.estimates import independent_sum
from pymodels.pricing.methods.exercise.transitions import DayKind, Transitions, condense

#: The projection's own error, as a share of the premium that it gives; docs/american.md measures it.
PROJECTION_ERROR = 0.1
#: The factor on every return that shows how a value responds to volatility.
SCALED_RETURNS = 1.05
#: In days: the spans of the moving averages that may forecast better than the latest variance alone.
_MEMORIES = np.array([1.0, 3.0, 12.0, 50.0])
#: Path-days that a pooled estimate looks at.
_POOLED = 1 << 16
_STEEPEST = 1.1


class Period(NamedTuple):
    """Days on which the log state follows one autoregression."""

    days: range
    intercept: float
    slope: float
    #: The returns' standard deviation over the root of the state.
    scale: float


def lasting_part(logs: Floats) -> Floats:
    """Of log variances by day and path: what is expected of each, given only its forecast of the weeks ahead.

    The next day's variance itself would make a poor state. Under long memory much of it is gone in a
    day, and an autoregression fitted to it forgets the rest as fast.
    """
    typical, days = logs.mean(axis=1, keepdims=True), len(logs)
    excess, ahead = logs - typical, days // 3
    if ahead < 2 or np.abs(excess).max() < 1e-9:
        return logs
    averages, running = np.empty((len(_MEMORIES), *logs.shape)), np.zeros((len(_MEMORIES), logs.shape[1]))
    for day in range(days):
        running += (excess[day] - running) / _MEMORIES[:, None]
        averages[:, day] = running
    sums, chosen = np.cumsum(excess, axis=0), slice(None, None, 1 + logs.size // _POOLED)
    x, y = averages[:, :-ahead][:, chosen], (sums[ahead:] - sums[:-ahead])[chosen]
    # einsum's own loops, since the bits of a matrix product could depend on the BLAS threads.
    gram = np.einsum("adp,bdp->ab", x, x)
    weights = np.linalg.solve(gram + 1e-3 * np.diag(np.diag(gram)), np.einsum("adp,dp->a", x, y))
    forecast = np.einsum("a,adp->dp", weights, averages)
    loading = (forecast * excess).mean(axis=1) / np.maximum((forecast * forecast).mean(axis=1), 1e-300)
    return np.asarray(typical + loading[:, None] * forecast)


class Projection(Transitions):
    """The log of the lasting part of the variance follows an autoregression, fitted to simulated paths.

    Its coefficients change with the day, which keeps the model's term structure. Its innovations keep
    their simulated joint law with the return, whose tails take up the variance that does not last.
    """

    @cached_property
    def _paths(self) -> Floats:
        # Whole paths are held, so long horizons get fewer.
        count = 4096 if self.days <= 512 else 1024 if self.days <= 4096 else 256
        return self._simulate(count, list(range(1, self.days + 1)))

    @cached_property
    def _lasting(self) -> Floats:
        return lasting_part(self._paths[1])

    @cached_property
    def _pilot(self) -> Floats:
        return np.array([self._paths[0, self._pilot_days - 1], self._lasting[self._pilot_days - 1]])

    @cached_property
    def _fitted(self) -> tuple[list[Period], Floats, Floats, Floats]:
        """The periods, then the weights, unit returns and innovations of a day's outcomes."""
        log_prices, after = self._paths[0], self._lasting
        today = np.full_like(after[:1], math.log(self.dynamics.variance))
        before, variances = np.vstack([today, after[:-1]]), np.exp(np.vstack([today, self._paths[1, :-1]]))
        units, news = np.diff(log_prices, axis=0, prepend=0.0) + variances / 2, np.empty_like(after)
        periods: list[Period] = []
        while (start := periods[-1].days.stop if periods else 0) < self.days:
            # They lengthen as the term structure flattens.
            days = range(start, min(start + 1 + start // 3, self.days))
            x, y = before[days], after[days]
            centred, vols = x - x.mean(axis=1, keepdims=True), np.exp(x / 2)
            spread = (centred * centred).mean()
            # A state that hardly varies yet, as where a shock acts a day late, must not get a steep slope.
            slope = min(float((centred * y).mean() / spread), _STEEPEST) if spread > 1e-18 else 0.0
            scale = math.sqrt((variances[days] / vols**2).mean())
            periods.append(Period(days, float(y.mean() - slope * x.mean()), slope, scale))
            units[days] /= scale * vols
            news[days] = y - slope * x - periods[-1].intercept
        chosen = slice(None, None, 1 + after.size // _POOLED)
        return periods, *_pairs(units.ravel()[chosen], news.ravel()[chosen])

    def periods(self, days: int) -> list[int]:
        return [index for index, period in enumerate(self._fitted[0]) for _ in period.days]

    def _outcomes(
        self, kind: DayKind, rows: Floats, runs: int, highest: float, level: int
    ) -> tuple[Floats, Floats, Floats]:
        periods, weights, units, news = self._fitted
        (_, intercept, slope, scale), column = periods[kind.period], rows[:, None]
        return (
            weights,
            np.sqrt(kind.step.share * scale**2 * column + kind.step.event) * units,
            np.exp(intercept + slope * np.log(column) + news),
        )


def _pairs(units: Floats, news: Floats) -> tuple[Floats, Floats, Floats]:
    """About a hundred weighted pairs with the joint law of the sample."""
    order = np.argsort(units, kind="stable")
    # Runs have even widths in the normal score, so the tails get their share.
    shares = [(1 + math.erf(score / math.sqrt(2))) / 2 for score in np.linspace(-4, 4, 25)]
    starts = np.unique(np.append(0, np.array(shares) * len(order)).astype(np.int64))
    weights, units, news, rest = condense(starts, np.ones(len(order)), units[order], news[order])
    return np.tile(weights, 2), np.tile(units, 2), np.append(news - rest**0.5, news + rest**0.5)


def with_exact_european(layers: Floats, response: Floats, exact: Floats) -> tuple[Floats, Floats]:
    """The estimates of holding and of the European, once the plain European is made exact.

    The gap is closed as a change in volatility would close it, by `response`. So it passes in full to
    an option that is unlikely to be exercised early, and not at all to one that is exercised now.
    """
    floor = 1e-3 * np.abs(exact[:, :1, 0]) * (SCALED_RETURNS - 1) + 1e-300
    plain = np.abs(response[2, :, :1]) + floor
    found = []
    for layer, own in zip(layers[:2], response[:2], strict=True):
        share = np.clip(1 + (own[:, :1] - response[2, :, :1]) / plain, 0, 1.5)[:, :, None]
        estimates = independent_sum(layer - share * layers[2], share * exact)
        if estimates.shape[1] > 1:
            slope = (
                (own[:, 1] - share[:, 0, 0] * response[2, :, 1]) / plain[:, 0] * (share[:, 0, 0] % 1.5 > 0)
            )
            gap = exact[0, :2, 0] - layers[2, 0, :2, 0]
            estimates[0, 1:, 0] += [[1], [2]] * slope[0] * gap
        # Deep in the exercise region the premium owes nothing to the model.
        doubt = PROJECTION_ERROR * np.minimum(3 * np.sqrt(share[0]), 1)
        model_error = doubt * (layer - layers[2])[:, :, :1]
        found.append(np.concatenate([estimates, model_error], axis=2))
    return found[0], found[1]
