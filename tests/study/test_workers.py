import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from typer.testing import CliRunner

import pymodels as pm
from pymodels.cli.app import app
from pymodels.study.workers import price_date
from tests.study.market import QUICK, WINDOW, market

SHARED_OUT = {name: value for name, value in QUICK.items() if name != "workers"}
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


def test_results_do_not_depend_on_how_the_work_is_shared():
    given = (*market(20), ["gjr", "smile", "har"])
    expected = pm.backtest(*given, **QUICK).prices
    with ThreadPoolExecutor(2) as pool:
        for where in ({"workers": 5}, {"executor": pool}):
            pd.testing.assert_frame_equal(
                pm.backtest(*given, **SHARED_OUT, **where).prices, expected, check_exact=True
            )
    with pytest.raises(pm.PymodelsError, match="could not finish a task"):
        pm.backtest(*given, **SHARED_OUT, executor=pool)


def test_a_worker_of_another_release_is_refused():
    with pytest.raises(pm.InputError, match="install the same"):
        price_date("0.0.0", b"", b"")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=60, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(client, plugin, tmp_path):
    class Local(pm.VolatilityModel):
        name = "local"
        omega: float = pm.param(gt=0, start=lambda variance: 0.1 * variance)

        def p_recursion(self, h, z):
            return self.omega + h * (0.8 + 0.1 * z**2)

    given, store = (*market(40), ["smile", "gjr", "smoothed", Local]), tmp_path / "store"
    pids = set(client.run(os.getpid).values())
    assert len(pids - {os.getpid()}) == 2
    finished_at_kill, over = [], threading.Event()

    def kill_midway():
        while not over.is_set():
            finished = len(list(store.glob("*/*.json")))
            if finished >= 50:
                os.kill(min(pids), getattr(signal, "SIGKILL", signal.SIGTERM))
                return finished_at_kill.append(finished)
            time.sleep(0.005)

    killer = threading.Thread(target=kill_midway)
    killer.start()
    try:
        remote = pm.backtest(*given, **SHARED_OUT, executor=client, store=store)
    finally:
        over.set()
        killer.join()
    assert finished_at_kill[0] < 160
    pd.testing.assert_frame_equal(remote.prices, pm.backtest(*given, **QUICK).prices, check_exact=True)


def test_the_command_runs_on_a_scheduler(client, tmp_path):
    history, quotes = market(3)
    history.to_csv(tmp_path / "history.csv")
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    files = [str(tmp_path / name) for name in ("history.csv", "quotes.csv")]
    command = ["backtest", *files, "--models", "gjr,recommended", "--window", str(WINDOW), "--json"]
    remote, local = (
        CliRunner().invoke(app, command + more) for more in (["--scheduler", client.scheduler.address], [])
    )
    assert remote.exit_code == 0, remote.output
    assert remote.stdout == local.stdout


def test_a_cluster_that_goes_away_is_an_error_and_no_hang():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=0, silence_logs=60, **LOOPBACK) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=5, set_as_default=False) as client,
    ):

        def close_once_busy():
            deadline = time.monotonic() + 60
            while not cluster.scheduler.tasks and time.monotonic() < deadline:
                time.sleep(0.01)
            cluster.close()

        stop = threading.Thread(target=close_once_busy)
        stop.start()
        with (
            pytest.warns(pm.PymodelsWarning, match="no workers"),
            pytest.raises(pm.PymodelsError, match="store="),
        ):
            pm.backtest(*market(), ["gjr"], **SHARED_OUT, executor=client)
        stop.join()
