"""Times us beside a peer in one process, interleaved, so that a noisy machine slows both alike."""

import os
import statistics
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any
from unittest import mock


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours: float
    theirs: float
    #: The peer's time over ours in each round.
    ratios: list[float]
    target: str = ""

    def __str__(self) -> str:
        ratio = f"{statistics.median(self.ratios):.3g}x ({min(self.ratios):.3g} to {max(self.ratios):.3g})"
        cells = self.work, self.peer, seconds(self.ours), seconds(self.theirs), ratio, self.target
        return f"| {' | '.join(cells)} |"


HEADER = "| Work | Peer | Our time | Peer's time | Peer / us | Target |\n|---|---|---|---|---|---|"


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def one_thread() -> AbstractContextManager[Any]:
    """For calls whose default method is to be timed, which takes no `threads`."""
    return mock.patch.dict(os.environ, PYMODELS_THREADS="1")


def timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(
    work: str,
    peer: str,
    ours: Callable[[], Any],
    theirs: Callable[[], Any],
    agree: Callable[[Any, Any], bool],
    *,
    target: str = "",
    rounds: int = 7,
    peer_share: float = 1.0,
) -> Row:
    """A first, untimed run of each warms it up and checks the answers.

    `peer_share` is the share of its job that a very slow peer runs; its time is scaled up.
    """
    answers = ours(), theirs()
    if not agree(*answers):
        raise SystemExit(f"{work}: we and {peer} disagree: {answers[0]} against {answers[1]}")
    times = [(timed(ours), timed(theirs) / peer_share) for _ in range(rounds)]
    our_time, their_time = map(statistics.median, zip(*times, strict=True))
    return Row(work, peer, our_time, their_time, [b / a for a, b in times], target)
