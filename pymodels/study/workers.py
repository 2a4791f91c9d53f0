"""Where a task runs: on this machine's cores, or through an executor such as a Dask client."""

import contextlib
import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import lru_cache
from typing import Any, Protocol

from pymodels.arguments import whole
from pymodels.concurrency import serial_blas
from pymodels.errors import InputError, PymodelsError, keyword, warn
from pymodels.records import strictly
from pymodels.registry import release
from pymodels.runtime.simulate import default_threads

#: Tasks handed to an executor at once; enough to keep a large cluster busy.
_REMOTE_CAPACITY = 2048
#: How often a cluster is asked for its workers, and how often their absence is repeated.
_LOOK_SECONDS, _WARNING_SECONDS = 2, 60


class Job(Protocol):
    """Hashable and picklable, like a study's entries."""

    @property
    def run(self) -> Callable[..., Any]: ...


class Workers:
    """Threads: the engine releases the GIL, and models from a script need no pickling."""

    def __init__(self, count: int | None) -> None:
        self.capacity = default_threads() if count is None else whole("workers", count, most=1024)

    def threads(self, lanes: int) -> int:
        """For one task's simulations, when this many lanes are left. It never changes a result."""
        return max(self.capacity // lanes, 1)

    def submit(self, job: Job, *inputs: Any) -> "Future[Any]":
        future: Future[Any] = Future()

        def work() -> None:
            try:
                future.set_result(job.run(*inputs))
            except BaseException as error:
                future.set_exception(error)

        future.set_running_or_notify_cancel()
        if self.capacity == 1:
            future.set_result(job.run(*inputs))
        else:
            # A pool would wait for its threads after Ctrl-C.
            threading.Thread(target=work, name="pymodels-study", daemon=True).start()
        return future

    def result(self, future: "Future[Any]") -> Any:
        return future.result()

    def watch(self) -> None:
        """Called while the study waits, to warn if nothing can finish."""


class Remote(Workers):
    def __init__(self, executor: Any) -> None:
        # Dask's own executor keeps its client under this name.
        self.client = executor if hasattr(executor, "get_executor") else getattr(executor, "_client", None)
        self.next_look = self.next_warning = 0.0
        if hasattr(executor, "get_executor"):
            if getattr(executor, "status", None) != "running":
                raise InputError("the Dask client is closed; connect again")
            executor = executor.get_executor(pure=False)
        if not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"executor must be a Dask client or a concurrent.futures.Executor, got {executor!r:.80}"
            )
        self.executor, self.capacity = executor, _REMOTE_CAPACITY
        self.packed: dict[Job, bytes] = {}
        self.watch()

    def watch(self) -> None:
        now = time.monotonic()
        if now < self.next_look or getattr(self.client, "status", None) != "running":
            return
        self.next_look = now + _LOOK_SECONDS
        client: Any = self.client
        # A lost scheduler fails the tasks themselves, with a better message.
        with contextlib.suppress(OSError, RuntimeError, CancelledError):
            if now >= self.next_warning and not client.nthreads():
                self.next_warning = now + _WARNING_SECONDS
                warn(
                    f"at {time.strftime('%X')} the cluster has no workers, and the study is waiting; "
                    "start some, or stop with Ctrl-C and leave out executor="
                )

    def threads(self, lanes: int) -> int:
        return 1

    def submit(self, job: Job, *inputs: Any) -> "Future[Any]":
        if job not in self.packed:
            self.packed[job] = pickle.dumps(job)
        task = pickle.dumps(inputs)
        try:
            future: Future[Any] = self.executor.submit(price_date, release(), self.packed[job], task)
        except Exception as error:
            raise _lost(error) from error
        return future

    def result(self, future: "Future[Any]") -> Any:
        try:
            return future.result()
        except PymodelsError:
            raise
        except Exception as error:
            raise _lost(error) from error


def workers_of(count: int | None, executor: Any) -> Workers:
    if executor is not None and count is not None:
        raise InputError(
            f"{keyword('workers')} counts local cores, and an executor has its own; give one of them"
        )
    return Workers(count) if executor is None else Remote(executor)


def _lost(error: Exception) -> PymodelsError:
    return PymodelsError(
        f"the executor could not finish a task ({type(error).__name__}: {error!s:.300}); check that its "
        f"workers are alive and have pymodels-garch. With {keyword('store')}, a second run keeps "
        "the finished dates"
    )


@lru_cache(maxsize=256)
def _unpack(packed: bytes) -> Any:
    # A job would take a model that cannot run here for one that failed on its date, and go on.
    with strictly():
        return pickle.loads(packed)


def price_date(caller: str, job: bytes, task: bytes) -> Any:
    """On a worker. What it unpickles has come straight from the caller, never from a file."""
    if caller != release():
        raise InputError(f"a worker has pymodels-garch {release()} and the caller {caller}; install the same")
    with serial_blas():
        return _unpack(job).run(*pickle.loads(task))
