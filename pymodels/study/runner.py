"""Runs the lanes of a plan, taking finished dates from the store and adding to it."""

import heapq
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

from pymodels.study.dates import Memory, Outcome
from pymodels.study.plan import Lane, Plan
from pymodels.study.store import EDITION, Store
from pymodels.study.workers import Job, Workers, serial_blas

Outcomes = dict[str, dict[int, Outcome]]

#: Seconds. On some systems a wait without end is deaf to Ctrl-C.
_POLL = 0.1


class _Task(NamedTuple):
    #: The date's number comes first, so that the earliest dates finish first.
    number: int
    lane: int
    inputs: str = ""


class Runner:
    def __init__(self, plan: Plan, workers: Workers, store: Store | None) -> None:
        self.plan, self.workers, self.store = plan, workers, store
        self.lanes: list[Lane] = plan.lanes()
        self.outcomes: Outcomes = {label: {} for label in plan.entries}
        self.ready = sorted(_Task(lane.dates[0], k) for k, lane in enumerate(self.lanes))
        self.running: dict[Future[Outcome], _Task] = {}
        self.done: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self.identities = {label: one.identity() if store else "" for label, one in plan.entries.items()}

    def run(self, progress: bool | None) -> Outcomes:
        total = len(self.plan.dates) * len(self.plan.entries)
        with _progress_bar(total, progress) as self.advance, serial_blas():
            try:
                while self.ready or self.running:
                    if self.ready and len(self.running) < self.workers.capacity and self.done.empty():
                        self.start(heapq.heappop(self.ready))
                    else:
                        self.collect()
            finally:
                for future in self.running:
                    future.cancel()
        return self.outcomes

    def start(self, task: _Task) -> None:
        lane = self.lanes[task.lane]
        before = self.outcomes[lane.label][task.number - 1] if task.number > lane.dates[0] else Outcome()
        threads = self.workers.threads(1 + len(self.ready) + len(self.running))
        day, memory = self.plan.day(lane.label, task.number, threads), before.memory
        if self.store:
            task = task._replace(inputs=day.digest(EDITION, self.identities[lane.label], _text(memory)))
            stored = self.store.get(lane.label, self.date(task), task.inputs, len(day.batch))
            if stored is not None:
                self.finish(task, stored)
                return
        future = self.workers.submit(self.plan.entries[lane.label], day, memory)
        self.running[future] = task
        future.add_done_callback(self.done.put)

    def collect(self) -> None:
        try:
            future = self.done.get(timeout=_POLL)
        except queue.Empty:
            self.workers.watch()
            return
        task, outcome = self.running.pop(future), self.workers.result(future)
        if self.store:
            self.store.put(self.lanes[task.lane].label, self.date(task), task.inputs, outcome)
        self.finish(task, outcome)

    def finish(self, task: _Task, outcome: Outcome) -> None:
        lane = self.lanes[task.lane]
        self.outcomes[lane.label][task.number] = outcome
        if task.number + 1 in lane.dates:
            heapq.heappush(self.ready, _Task(task.number + 1, task.lane))
        self.advance()

    def date(self, task: _Task) -> str:
        return str(self.plan.dates[task.number])[:10]


def run_apart(job: Job, inputs: Sequence[Any], workers: Workers, progress: bool | None) -> list[Any]:
    """The job's result for each input, where none depends on another."""
    futures: list[Future[Any]] = []
    running: set[Future[Any]] = set()
    with _progress_bar(len(inputs), progress) as advance, serial_blas():
        try:
            while len(futures) < len(inputs) or running:
                if len(futures) < len(inputs) and len(running) < workers.capacity:
                    futures.append(workers.submit(job, inputs[len(futures)]))
                    running.add(futures[-1])
                    continue
                done, running = wait(running, _POLL, FIRST_COMPLETED)
                for _ in done:
                    advance()
                workers.watch()
        finally:
            for future in running:
                future.cancel()
    return [workers.result(future) for future in futures]


def _text(memory: Memory) -> str:
    return repr(memory.model_dump())


@contextmanager
def _progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[], None]]:
    """By default only where someone is watching."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if wanted is None else wanted):
        yield lambda: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task("Working", total=total)
        yield lambda: bar.advance(task)
