"""Runs the lanes of a plan, taking finished dates from the store and adding to it."""

import heapq
import queue
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Generic, NamedTuple, Self, TypeVar

from pymodels.concurrency import progress_bar, serial_blas
from pymodels.study.dates import Memory, Outcome
from pymodels.study.plan import Lane, Plan
from pymodels.study.store import EDITION, Key, Store
from pymodels.study.workers import Job, Workers

Outcomes = dict[str, dict[int, Outcome]]
T = TypeVar("T")

#: Seconds. On some systems a wait without end is deaf to Ctrl-C.
_POLL = 0.1


class _Task(NamedTuple):
    #: The date's number comes first, so that the earliest dates finish first.
    number: int
    lane: int
    inputs: str = ""


class _Running(Generic[T]):
    """Tasks in progress, each under a key. Those that are left at the end are cancelled."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self.keys: dict[Future[Any], T] = {}
        # Callbacks hear of a cancelled task, which `concurrent.futures.wait` may never report.
        self.done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self.keys)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for future in self.keys:
            future.cancel()

    @property
    def has_room(self) -> bool:
        return len(self) < self.workers.capacity and self.done.empty()

    def submit(self, key: T, job: Job, *inputs: Any) -> None:
        future = self.workers.submit(job, *inputs)
        self.keys[future] = key
        future.add_done_callback(self.done.put)

    def next_done(self) -> tuple[T, Any]:
        while True:
            try:
                future = self.done.get(timeout=_POLL)
            except queue.Empty:
                self.workers.watch()
            else:
                return self.keys.pop(future), self.workers.result(future)


class Runner:
    def __init__(self, plan: Plan, workers: Workers, store: Store | None) -> None:
        self.plan, self.workers, self.store = plan, workers, store
        self.lanes: list[Lane] = plan.lanes()
        self.outcomes: Outcomes = {label: {} for label in plan.entries}
        self.ready = sorted(_Task(lane.dates[0], k) for k, lane in enumerate(self.lanes))
        self.running = _Running[_Task](workers)
        self.identities = {label: one.identity() if store else "" for label, one in plan.entries.items()}

    def run(self, progress: bool | None) -> Outcomes:
        total = len(self.plan.dates) * len(self.plan.entries)
        with progress_bar(total, progress) as self.advance, serial_blas(), self.running:
            while self.ready or self.running:
                if self.ready and self.running.has_room:
                    self.start(heapq.heappop(self.ready))
                else:
                    self.collect()
        return self.outcomes

    def start(self, task: _Task) -> None:
        lane = self.lanes[task.lane]
        before = self.outcomes[lane.label][task.number - 1] if task.number > lane.dates[0] else Outcome()
        threads = self.workers.threads(1 + len(self.ready) + len(self.running))
        day, memory = self.plan.day(lane.label, task.number, threads), before.memory
        if self.store:
            more = EDITION, self.identities[lane.label], _text(memory)
            whole = task._replace(inputs=day.digest(*more))
            task = task._replace(inputs=day.digest(*more, until=self.plan.last_expiries[task.number]))
            # Release 0.2 also hashed the events and dividends beyond every expiry.
            task = whole if self.store.has(self.key(whole)) else task
            stored = self.store.get(self.key(task), len(day.batch))
            if stored is not None:
                self.finish(task, stored)
                return
        self.running.submit(task, self.plan.entries[lane.label], day, memory)

    def collect(self) -> None:
        task, outcome = self.running.next_done()
        if self.store:
            self.store.put(self.key(task), outcome)
        self.finish(task, outcome)

    def finish(self, task: _Task, outcome: Outcome) -> None:
        lane = self.lanes[task.lane]
        self.outcomes[lane.label][task.number] = outcome
        if task.number + 1 in lane.dates:
            heapq.heappush(self.ready, _Task(task.number + 1, task.lane))
        self.advance()

    def key(self, task: _Task) -> Key:
        label = self.lanes[task.lane].label
        date = str(self.plan.dates[task.number])[:10]
        return Key(label, date, task.inputs, dict(self.plan.entries[label].fingerprint))


def run_apart(job: Job, inputs: Sequence[Any], workers: Workers, progress: bool | None) -> list[Any]:
    """The job's result for each input, where none depends on another."""
    results: dict[int, Any] = {}
    with progress_bar(len(inputs), progress) as advance, serial_blas(), _Running[int](workers) as running:
        while len(results) < len(inputs):
            started = len(results) + len(running)
            if started < len(inputs) and running.has_room:
                running.submit(started, job, inputs[started])
            else:
                results.update([running.next_done()])
                advance()
    return [results[position] for position in range(len(inputs))]


def _text(memory: Memory) -> str:
    return repr(memory.model_dump())
