"""An autocallable under GJR as a `pm.Payoff`, beside a Numba loop that stops each path when it is called."""

import inspect
import math
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

import pymodels as pm
from benchmarks import peers
from benchmarks.harness import Row, compare

PARAMS = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.05}
VARIANCE, RATE, PAYOUT, QUARTER, DATES = 1e-4, 0.03, 0.01, 63, 8
PEER_PATHS = 200_000


def autocall(paths: Any) -> np.ndarray:
    above = paths.prices[:, 1:] >= 100
    flows = (above & (above.cumsum(axis=1) == 1)) * 100 * (1 + 0.02 * np.arange(1, DATES + 1))
    last = paths.prices[:, -1]
    flows[:, -1] += ~above.any(axis=1) * np.where(last >= 70, 100, last)
    return flows


def ours(method: pm.MonteCarlo) -> pm.Price:
    contract = pm.Payoff(autocall, days=QUARTER * np.arange(1, DATES + 1))
    return pm.price(
        pm.get_model("gjr").specify(PARAMS, variance=VARIANCE), contract, pm.Market(100, RATE, PAYOUT), method
    )


@numba.njit(fastmath=True, error_model="numpy")
def _loop(rng, p, stops_early):
    omega, alpha, gamma, beta, lam = p
    total = squares = 0.0
    for _ in range(PEER_PATHS):
        h, x, value = VARIANCE, 0.0, 0.0
        for date in range(1, DATES + 1):
            for _ in range(QUARTER):
                z = rng.standard_normal()
                x += (RATE - PAYOUT) / 252 + math.sqrt(h) * z - 0.5 * h
                e = z - lam
                h = omega + h * (beta + (alpha + gamma * (e < 0)) * e * e)
            if value == 0 and (x >= 0 or date == DATES):
                cash = (
                    100 * (1 + 0.02 * date) if x >= 0 else 100.0 if x >= math.log(0.7) else 100 * math.exp(x)
                )
                value = cash * math.exp(-RATE * date * QUARTER / 252)
                if stops_early:
                    break
        total, squares = total + value, squares + value * value
    return total / PEER_PATHS, math.sqrt((squares / PEER_PATHS - (total / PEER_PATHS) ** 2) / PEER_PATHS)


def run() -> Iterator[Row | str]:
    method = pm.MonteCarlo(1 << 19, sobol=True, threads=1)
    error = ours(method).stderr
    for peer, stops_early in (
        ("stops a path when it is called", True),
        ("runs every path to the end", False),
    ):

        def theirs(stops_early: bool = stops_early) -> Any:
            return _loop(peers.generator(), tuple(PARAMS.values()), stops_early)

        yield compare(
            f"Autocallable under GJR to an error of {error:.2g}, one thread",
            f"Numba loop that {peer}",
            lambda: ours(method),
            theirs,
            lambda a, b: abs(a.value - b[0]) < 4 * math.hypot(a.stderr, b[1]),
            target="10x (50x)",
            rounds=3,
            peer_share=(error / theirs()[1]) ** 2,
        )
    # In a process of its own, and without Numba, so that the peak is that of the price.
    script = f"""
import numpy as np, pymodels as pm
from typing import Any
DATES = {DATES}
{inspect.getsource(autocall)}
contract = pm.Payoff(autocall, days={QUARTER} * np.arange(1, DATES + 1))
pm.price(pm.get_model("gjr").specify({PARAMS}), contract, pm.Market(100), pm.MonteCarlo(10_000_000))
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    if sys.platform == "linux":
        peak = subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        yield f"Ten million paths of the autocallable peak at {int(peak) / 1024:.0f} MB"
