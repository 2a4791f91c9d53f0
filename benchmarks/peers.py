"""Hand-written simulations of a put under Q with Duan's mean, as a careful user would write them."""

import math

import numba
import numpy as np

BLOCK = 1024
MEAN_ABS = math.sqrt(2 / math.pi)


def generator(seed: int = 1) -> np.random.Generator:
    """NumPy's fastest bit generator, under its ziggurat."""
    return np.random.Generator(np.random.SFC64(seed))


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _gjr_day(p, z, h, x):
    omega, alpha, gamma, beta, lam = p
    for i in range(len(z)):
        x[i] += math.sqrt(h[i]) * z[i] - 0.5 * h[i]
        e = z[i] - lam
        h[i] = omega + h[i] * (beta + (alpha + gamma * (e < 0)) * e * e)


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _egarch_day(p, z, log_h, x):
    omega, phi, theta, gamma, lam = p
    level = omega * (1 - phi) - gamma * MEAN_ABS
    for i in range(len(z)):
        vol = math.exp(0.5 * log_h[i])
        x[i] += vol * (z[i] - 0.5 * vol)
        e = z[i] - lam
        log_h[i] = level + phi * log_h[i] + theta * e + gamma * abs(e)


@numba.njit(fastmath=True, error_model="numpy", nogil=True)
def _numba_put(rng, is_gjr, p, start, paths, days, strike):
    z, state, x = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    total = squares = 0.0
    for first in range(0, paths, BLOCK):
        n = min(BLOCK, paths - first)
        state[:], x[:] = start, 0.0
        for _ in range(days):
            for i in range(n):
                z[i] = rng.standard_normal()
            if is_gjr:
                _gjr_day(p, z[:n], state, x)
            else:
                _egarch_day(p, z[:n], state, x)
        for i in range(n):
            payoff = max(strike - math.exp(x[i]), 0.0)
            total, squares = total + payoff, squares + payoff * payoff
    return total / paths, math.sqrt((squares / paths - (total / paths) ** 2) / paths)


def numba_put(name: str, p: tuple[float, ...], h: float, paths: int, days: int) -> tuple[float, float]:
    """At the money on a spot of 100, with its standard error."""
    start = h if name == "gjr" else math.log(h)
    value, error = _numba_put(generator(), name == "gjr", p, start, paths, days, 1.0)
    return 100 * value, 100 * error


def numpy_put(name: str, p: tuple[float, ...], h: float, paths: int, days: int) -> tuple[float, float]:
    """The same in NumPy, in blocks that stay in the cache."""
    rng, finals = generator(), []
    for first in range(0, paths, 8192):
        size = min(8192, paths - first)
        x, state = np.zeros(size), np.full(size, h if name == "gjr" else math.log(h))
        for _ in range(days):
            z = rng.standard_normal(size)
            e = z - p[4]
            if name == "gjr":
                x += np.sqrt(state) * z - 0.5 * state
                state = p[0] + state * (p[3] + (p[1] + p[2] * (e < 0)) * e * e)
            else:
                vol = np.exp(0.5 * state)
                x += vol * (z - 0.5 * vol)
                state = p[0] * (1 - p[1]) - p[3] * MEAN_ABS + p[1] * state + p[2] * e + p[3] * np.abs(e)
        finals.append(x)
    return put_from(np.concatenate(finals))


def put_from(log_prices: np.ndarray) -> tuple[float, float]:
    payoffs = 100 * np.maximum(1 - np.exp(log_prices), 0)
    return float(payoffs.mean()), float(payoffs.std() / math.sqrt(len(payoffs)))


def arch_put(name: str, p: tuple[float, ...], h: float, paths: int, days: int) -> tuple[float, float]:
    """Through `arch`'s simulated forecasts, fed shocks shifted by the risk price."""
    from arch.univariate import EGARCH, GARCH

    rng, lam = generator(), p[4]
    if name == "gjr":
        process, parameters = GARCH(1, 1, 1), np.array(p[:4])
        backcast = ((h - p[0]) / p[3] - p[0]) / (p[1] + p[2] / 2 + p[3])
    else:
        level = p[0] * (1 - p[1])
        process, parameters = EGARCH(1, 1, 1), np.array([level, p[3], p[2], p[1]])
        backcast = ((math.log(h) - level + p[3] * MEAN_ABS) / p[1] - level) / p[1]
    # One observed day without a shock, after a backcast that makes the next day's variance h.
    forecast = process.forecast(
        parameters,
        np.zeros(1),
        backcast,
        np.array([[1e-12, 1e3]]),
        start=0,
        horizon=days,
        method="simulation",
        simulations=paths,
        rng=lambda size: rng.standard_normal(size) - lam,
    )
    variances, shocks = forecast.forecast_paths[0], forecast.shocks[0]
    return put_from((shocks + lam * np.sqrt(variances) - variances / 2).sum(axis=1))
