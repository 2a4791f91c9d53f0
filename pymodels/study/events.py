"""The sizes of a study's events, as they were known before each quote date."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.clock import Clock
from pymodels.data.scheduled import Event
from pymodels.data.timeline import carrying_days
from pymodels.quotes.chain import OptionChain
from pymodels.quotes.soundness import out_of_the_money
from pymodels.study.dates import History
from pymodels.study.settings import Settings

#: In log strike over forward and per root of a year. Quotes further out say nothing of the term structure.
_NEAR = 0.5


def sized_events(
    dates: Sequence[Any], training: pd.DataFrame, history: History, settings: Settings
) -> list[tuple[Event, ...]]:
    """For each date, the events that have a size by then.

    A missing size comes from the latest earlier quotes with expiries on both sides of the event, else from
    the latest that span it, and else from the returns on the days of earlier events.
    """
    events: tuple[Event, ...] = settings.events
    if all(one.move is not None for one in events):
        return [events] * len(dates)
    near = np.abs(np.log(training["strike"] / training["forward"])) < _NEAR * np.sqrt(training["years"])
    waiting = [rows for _, rows in training[near].groupby("date")][::-1]
    spanned: dict[Event, float] = {}
    bracketed: dict[Event, float] = {}
    found = []
    for date in dates:
        while waiting and waiting[-1]["date"].iloc[0] < date:
            curve = OptionChain.of(out_of_the_money(waiting.pop()), settings.underlying).term_structure
            for one, move in curve.moves(events).items():
                (bracketed if curve.brackets(one) else spanned)[one] = move
        moves, usual = (
            spanned | bracketed,
            _usual_move(events, history[: history.before(date)], settings.calendar),
        )
        sized = (replace(one, move=moves.get(one, usual)) if one.move is None else one for one in events)
        found.append(tuple(one for one in sized if one.move))
    return found


def _usual_move(events: Sequence[Event], history: History, calendar: str) -> float:
    """By how much the returns on the days of past events outdid the others."""
    squares = np.diff(np.log(history.closes)) ** 2
    days = np.searchsorted(history.dates, carrying_days(events, Clock(calendar=calendar))) - 1
    is_event = np.isin(np.arange(len(squares)), days)
    if is_event.all() or not is_event.any():
        return 0.0
    return float(np.sqrt(np.clip(squares[is_event].mean() - squares[~is_event].mean(), 0, 0.9)))
