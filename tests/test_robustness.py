"""Forks, threads, Ctrl-C and limits."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from tests import loops

MARKET = pm.Market(100)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and resource limits")


def value(seed):
    put = pm.Option("put", 100, days=20)
    return pm.price(
        loops.process("egarch"), put, MARKET, pm.MonteCarlo(20_000, seed, sobol=True, threads=3)
    ).value


@on_linux
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_pricing_works_before_in_and_after_a_fork():
    before = [value(seed) for seed in range(4)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        forked = pool.starmap_async(
            pm.price,
            [
                (
                    loops.process("egarch"),
                    pm.Option("put", 100, days=20),
                    MARKET,
                    pm.MonteCarlo(20_000, seed, sobol=True, threads=3),
                )
                for seed in range(4)
            ],
        ).get(60)
    assert before == [result.value for result in forked] == [value(seed) for seed in range(4)]


def test_several_python_threads_trace_fit_and_price_at_once():
    history = loops.history(loops.process("figarch"), 600)

    def work(task):
        # A new truncation makes each pair of tasks trace a new model.
        fit = pm.fit(pm.get_model("figarch", truncation=61 + task // 2), history, fixed={"phi": 0.2})
        return (
            fit.loglik,
            pm.price(fit, pm.Option("put", 100, days=9), MARKET, pm.MonteCarlo(5000)).value,
            value(task),
        )

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(work, range(12))) == [work(task) for task in range(12)]


def long_operations():
    gjr, endless = loops.process("gjr"), pm.MonteCarlo(10**9, threads=2)
    slow = pm.get_model("figarch", truncation=8000)
    returns = np.random.default_rng(0).standard_normal(1_000_000) / 100
    remembering = slow.specify(loops.case("figarch")[1], variance=1e-4)
    quotes = pd.DataFrame(
        {"date": "2024-03-01", "expiry": "2025-03-01", "type": "put", "strike": range(90, 100), "price": 3.0}
    )
    return {
        "price": lambda: pm.price(gjr, pm.Option("put", 100, days=252), MARKET, endless),
        "tolerance": lambda: pm.price(
            gjr, pm.Option("put", 100, days=252), MARKET, pm.MonteCarlo(tolerance=1e-9)
        ),
        "exotic": lambda: pm.price(gjr, pm.Asian("put", 100, days=252), MARKET, endless),
        "simulate": lambda: pm.simulate(remembering, MARKET, 10_000, 4000),
        "forecast": lambda: loops.process("arfima").forecast(10_000),
        "fit": lambda: pm.fit(slow, returns=returns),
        # A model that is simulated: by a transform, the search could end before the signal.
        "calibrate": lambda: pm.calibrate(loops.process("figarch"), quotes, spot=100, paths=10**8),
    }


@on_linux
@pytest.mark.parametrize("name", ["price", "tolerance", "exotic", "simulate", "forecast", "fit", "calibrate"])
def test_ctrl_c_stops_a_long_operation(name):
    operation, sent = long_operations()[name], []

    def interrupt():
        sent.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    previous, timer = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        threading.Timer(1.0, interrupt),
    )
    # Hypothesis hooks into garbage collection, where an interrupt would be swallowed.
    gc.disable()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            operation()
    finally:
        timer.cancel()
        gc.enable()
        signal.signal(signal.SIGINT, previous)
    # In processor time, which a busy machine does not stretch.
    assert time.process_time() - sent[0] < 1
    assert value(0) > 0


CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (100, 100))
import pymodels as pm
from tests import loops
gjr, market = loops.process("gjr"), pm.Market(100)
"""


def run_capped(code):
    """In a new process with 3 GB of address space and 100 seconds."""
    done = subprocess.run(
        [sys.executable, "-c", CAPPED + code],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[1],
        env=os.environ | {"PYMODELS_THREADS": "2"},
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@on_linux
def test_a_hundred_million_paths_fit_in_500_megabytes():
    output = run_capped(
        "result = pm.price(gjr, pm.Option('put', 100, days=[1, 2]), market, pm.MonteCarlo(10**8))\n"
        "print(result.paths, [line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    )
    paths, kilobytes = map(int, output.split())
    assert paths == 10**8
    assert kilobytes < 500_000


@on_linux
def test_jobs_past_the_limits_are_refused_under_a_cap():
    jobs = [
        "pm.price(gjr, pm.Option('put', 100, days=252), market, pm.MonteCarlo(10**12))",
        "pm.price(gjr, pm.Asian('put', 100, days=252), market, pm.MonteCarlo(10**12))",
        "pm.price(gjr, pm.Option('put', 100, days=30_000), market)",
        "pm.Option('put', [[100]] * 2000, days=range(2000))",
        "pm.simulate(gjr, market, 252, 10**7)",
        "gjr.forecast(10**9)",
        "pm.get_model('figarch', truncation=10**8).specify(loops.case('figarch')[1])",
        "pm.fit('arfima', loops.history(loops.process('har'), 70_000))",
    ]
    code = "".join(f"try: {job}\nexcept pm.LimitError as error: print(error)\n" for job in jobs)
    messages = run_capped(code).splitlines()
    assert len(messages) == len(jobs)
    assert all("limit" in message for message in messages)
