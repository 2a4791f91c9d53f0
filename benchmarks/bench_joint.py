"""A plugin without a closed form, estimated with the VIX and with quotes, errors included."""

import os
import resource
from collections.abc import Iterator
from functools import partial
from unittest import mock

import pymodels as pm
from benchmarks import peers
from benchmarks.bench_simulation import PARAMS
from benchmarks.harness import Row, compare
from benchmarks.markets import PREMIUM, SimulatedMarket, SmoothGarch


def estimate(market: SimulatedMarket, **data) -> tuple[float, float]:
    with mock.patch.dict(os.environ, PYMODELS_THREADS="1"):
        fit = pm.fit(SmoothGarch, market.closes, premium=True, **data)
    return fit.process.variance_premium, fit.stderr["variance_premium"]


def run() -> Iterator[Row | str]:
    market = SimulatedMarket(5000, seed=1)
    jobs = {
        "Joint fit to 5,000 days of the VIX": ({"vix": market.vix()}, "1/20 (1/5)", 5),
        "Joint fit to 25,000 quotes on 500 dates": ({"quotes": market.quotes(500)}, "1/400 (1/100)", 2),
    }
    for work, (data, target, rounds) in jobs.items():
        yield compare(
            work,
            "Numba GJR loop, 200,000 x 63",
            partial(estimate, market, **data),
            partial(peers.numba_put, "gjr", tuple(PARAMS["gjr"].values()), 1e-4, 200_000, 63),
            lambda found, _: abs(found[0] - PREMIUM) < 4 * found[1],
            target=target,
            rounds=rounds,
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    yield f"joint fits: the process peaked at {peak:.0f} MB"
