"""Rolling forecasts against `arch`, and the risk of a book against the Numba loop."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from arch import arch_model
from arch.data import sp500
from scipy.stats import norm

import pymodels as pm
from benchmarks import peers
from benchmarks.harness import Row, compare

WINDOW, REFIT, LEVELS = 1000, 20, [0.01, 0.05]
#: `arch` forecasts this many days of the 4,030, and its time is scaled up.
PEER_DAYS = 640
GJR = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}


def arch_forecasts(percent: np.ndarray) -> np.ndarray:
    """By day: the variance and the quantiles."""
    rows, start = [], None
    for first in range(WINDOW, WINDOW + PEER_DAYS, REFIT):
        model = arch_model(percent[first - WINDOW : first + REFIT - 1], o=1, rescale=False)
        fit = model.fit(disp="off", last_obs=WINDOW, starting_values=start)
        # It refuses a start that lies on a bound.
        start = np.maximum(fit.params.to_numpy(), [-np.inf, 0, 1e-6, -np.inf, 0])
        ahead = fit.forecast(start=WINDOW - 1)
        variance = ahead.variance.to_numpy() / 1e4
        rows.append(np.hstack([variance, ahead.mean.to_numpy() / 100 + variance**0.5 * norm.ppf(LEVELS)]))
    return np.vstack(rows)


def run() -> Iterator[Row | str]:
    closes, model = sp500.load()["Adj Close"], pm.get_model("gjr", mean="constant")
    roll = partial(pm.rolling_forecast, model, closes, window=WINDOW, refit=REFIT, levels=LEVELS, workers=1)
    gaps = []

    def agree(ours: pm.RollingForecast, theirs: np.ndarray) -> bool:
        gaps.append(np.abs(ours.forecasts.iloc[:PEER_DAYS, 1:4].to_numpy() / theirs - 1))
        return bool(np.median(gaps[0]) < 0.01)

    yield compare(
        "4,030 rolling gjr forecasts, a refit every 20 days, one thread",
        "`arch`, warm starts",
        roll,
        partial(arch_forecasts, 100 * np.diff(np.log(closes.to_numpy()))),
        agree,
        target="15x",
        rounds=5,
        peer_share=PEER_DAYS / (len(closes) - 1 - WINDOW),
    )
    median, most = np.quantile(gaps[0], [0.5, 1])
    yield f"Rolling forecasts differ from arch's by {median:.2%} at the median, and {most:.2%} at most."

    process, days = pm.get_model("gjr").specify(GJR), np.array([21, 42, 63, 84, 126, 168, 210, 252, 378, 504])
    book = pm.Option("put", np.linspace(75, 125, 50), days=days[:, None])
    yield compare(
        "Risk of 500 Europeans, 100,000 ten-day scenarios, one thread",
        "Numba, gjr, 200,000 x 63",
        partial(pm.portfolio_risk, process, book, pm.Market(100, 0.03), -1, method=pm.Fourier(threads=1)),
        partial(peers.numba_put, "gjr", tuple(GJR.values()), process.variance, 200_000, 63),
        lambda risk, _: risk.shortfall > risk.value_at_risk > 0,
        target="0.2x",
    )
