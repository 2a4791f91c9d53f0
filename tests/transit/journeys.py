"""Sends models to other processes by every route, and back. `test_journeys` runs it as a script."""

import multiprocessing
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cloudpickle
import distributed
import numpy as np

import pymodels as pm
from tests.transit.parts import source
from tests.transit.work import fingerprints, work

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
LOOPBACK["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
CHILD = """
import pickle, sys, {0}
from tests.transit.work import work
sys.stdout.buffer.write({0}.dumps([work(*job) for job in pickle.load(sys.stdin.buffer)]))
"""


def jobs_of(tag, random):
    """For each model: itself, returns and columns to fit it to, and a process."""
    mean, shocks = f"smoothed-{tag}", f"scales-{tag}"
    for model in (
        pm.get_model(f"trend-{tag}", mean=mean, shocks=shocks, delay=2),
        pm.get_model(f"regimes-{tag}", mean=mean),
        pm.get_model(f"ranged-{tag}"),
    ):
        returns = random.standard_t(6, 150) * 0.008
        observed = {name: 1e-4 * random.lognormal(0, 0.4, 150) for name in model.observes}
        yield model, returns, observed, pm.fit(model, returns=returns, observed=observed).process


def through_a_pipe(module, jobs):
    done = subprocess.run(
        [sys.executable, "-c", CHILD.format(module.__name__)], input=module.dumps(jobs), capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout)


def main(folder, seed):
    # As in a notebook, no other process can find these classes by importing the script.
    exec(source("script", seed), globals())
    for name in ("Trend", "Regimes", "Ranged", "Smoothed", "Scales"):
        pm.register(globals()[f"{name}script"])
    Path(folder, "mine.py").write_text(source("file", seed))
    pm.load_plugin(Path(folder, "mine.py"))
    random = np.random.default_rng(seed)
    jobs = [job for tag in ("script", "file", "installed") for job in jobs_of(tag, random)]
    expected = [work(*job) for job in jobs]

    def check(route, found):
        for job, (numbers, fit), (right, _) in zip(jobs, found, expected, strict=True):
            assert numbers == right, f"{job[0]} went by {route}"
            assert fit.model == job[0], f"{job[0]} came back by {route} as another model"
            assert fingerprints(fit.process) == right, f"{job[0]} came back by {route}"
        print(route, len(found))

    check("pickle", through_a_pipe(pickle, jobs))
    check("cloudpickle", through_a_pipe(cloudpickle, jobs))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check("spawn", list(pool.map(work, *zip(*jobs, strict=True))))
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        client = distributed.Client(cluster)
        # The bare class first, while the worker has yet to see it.
        bare = client.submit(pm.fit, globals()["Regimesscript"], returns=jobs[0][1]).result()
        assert fingerprints(bare.process) == fingerprints(
            pm.fit("regimes-script", returns=jobs[0][1]).process
        )
        check("dask", client.gather([client.submit(work, *job, pure=False) for job in jobs]))
        client.close()


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    main(sys.argv[1], int(sys.argv[2]))
