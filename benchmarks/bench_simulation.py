"""The cost of a path, and the time to a given accuracy."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import pymodels as pm
from benchmarks import peers
from benchmarks.harness import Row, compare, timed
from pymodels import _engine
from pymodels.compiler.layouts import Outputs, Transition
from pymodels.compiler.tape import leaf
from pymodels.runtime.simulate import Draws
from pymodels.runtime.state import Start

PATHS, DAYS, VARIANCE = 200_000, 63, 1.2e-4
PARAMS = {
    "gjr": {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.90, "lam": 0.04},
    "egarch": {"omega": -9.1, "phi": 0.975, "theta": -0.12, "gamma": 0.13, "lam": 0.04},
}
MARKET, PUT = pm.Market(100), pm.Option("put", 100, days=DAYS)
Estimate = tuple[float, float]


def process(name: str) -> pm.Process:
    return pm.get_model(name).specify(PARAMS[name], variance=VARIANCE)


def ours(given: pm.Process, method: pm.MonteCarlo | None, option: pm.Option = PUT) -> Estimate:
    """The last option's value and error."""
    result = pm.price(given, option, MARKET, method)
    return float(np.ravel(result.value)[-1]), float(np.ravel(result.stderr)[-1])


def plain(threads: int = 1, paths: int = PATHS) -> pm.MonteCarlo:
    return pm.MonteCarlo(paths, seed=1, ems=False, threads=threads)


def within_errors(a: Estimate, b: Estimate) -> bool:
    return abs(a[0] - b[0]) <= 4 * math.hypot(a[1], b[1])


def cost_of_a_path() -> Iterator[Row | str]:
    rivals = [
        ("Numba, blocks of paths", peers.numba_put, "2.5x (4x)"),
        ("NumPy, blocks of paths", peers.numpy_put, "8x (12x)"),
        ("`arch` simulation", peers.arch_put, "25x (50x)"),
    ]
    for name, params in PARAMS.items():
        work, one = f"{name}, 200,000 x 63, one thread", partial(ours, process(name), plain())
        for peer, put, target in rivals:
            theirs = partial(put, name, tuple(params.values()), VARIANCE, PATHS, DAYS)
            yield compare(work, peer, one, theirs, within_errors, target=target, rounds=5)
        work, two = f"{name}, two threads", partial(ours, process(name), plain(threads=2))
        yield compare(work, "our one thread", two, one, tuple.__eq__, target="1.8x (1.95x)", rounds=100)
        yield f"{name}: two threads keep {busy_cores(two):.2f} cores busy"


def busy_cores(work: Callable[[], object]) -> float:
    """Processor time over elapsed time, which shows idle threads even where cores differ in speed."""
    before = time.process_time()
    elapsed = sum(timed(work) for _ in range(25))
    return (time.process_time() - before) / elapsed


def normals_alone() -> Row:
    """The floor: a tape whose whole step is adding the shock."""
    step = Transition.of(Outputs(leaf("input", 0) / 100), parameters=0, inputs=1)
    simulation = _engine.Simulation(_engine.Simulator(step), [], [], Start([], ()), Draws(PATHS, threads=1))
    return compare(
        "gjr, 200,000 x 63, one thread",
        "our normals alone",
        partial(ours, process("gjr"), plain()),
        lambda: simulation.means([0], [DAYS]).item(),
        lambda _, mean: abs(100 * mean) < 4 * math.sqrt(DAYS / PATHS),
        rounds=25,
    )


def time_to_accuracy() -> Row:
    parameters, share = tuple(PARAMS["gjr"].values()), 1 / 64
    _, error = peers.numba_put("gjr", parameters, VARIANCE, 10**6, DAYS)
    needed = 10**6 * (error / 0.001) ** 2
    return compare(
        "gjr put to a standard error of 0.001, one thread",
        f"Numba, {needed / 1e6:.0f} million paths (1/64 run)",
        partial(ours, process("gjr"), pm.MonteCarlo(tolerance=0.001, threads=1)),
        partial(peers.numba_put, "gjr", parameters, VARIANCE, round(needed * share), DAYS),
        lambda a, b: a[1] <= 0.001 and within_errors(a, b),
        target="100x (300x)",
        rounds=5,
        peer_share=share,
    )


def whole_chain() -> Row:
    chain = pm.Option("put", np.linspace(75.5, 100, 50), days=np.linspace(9, DAYS, 10)[:, None])
    return compare(
        "500 options, 10 expiries, defaults",
        "our longest option alone",
        partial(ours, process("gjr"), None, chain),
        partial(ours, process("gjr"), None),
        within_errors,
        target="0.67x (0.91x)",
        rounds=25,
    )


def long_memory() -> Row:
    put, method = pm.Option("put", 100, days=21), plain(paths=100_000)
    # With d = 0 the prices agree, and the engine still convolves every lag.
    long = pm.get_model("fiegarch").specify({**PARAMS["egarch"], "d": 0.0}, variance=VARIANCE)
    return compare(
        "fiegarch, 1,000 lags, 100,000 x 21",
        "our egarch",
        partial(ours, long, method, put),
        partial(ours, process("egarch"), method, put),
        np.allclose,
        target="0.5x",
        rounds=25,
    )


def run() -> Iterator[Row | str]:
    yield from cost_of_a_path()
    floor = normals_alone()
    step, normal = (1e9 * seconds / PATHS / DAYS for seconds in (floor.ours, floor.theirs))
    yield from (floor, f"a gjr path-step takes {step:.2f} ns, and a normal alone {normal:.2f} ns")
    for measure in (time_to_accuracy, whole_chain, long_memory):
        yield measure()
