"""Scheduled events as the smiles see them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pymodels.calibration.anchored.smiles import Smile
from pymodels.data.calendars import as_day
from pymodels.data.clock import Clock
from pymodels.data.scheduled import Event, time_until, variance_of


class Scheduled(NamedTuple):
    #: The trading day whose return carries it, counted from 1.
    day: float
    #: Of the extra log return.
    variance: float


def ahead(events: Sequence[Event], clock: Clock) -> list[Scheduled]:
    """Of dated events with sizes, those after the clock's date."""
    dates = [(as_day(event.date, "date"), event) for event in events if event.date is not None and event.move]
    return [
        Scheduled(time_until(date, clock)[0], variance_of(event)) for date, event in dates if date > clock.now
    ]


def variance_between(events: Sequence[Scheduled], first: float, last: float) -> float:
    """Of the events after the first day and up to the last."""
    return float(sum(event.variance for event in events if first < event.day <= last))


def with_events(smiles: Sequence[Smile], events: Sequence[Scheduled]) -> list[Smile]:
    if not events:
        return list(smiles)
    return [replace(smile, event_variance=variance_between(events, 0, smile.days)) for smile in smiles]
