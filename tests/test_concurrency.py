"""Threads, forks and executors. Each test orders its threads by events, and none by time."""

import re
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pymodels as pm
from pymodels.concurrency import cached_property, serial_blas
from tests.study.market import WINDOW, market


def test_one_lazy_member_does_not_wait_for_another_instances():
    both = threading.Barrier(2, timeout=30)

    class Result:
        @cached_property
        def slow(self):
            return both.wait()

    first, second = Result(), Result()
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda one: one.slow, [first, second])) == [0, 1]
    assert first.slow + second.slow == 1


def test_no_lazy_member_uses_the_decorator_that_locks():
    for file in Path(pm.__file__).parent.rglob("*.py"):
        assert not re.search(r"from functools import .*cached_property", file.read_text()), file


def test_overlapping_limits_on_blas_are_lifted_by_the_last():
    def limits():
        return {one["num_threads"] for one in threadpool_info() if one["prefix"] in ours}

    ours = {one["prefix"] for one in serial_blas.libraries.info()}
    with threadpool_limits(2):
        before, first, second = limits(), serial_blas(), serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in limits() or not before
        second.__exit__(None, None, None)
        assert limits() == before


class Cancelling:
    """As `shutdown(cancel_futures=True)` does, it cancels without telling those who wait."""

    def submit(self, *task):
        future = Future()
        future.cancel()
        return future


def test_cancelled_tasks_are_an_error_and_no_hang():
    history, quotes = market(2)
    with pytest.raises(pm.PymodelsError, match="Cancelled"):
        pm.rolling_forecast("garch", history, window=WINDOW, executor=Cancelling())
    with pytest.raises(pm.PymodelsError, match="Cancelled"):
        pm.backtest(history, quotes, ["garch"], window=WINDOW, executor=Cancelling())
