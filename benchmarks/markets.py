"""A market whose truth is known: closes, a VIX and quotes from a plugin with no closed form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import norm

import pymodels as pm


class SmoothGarch(pm.VolatilityModel):
    """The response to a shock rises smoothly as the shock falls. Its mean is linear on no scale."""

    name = "smooth-garch"
    omega: float = pm.param(gt=0, start=0.03, unit="variance")
    alpha: float = pm.param(ge=0, start=0.12)
    beta: float = pm.param(ge=0, lt=1, start=0.88)

    def p_recursion(self, h, z):
        e = pm.sqrt(h) * z
        return self.omega + self.beta * h + self.alpha * e * e / (1 + pm.exp(pm.minimum(150 * e, 50)))


TRUTH = {"omega": 3e-6, "alpha": 0.14, "beta": 0.89, "lam": 0.04}
PREMIUM = 0.15


@dataclass(frozen=True)
class SimulatedMarket:
    days: int
    seed: int
    #: The errors' autocorrelation from one date to the next.
    rho: float = 0.0

    @cached_property
    def closes(self) -> pd.Series:
        process = pm.get_model(SmoothGarch).specify(TRUTH)
        paths = pm.simulate(process, pm.Market(100), self.days, 1, measure="P", seed=self.seed)
        return pd.Series(paths.prices[0], pd.bdate_range("2000-01-03", periods=self.days + 1))

    @cached_property
    def variances(self) -> np.ndarray:
        """After each close but the last."""
        return pm.fit(SmoothGarch, self.closes, fixed=TRUTH).variances.to_numpy()

    def process(self, variance: float) -> pm.Process:
        return pm.get_model(SmoothGarch).specify(TRUTH, variance=variance).replace(variance_premium=PREMIUM)

    def _noise(self, count: int, stream: int) -> np.ndarray:
        draws = np.random.default_rng([self.seed, stream]).standard_normal(count + 200)
        return lfilter([np.sqrt(1 - self.rho**2)], [1, -self.rho], draws)[200:]

    def vix(self, error: float = 1.0) -> pd.Series:
        logs = np.log(self.variances)
        grid = np.linspace(logs.min(), logs.max(), 12)
        curve = np.polynomial.Chebyshev.fit(grid, np.log([self.process(x).vix() for x in np.exp(grid)]), 7)
        return pd.Series(np.exp(curve(logs)) + error * self._noise(self.days, 1), self.closes.index[:-1])

    def quotes(self, dates: int, strikes: int = 10, lives: tuple[int, ...] = (10, 21, 42, 63, 126)):
        """Weekly, out of the money. The error is half a point, and half of its variance is a date's."""
        own, common, tables = np.random.default_rng([self.seed, 2]), self._noise(dates, 3), []
        days = np.repeat(lives, strikes)
        for row, shared in zip(self.days - 1 - 5 * np.arange(dates)[::-1], common, strict=True):
            date, spot, variance = self.closes.index[row], self.closes.iloc[row], self.variances[row]
            distance = np.tile(np.linspace(-1.2, 0.8, strikes), len(lives))
            strike, kind = (
                spot * np.exp(distance * np.sqrt(variance * days)),
                np.where(distance < 0, "put", "call"),
            )
            price = pm.price(
                self.process(variance), pm.Option(kind, strike, days=days), pm.Market(spot)
            ).value
            vega = spot * norm.pdf(distance) * np.sqrt(days / 252)
            price = price + vega * 0.005 * (shared + own.standard_normal(len(days))) / np.sqrt(2)
            expiry = np.busday_offset(date.date(), days)
            columns = {"expiry": expiry, "type": kind, "strike": strike, "price": price, "forward": spot}
            tables.append(pd.DataFrame({"date": date, "rate": 0.0, **columns}))
        return pd.concat(tables, ignore_index=True)
