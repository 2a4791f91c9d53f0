"""Rounds of a simulation of calls and puts, which the engine pays on the prices at the expiries alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.estimates import ESTIMATE, Groups, Simulated
from pymodels.pricing.methods.heavy_tails import Spread, TailFallback, misses, ruin_warnings
from pymodels.pricing.methods.shadow import Exact, Shadow
from pymodels.pricing.runs import Run
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, explaining, pilot_variances, simulation

#: Prices at expiry held at once: 64 MB. Longer runs go in rounds, each with its own correction.
_IN_A_ROUND = 1 << 23


class Vanillas(NamedTuple):
    """Calls and puts for the engine: the number of each one's expiry, and its strike over the forward."""

    expiry: list[int]
    strike: Floats
    sign: Floats


class OnExpiries:
    """Those of one run, with any control: the Black-Scholes payoff, or a shadow's."""

    def __init__(
        self, run: Run, tails: TailFallback, ems: bool, control: bool | Shadow | None, draws: Draws
    ) -> None:
        self.dynamics, self.batch, self.tails = run.dynamics, run.batch, tails
        self.days, self.expiry = np.unique(run.batch.steps, return_inverse=True)
        self.moneyness, is_heavy = run.batch.strike / run.batch.forward, tails.is_heavy(self.days)
        self.vols = _control_volatilities(run.dynamics, run.batch, self.days) if control is True else None
        self.shadow = control.beside(run.dynamics) if isinstance(control, Shadow) else None
        self.exact = self.shadow and Exact.of(self.shadow.dynamics, run.batch, draws)
        # The side out of the money is summed, or else the bounded one, and parity gives the other.
        self.is_call = (
            (self.moneyness > 1) & ~is_heavy[self.expiry] & (~self.exact.serves if self.exact else True)
        )
        self.ems = ~is_heavy & (ems and not self.exact)
        self.keeps_parity = is_heavy[self.expiry] | ems | bool(self.exact)
        #: Where there is a control, the range of its slope.
        self.slopes = (-1.0, 1.0) if self.exact else (0.0, 2.0) if control is True else None
        self.most_paths = _IN_A_ROUND // len(self.days) // (2 if self.slopes else 1)

    def __call__(self, draws: Draws) -> Simulated:
        dynamics, batch, days, expiry, exact = self.dynamics, self.batch, self.days, self.expiry, self.exact
        paths, side = (
            simulation(dynamics, "Q", int(days[-1]), batch.carry, draws),
            np.where(self.is_call, 1.0, -1.0),
        )
        control: Any = self.vols
        if self.shadow and exact:
            control = simulation(self.shadow.dynamics, "Q", int(days[-1]), 0.0, draws), self.shadow.shocks
        with explaining(dynamics, "Q"):
            found = paths.european(
                days.tolist(), Vanillas(expiry.tolist(), self.moneyness, side), self.ems.tolist(), control
            )
        sizes, scale = np.array(found.sizes, dtype=float), batch.discount * batch.forward
        spread = Spread(sizes, found.prices, found.squares, found.largest)
        # Beside a shadow there is no EMS, so its puts are sound whatever the tail.
        self.tails.check(dynamics, spread, days, not exact or np.bincount(expiry, self.is_call) > 0)
        warnings, prices = ruin_warnings(dynamics, found.ruined / draws.paths), spread.means.values

        def own_side(series: int) -> Floats:
            price = np.where(self.keeps_parity, 1.0, prices[:, series * len(days) + expiry])
            means = found.payoffs[:, series * len(batch) : (series + 1) * len(batch)] / sizes[:, None]
            return np.asarray(means + (batch.sign != side) * batch.sign * (price - self.moneyness))

        if exact:
            known = exact.rows[ESTIMATE] + np.maximum(batch.sign * (1 - self.moneyness), 0)
            # In place of EMS, the values are regressed on the gap between the two mean prices.
            gaps = np.subtract(*np.hsplit(prices, 2))
            gaps = (gaps * ~misses(Groups(sizes, gaps), 0.0))[:, expiry] * exact.serves
            values = np.hstack([own_side(0) - exact.serves * (own_side(1) - known), gaps])
            return Simulated(
                Groups(sizes, values * np.tile(scale, 2)), warnings, exact.serves * exact.rows[1:] * scale
            )
        if self.vols is None:
            return Simulated(Groups(sizes, own_side(0) * scale), warnings)
        known = _engine.black_price(self.moneyness, (self.vols * np.sqrt(days))[expiry], batch.sign)
        return Simulated(
            Groups(sizes, np.hstack([own_side(0) * scale, (own_side(1) - known) * scale])), warnings
        )


def _control_volatilities(dynamics: Dynamics, batch: Batch, days: np.ndarray) -> Floats:
    """The daily volatility with the same expected variance up to each expiry, from a small pilot."""
    pilot = pilot_variances(dynamics, batch.carry, int(days[-1]), 512, seed=2**63)
    variances = np.minimum(pilot, 1.0).mean(axis=1)
    return np.asarray(np.sqrt(np.cumsum(variances)[days - 1] / days))
