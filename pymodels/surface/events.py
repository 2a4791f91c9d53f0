"""Scheduled events as the smiles see them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pymodels.data.clock import Clock
from pymodels.data.scheduled import Event, variance_of
from pymodels.data.timeline import Agenda, time_to
from pymodels.surface.smiles import Smile


class Scheduled(NamedTuple):
    #: The trading day whose return carries it, counted from 1: one more than the days that pass before it.
    day: float
    #: Of the extra log return.
    variance: float


def ahead(events: Sequence[Event], clock: Clock) -> list[Scheduled]:
    """Of dated events with sizes, those after the clock's date."""
    times = [
        (time_to(one, clock), one)
        for one in Agenda(tuple(events)).ahead(clock).events
        if one.date and one.move
    ]
    return [Scheduled(time.days + 1, variance_of(one)) for time, one in times if time]


def variance_between(events: Sequence[Scheduled], first: float, last: float) -> float:
    """Of the events between those two counts of trading days."""
    return float(sum(event.variance for event in events if first <= event.day - 1 < last))


def with_events(smiles: Sequence[Smile], events: Sequence[Scheduled]) -> list[Smile]:
    if not events:
        return list(smiles)
    return [replace(smile, event_variance=variance_between(events, 0, smile.days)) for smile in smiles]
