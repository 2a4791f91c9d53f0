"""Scheduled events as a user gives them. `timeline` places them.

pandas and the calendars are imported only for dates, so that a price by `days=` does not wait for them.
"""

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pymodels.arguments import number
from pymodels.errors import InputError
from pymodels.records import Recorded

if TYPE_CHECKING:
    import pandas as pd

DateLike = str | dt.date | np.datetime64


@dataclass(frozen=True, repr=False)
class Event(Recorded):
    """News on a known day, such as earnings, an election or a central bank's decision.

    That day's variance is the model's plus `move**2`. The model sees the day's shock at its ordinary
    size, so the event does not raise later variances. Give events to `pm.Market`, `pm.fit` or
    `Process.update`; they work with every model.

    Args:
        date: The day whose close-to-close return carries the event, which then comes in the night before
            the open. A holiday counts as the next trading day. With a time of day, as in
            "2026-07-30 16:30", it comes at that instant, and news at or after a close is the next day's.
        move: The standard deviation of the extra log return, as a decimal. `pm.fit` and `pm.calibrate`
            estimate it where it is left out.
        days: In place of a date, the trading day that carries it, with 1 for the first.
        years: In place of a date, the years from today.
        time: The time of day, where `date` has none. Without a zone it is the exchange's.

    Examples:
        >>> import pymodels as pm
        >>> market = pm.Market(100, events=[pm.Event(days=3, move=0.05)])
        >>> straddle = pm.Option(["call", "put"], 100, days=5)
        >>> round(float(pm.price(pm.constant_volatility(0.2), straddle, market).value.sum()), 3)
        4.578
    """

    date: DateLike | None = None
    move: float | None = None
    _: KW_ONLY
    days: float | None = None
    years: float | None = None
    time: dt.time | None = None

    def __post_init__(self) -> None:
        if sum(given is not None for given in (self.days, self.years, self.date)) != 1:
            raise InputError("give an event's time as exactly one of date=, days= and years=")
        for name in ("move", "days", "years"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(f"an event's {name}", getattr(self, name)))
        if self.move is not None and not 0 <= self.move < 1:
            raise InputError(
                f"an event's move is {self.move:g}, but it is a standard deviation as a decimal, from 0 to "
                "below 1; for a move of 4% in either direction give 0.04"
            )
        if self.time is not None and (self.date is None or not isinstance(self.time, dt.time)):
            raise InputError("an event's time goes with its date, as in pm.Event('2026-07-30 16:30')")
        if self.date is not None:
            from pymodels.data.calendars import as_stamp

            stamp = as_stamp(self.date, "an event's date")
            object.__setattr__(self, "date", stamp.tz_localize(None).normalize())
            if stamp.time() != dt.time():
                offset = stamp.utcoffset()
                zone = None if offset is None else dt.timezone(offset)
                object.__setattr__(self, "time", stamp.time().replace(tzinfo=zone))

    def __repr__(self) -> str:
        date = None if self.date is None else f"{self.date:%Y-%m-%d} {self.time or ''}".strip()
        given = {"date": date, "days": self.days, "years": self.years, "move": self.move}
        return f"Event({', '.join(f'{name}={x!r}' for name, x in given.items() if x is not None)})"


def as_events(given: Any) -> tuple[Event, ...]:
    """From events or dates, one or several; from moves by date; or from the table of `read_events`."""
    if given is None:
        return ()
    if hasattr(given, "columns"):
        from pymodels.data.events import event_rows

        given = event_rows(given, only="event").set_index("date")["move"]
    if isinstance(given, dict) or (hasattr(given, "items") and given.dtype.kind == "f"):
        given = [Event(date, None if move != move else move) for date, move in given.items()]
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    events = [one if isinstance(one, Event) else Event(one) for one in given]
    # The same date twice is one event, while two sizes on one day add up.
    return tuple({one if one.move is None else k: one for k, one in enumerate(events)}.values())


def require_moves(events: Sequence[Event]) -> None:
    for one in events:
        if one.move is None:
            raise InputError(
                f"{one} has no size; give move=, or take the events of pm.fit(..., events=...) or "
                "pm.calibrate(..., events=...), which estimate it"
            )


def with_move(events: Sequence[Event], move: float) -> tuple[Event, ...]:
    """With that size for those that have none."""
    return tuple(replace(one, move=move) if one.move is None else one for one in events)


def merged(known: Sequence[Event], given: Sequence[Event]) -> tuple[Event, ...]:
    """A given size replaces a known one of its date. A new date without one gets the usual size."""
    dates = set(map(_when, known))
    new = tuple(one for one in given if one.move is not None or _when(one) not in dates)
    if known:
        new = with_move(new, math.sqrt(sum(map(variance_of, known)) / len(known)))
    require_moves(new)
    dates = set(map(_when, new))
    return (*(one for one in known if _when(one) not in dates), *new)


def _when(event: Event) -> tuple[Any, ...]:
    return event.date, event.days, event.years


def counted_after(events: Sequence[Event], days: int) -> tuple[Event, ...]:
    """With those that are given in days counted from that many days later."""
    return tuple(one if one.days is None else replace(one, days=one.days - days) for one in events)


def variance_of(event: Event) -> float:
    return math.nan if event.move is None else event.move**2


def stamp_of(event: Any) -> "pd.Timestamp":
    """Of an event or a dividend with a date."""
    import pandas as pd

    time = getattr(event, "time", None)
    if time is None:
        return pd.Timestamp(cast(dt.date, event.date))
    stamp: pd.Timestamp = pd.Timestamp(dt.datetime.combine(event.date, time))
    return stamp if time.replace(tzinfo=None) != dt.time() else stamp + pd.Timedelta(microseconds=1)
