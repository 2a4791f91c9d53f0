"""Regime models: a fit beside statsmodels', and simulation beside two hand-written Numba loops."""

import math
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
from arch.data import sp500
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import pymodels as pm
from benchmarks.harness import Row, compare
from benchmarks.peers import BLOCK, generator

PATHS, DAYS = 200_000, 63
PARAMS = {"omega": 1e-6, "alpha": 0.04, "beta": 0.93, "omega2": 2e-5, "alpha2": 0.12, "beta2": 0.82}
PARAMS |= {"p12": 0.02, "p21": 0.07}


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _filtered_day(p, z, u, calm, h1, h2, x):
    """The state is the probability that a holder of the option can work out, as ours is."""
    omega, alpha, beta, omega2, alpha2, beta2, p12, p21 = p
    for i in range(len(z)):
        h = h1[i] if u[i] < calm[i] else h2[i]
        y = math.sqrt(h) * z[i] - 0.5 * h
        gap = (y + 0.5 * h1[i]) ** 2 / h1[i] - (y + 0.5 * h2[i]) ** 2 / h2[i]
        odds = math.sqrt(h1[i] / h2[i]) * math.exp(min(0.5 * gap, 300.0))
        posterior = calm[i] / (calm[i] + (1 - calm[i]) * odds)
        e = y + 0.5 * (calm[i] * h1[i] + (1 - calm[i]) * h2[i])
        x[i] += y
        h1[i], h2[i] = omega + alpha * e * e + beta * h1[i], omega2 + alpha2 * e * e + beta2 * h2[i]
        calm[i] = p21 + (1 - p12 - p21) * posterior


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _hidden_day(p, z, u, calm, h1, h2, x):
    """It draws the regime itself, which needs no densities, and serves Europeans alone."""
    omega, alpha, beta, omega2, alpha2, beta2, p12, p21 = p
    for i in range(len(z)):
        is_calm = u[i] < calm[i]
        h = h1[i] if is_calm else h2[i]
        e = math.sqrt(h) * z[i]
        x[i] += e - 0.5 * h
        h1[i], h2[i] = omega + alpha * e * e + beta * h1[i], omega2 + alpha2 * e * e + beta2 * h2[i]
        calm[i] = 1 - p12 if is_calm else p21


@numba.njit(fastmath=True, error_model="numpy", nogil=True)
def _numba_put(rng, is_filtered, p, start, paths, days):
    z, u, x = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    calm, h1, h2 = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    total = 0.0
    for first in range(0, paths, BLOCK):
        n = min(BLOCK, paths - first)
        calm[:], h1[:], h2[:], x[:] = start[0], start[1], start[2], 0.0
        for _ in range(days):
            for i in range(n):
                z[i], u[i] = rng.standard_normal(), rng.random()
            if is_filtered:
                _filtered_day(p, z[:n], u, calm, h1, h2, x)
            else:
                _hidden_day(p, z[:n], u, calm, h1, h2, x)
        for i in range(n):
            total += max(1 - math.exp(x[i]), 0.0)
    return 100 * total / paths


def _peer_loglik(returns: np.ndarray) -> float:
    """In percent, where its search does best. Neither side computes standard errors."""
    model = MarkovRegression(100 * returns, 2, switching_trend=False, switching_variance=True)
    return float(model.fit(cov_type="none").llf + len(returns) * np.log(100))


def run() -> Iterator[Row]:
    returns = np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[-5000:]
    model = pm.get_model("regime-switching", mean="constant")
    yield compare(
        "regime-switching fit, 5,000 days",
        "statsmodels",
        lambda: pm.fit(model, returns=returns).loglik,
        partial(_peer_loglik, returns),
        lambda a, b: abs(a - b) < 1e-3,
        target="10x (30x)",
        rounds=5,
    )
    process = pm.get_model("ms-garch").specify(PARAMS)
    put, method = pm.Option("put", 100.0, days=DAYS), pm.MonteCarlo(PATHS, ems=False, threads=1)
    p, start = tuple(PARAMS.values()), tuple(process.states.values())
    for peer, is_filtered in (("Numba, the same filter", True), ("Numba, drawing the regime", False)):
        yield compare(
            "ms-garch put, 200,000 paths x 63 days",
            peer,
            lambda: float(pm.price(process, put, pm.Market(100.0), method).value),
            partial(lambda own: _numba_put(generator(), own, p, start, PATHS, DAYS), is_filtered),
            lambda a, b: abs(a - b) < 0.06,
            target="2x" if is_filtered else "",
            rounds=5,
        )
