"""A small invented market: GJR returns, a noisy realized variance, and quotes with a skew."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr

import pymodels as pm

WINDOW = 250
QUICK = {"window": WINDOW, "method": pm.MonteCarlo(1024), "workers": 1}
RATE = 0.02


def black(forward, strike, total_vol, sign):
    d1 = np.log(forward / strike) / total_vol + total_vol / 2
    return sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - total_vol)))


def skewed(level, moneyness):
    return level - 0.6 * (moneyness - 1) + 1.5 * (moneyness - 1) ** 2


def market(dates=6):
    """A history, and quotes on its last `dates` days."""
    history, quotes = _market(dates)
    return history.copy(), quotes.copy()


@cache
def _market(dates):
    rng, count = np.random.default_rng(5), WINDOW + 30 + dates
    h, returns = np.full(count + 1, 1e-4), np.zeros(count)
    for t in range(count):
        returns[t] = np.sqrt(h[t]) * rng.standard_normal()
        h[t + 1] = 4e-6 + (0.03 + 0.14 * (returns[t] < 0)) * returns[t] ** 2 + 0.86 * h[t]
    days = pd.bdate_range("2021-01-04", periods=count + 60, name="date").as_unit("ns")
    history = pd.DataFrame(
        {"close": 100 * np.exp(returns.cumsum()), "rv": h[:-1] * rng.lognormal(-0.4, 0.4, count)},
        days[:count],
    )
    rows = []
    for t in range(count - dates, count):
        spot, first = history["close"].iloc[t], (t + 5) // 10 * 10 + 10
        for expiry in days[[first, first + 10]]:
            years = (expiry - days[t]).days / 365
            forward = spot * np.exp(RATE * years)
            for strike in np.round(spot) + np.arange(-6, 7, 2):
                vol = skewed(np.sqrt(252 * (h[t + 1] + 1e-4) / 2), strike / forward)
                for side, sign in (("call", 1), ("put", -1)):
                    price = np.exp(-RATE * years) * black(forward, strike, vol * np.sqrt(years), sign)
                    rows.append(
                        (days[t], expiry, side, strike, 0.98 * price, 1.02 * price, spot, RATE, forward)
                    )
    columns = ["date", "expiry", "type", "strike", "bid", "ask", "underlying", "rate", "forward"]
    return history, pd.DataFrame(rows, columns=columns)


def contracts(rows):
    """One date's rows of `study.prices`, for `pm.price`."""
    option = pm.Option(
        rows["type"].to_numpy(str),
        rows["strike"].to_numpy(),
        expiry=rows["expiry"].to_numpy(),
        forward=rows["forward"].to_numpy(),
    )
    return option, pm.Market(rows["underlying"].iloc[0], RATE, date=rows["date"].iloc[0])


PLUGIN = """
import pymodels as pm

class Smoothed(pm.VolatilityModel):
    name = "smoothed"
    weight: float = pm.param(gt=0, lt=0.5, start=0.05)

    def p_recursion(self, h, z):
        return 2e-6 + (0.98 - self.weight) * h + self.weight * h * z**2
"""
