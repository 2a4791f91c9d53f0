"""Rounds of a simulation in which each contract is paid on the prices of its own dates."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.errors import NumericalError
from pymodels.pricing.fixings import ContractDates, FixingPaths, PathBlock
from pymodels.pricing.methods.base import Scenario
from pymodels.pricing.methods.estimates import Groups, Simulated
from pymodels.pricing.methods.heavy_tails import Spread, TailFallback, has_heavy_tail, misses, ruin_warnings
from pymodels.pricing.path_vix import PathVix
from pymodels.pricing.runs import Run
from pymodels.pricing.terms import Settlement
from pymodels.runtime.simulate import Draws, explaining

#: The numbers in a block of prices, or of payoffs: 2 MB, so that a payoff's own arrays stay in the cache.
_IN_A_BLOCK = 1 << 18
#: The prices that one replicate holds for its EMS: 32 MB.
_IN_A_REPLICATE = 1 << 22
#: As in the engine: the log ratio beyond which a path is wrecked, and the share of such that is an explosion.
_RUIN, _RUINED_SHARE = 50.0, 1e-3
_UNBOUNDED = (
    "Rare paths carry the mean price here, so the error of this call may be too small; puts are sound. "
    "Shorten the horizon, or use a model whose variance stays lower."
)
_MAY_BE_UNBOUNDED = (
    "Paths too rare to draw carry {:.1%} of the mean price. A bounded payoff is sound, but one that grows "
    "with the price misses their part."
)


class OnPaths:
    """Those of one run."""

    #: It has no control.
    slopes = None

    def __init__(self, given: Scenario, run: Run, tails: TailFallback, ems: bool) -> None:
        self.run, self.tails, batch = run, tails, given.batch[run.positions]
        groups = sorted(batch.expiry_groups(), key=lambda at: -run.batch.steps[at[0]])
        self.expiries = [(at, ContractDates.of(given.dynamics, batch[at])) for at in groups]
        self.vix = PathVix(given.dynamics, run.dynamics, self.expiries[0][1], run.batch.carry)
        self.horizon, self.is_bounded = run.batch.steps.max(keepdims=True), batch.terms.is_bounded(batch.sign)
        self.ems = ems and not (self.is_bounded and tails.is_heavy(self.horizon)[0])

    @property
    def most_paths(self) -> int:
        """In a round."""
        dates = len(np.unique(np.concatenate([one.steps for _, one in self.expiries])))
        return _IN_A_REPLICATE // max(dates, 16) * _engine.SOBOL_UNIT // _engine.BLOCK

    def __call__(self, draws: Draws) -> Simulated:
        dynamics, batch = self.run.dynamics, self.run.batch
        draws = replace(draws, absorbing=draws.absorbing and self.is_bounded)
        paths = FixingPaths(dynamics, [one for _, one in self.expiries], batch.carry, draws, self.ems)
        sizes = np.diff(paths.edges).astype(float)
        sums, totals = np.zeros((len(sizes), len(batch))), np.zeros((len(sizes), 1))
        squares = largest = ruined = 0.0
        # The VIX of a model with lags holds every step of a block.
        rows = self.run.line.count // 8 if dynamics.programs.structure.reads_lags else 0
        most = max(_IN_A_BLOCK // max(len(paths.places), rows) // _engine.BLOCK, 1) * _engine.BLOCK
        for block in paths.blocks(most):
            for at, dates in self.expiries:
                sums[block.replicate, at] += self._sums(dates, block)
            gains = np.expm1(block.last_drawn.clip(max=300))
            totals[block.replicate] += gains.sum() + len(gains)
            squares, largest = squares + np.square(gains).sum(), max(largest, gains.max())
            ruined += np.count_nonzero(np.abs(block.last_drawn) > _RUIN) / draws.paths
        prices = Spread(sizes, totals, [squares], [largest])
        return Simulated(Groups(sizes, sums / sizes[:, None]), self._warnings(prices, ruined, draws))

    def _sums(self, dates: ContractDates, block: PathBlock) -> Floats:
        batch, prices, vix = dates.batch, dates.prices(block), cache(lambda: self.vix(block))
        columns = np.array([batch.sign, batch.strike, batch.barrier])[..., None]
        parts = np.array_split(columns, math.ceil(len(batch) / (_IN_A_BLOCK // len(block.paths))), axis=1)
        with np.errstate(over="ignore"):
            values = (batch.terms.values(Settlement(prices, dates.discounts, vix, *part)) for part in parts)
            return np.concatenate([one.sum(axis=1) for one in values])

    def _warnings(self, prices: Spread, ruined: float, draws: Draws) -> tuple[str, ...]:
        """Raises where a fallback is due, since EMS would paper over a mean that an explosion hides."""
        dynamics, means = self.run.dynamics, prices.means
        missing = float(1 - means.mean[0])
        with explaining(dynamics, "Q"):
            if ruined > _RUINED_SHARE and not draws.absorbing:
                raise NumericalError(f"the variance exploded on {ruined:.1%} of the paths")
            if not self.is_bounded and not abs(missing) < max(0.05, 6 * means.stderr[0]):
                raise NumericalError(f"the mean simulated price misses the forward by {abs(missing):.0%}")
        warnings = ruin_warnings(dynamics, ruined)
        if not self.is_bounded:
            return warnings + (_UNBOUNDED,) * bool(has_heavy_tail(dynamics, prices)[0])
        self.tails.check(dynamics, prices, self.horizon)
        is_doubtful = not self.run.batch.terms.has_strike and missing > 1e-3 and misses(means, 1.0)[0]
        return warnings + (_MAY_BE_UNBOUNDED.format(missing),) * bool(is_doubtful)
