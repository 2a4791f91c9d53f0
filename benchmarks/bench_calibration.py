"""GJR calibrated to 500 quotes that another model, with skewed shocks, has priced."""

import statistics
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import pymodels as pm
from benchmarks import bench_simulation, peers
from benchmarks.harness import Row, compare, timed

TODAY, DAYS = pd.Timestamp("2024-01-05"), np.arange(1, 11) * 6
STRIKES = 100 * np.exp(np.linspace(-0.03, 0.012, 50) * np.sqrt(DAYS)[:, None])
PUTS = pm.Option("put", STRIKES, days=DAYS[:, None])
#: The peer's loss may be this much above ours and still count as the same.
SLACK = 1.1
PEER_PATHS = (8192, 32_768, 131_072)


def rmse(process: pm.Process, market: np.ndarray) -> float:
    """On many paths that neither search has seen."""
    values = pm.price(process, PUTS, pm.Market(100), pm.MonteCarlo(1 << 19, seed=7, sobol=True)).value
    return float(np.sqrt(np.mean((values - market) ** 2)))


def theirs(start: pm.Process, market: np.ndarray, paths: int) -> pm.Process:
    """Common antithetic normals drawn once, EMS, and all strikes from one sort."""
    half = peers.generator().standard_normal((DAYS[-1], paths // 2))
    normals = np.hstack([half, -half])

    def residuals(unknowns: np.ndarray) -> np.ndarray:
        omega, up, down, beta, lam, variance = unknowns
        h, x, rows = np.full(paths, variance), np.zeros(paths), []
        for day, z in enumerate(normals, 1):
            x += np.sqrt(h) * z - 0.5 * h
            e = z - lam
            h = omega + h * (beta + (up + (down - up) * (e < 0)) * e * e)
            if day in DAYS:
                prices, strikes = np.sort(np.exp(x)), STRIKES[len(rows)]
                sums = np.concatenate([[0], np.cumsum(prices)])
                below = np.searchsorted(prices, strikes * sums[-1] / paths / 100)
                rows.append(strikes * below / paths - 100 * sums[below] / sums[-1])
        return (np.array(rows) - market).ravel()

    # With alpha + gamma in place of gamma, bounds keep the variance positive.
    first = np.array([*start.params.values(), start.variance])
    first[2] += first[1]
    bounds = ([1e-12, 0, 0, 0, -5, 1e-7], [1e-3, 1, 1, 1, 5, 1e-2])
    scales = [1e-6, 0.05, 0.05, 0.05, 0.2, 1e-4]
    *found, variance = least_squares(
        residuals, first, bounds=bounds, x_scale=scales, ftol=1e-3, max_nfev=60
    ).x
    found[2] -= found[1]
    return start.replace(dict(zip(start.params, found, strict=True)), variance=variance)


def run() -> Iterator[Row | str]:
    params = {**bench_simulation.PARAMS["egarch"], "theta": -0.16, "lam": 0.1, "nu": 8, "skew": -0.2}
    source = pm.get_model("egarch", shocks="skew-t").specify(params, variance=1.8e-4)
    market, start = pm.price(source, PUTS, pm.Market(100)).value, bench_simulation.process("gjr")
    expiries = np.repeat(pd.bdate_range(TODAY, periods=DAYS[-1] + 1)[DAYS], 50)
    columns = {"expiry": expiries, "strike": STRIKES.ravel(), "price": market.ravel()}
    quotes = pd.DataFrame({"date": TODAY, "type": "put", **columns})

    def ours(iterations: int = 100) -> pm.Process:
        return pm.calibrate(start, quotes, spot=100, threads=1, max_iterations=iterations).process

    # The peer gets ever more paths until it matches our loss. Its last run is too slow to repeat.
    best, losses = rmse(ours(), market), {}
    for paths in PEER_PATHS:
        began = time.perf_counter()
        found = theirs(start, market, paths)
        their_time, losses[paths] = time.perf_counter() - began, rmse(found, market)
        if losses[paths] <= SLACK * best:
            break
    work, times = "gjr calibrated to 500 quotes, one thread", [timed(ours) for _ in range(3)]
    peer = f"SciPy and NumPy, {paths:,} paths" + ", still short of it" * (losses[paths] > SLACK * best)
    ratios = [their_time / one for one in times]
    yield Row(f"{work}, to our default's loss", peer, statistics.median(times), their_time, ratios, "10x")

    fewest = PEER_PATHS[0]
    iterations = next(count for count in range(1, 101) if rmse(ours(count), market) <= losses[fewest])
    yield compare(
        f"{work}, to the loss of the peer's cheapest run",
        f"SciPy and NumPy, {fewest:,} paths",
        partial(ours, iterations),
        partial(theirs, start, market, fewest),
        lambda a, b: rmse(a, market) <= rmse(b, market),
        rounds=3,
    )
    reached = ", ".join(f"{loss:.4f} with {paths:,} paths" for paths, loss in losses.items())
    yield f"calibration RMSE: start {rmse(start, market):.4f}; ours {best:.4f}; the peer's {reached}"
