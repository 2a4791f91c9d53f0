"""Ten times the job beside the usual one, which is the peer here."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

import pymodels as pm
from benchmarks.bench_simulation import MARKET, process
from benchmarks.harness import Row, compare


def price(paths: int = 1 << 16, days: int = 63, strikes: int = 1) -> Any:
    puts = pm.Option("put", np.linspace(100, 80, strikes), days=days)
    return pm.price(process("gjr"), puts, MARKET, pm.MonteCarlo(paths, sobol=True, threads=1)).value


@cache
def returns(days: int) -> np.ndarray:
    return pm.simulate(process("gjr"), MARKET, 25_000, 2, measure="P").returns.ravel()[:days]


def fit(name: str, days: int) -> Any:
    return pm.fit(name, returns=returns(days)).loglik


JOBS: dict[str, tuple[Callable[[int], Any], int]] = {
    "paths": (lambda size: price(paths=size), 1 << 17),
    "days ahead": (lambda size: price(days=size), 126),
    "strikes": (lambda size: price(strikes=size), 5000),
    "days in a gjr fit": (partial(fit, "gjr"), 5000),
    "days in a figarch fit": (partial(fit, "figarch"), 5000),
}


def run() -> Iterator[Row]:
    for what, (job, size) in JOBS.items():
        yield compare(
            f"{size:,} {what}",
            "ourselves at ten times the size",
            partial(job, size),
            partial(job, 10 * size),
            lambda *answers: all(np.isfinite(answer).all() for answer in answers),
            target="about 10x or less",
            rounds=5,
        )
