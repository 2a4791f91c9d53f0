"""Times of day: how much of a day's variance is still to come."""

import datetime as dt
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymodels.data.calendars import EVERY_DAY, WEEKDAYS, exchange
from pymodels.data.hours import spells_of

#: Of a day's variance, what the night brings at the open. The rest accrues evenly while the market trades.
NIGHT_SHARE = 0.2
#: Where no exchange is named.
_USUAL_HOURS = (pd.Timedelta(hours=9.5), pd.Timedelta(hours=16))
_DAY = pd.Timedelta(days=1)


class Moment(NamedTuple):
    day: np.datetime64
    #: The share of that day's variance that is still to come; 0 if the market is closed all day.
    left: float
    #: In days from that day's midnight.
    time: float


def has_time(stamp: pd.Timestamp) -> bool:
    """Midnight, in any zone, stands for the whole day."""
    return stamp.time() != dt.time()


def wall_time(stamp: pd.Timestamp, calendar: str) -> pd.Timestamp:
    """As the exchange's clock shows it, without a zone."""
    if stamp.tz is not None and has_time(stamp) and calendar != WEEKDAYS:
        day = stamp.tz_localize(None).normalize()
        stamp = stamp.tz_convert("UTC" if calendar == EVERY_DAY else exchange(calendar, day, day).tz)
    return stamp.tz_localize(None)


def moment_of(stamp: pd.Timestamp, calendar: str) -> Moment:
    """A stamp without a time of day is that day's close."""
    wall = wall_time(stamp, calendar)
    day = wall.normalize()
    spells, time = _spells(calendar, day), wall - day
    if not has_time(stamp):
        time = spells[-1][1] if spells else _USUAL_HOURS[1]
    left = 0.0
    if spells:
        trading = sum((end - start) / _DAY for start, end in spells)
        ahead = sum(max((end - max(start, time)) / _DAY, 0.0) for start, end in spells)
        night = 0.0 if calendar == EVERY_DAY else NIGHT_SHARE
        left = 1.0 if time < spells[0][0] else (1 - night) * ahead / trading
    return Moment(np.datetime64(day.date()), left, time / _DAY)


@lru_cache(maxsize=1024)
def _spells(calendar: str, day: pd.Timestamp) -> list[tuple[pd.Timedelta, pd.Timedelta]]:
    """When the market trades that day, from its midnight."""
    if calendar == EVERY_DAY:
        return [(pd.Timedelta(0), _DAY)]
    if calendar == WEEKDAYS:
        return [_USUAL_HOURS] if day.day_of_week < 5 else []
    market = exchange(calendar, day, day)

    def since_midnight(utc: int) -> pd.Timedelta:
        return pd.Timestamp(utc, tz="UTC").tz_convert(market.tz).tz_localize(None) - day

    days = spells_of(market.schedule.loc[day:day], calendar)
    return [(since_midnight(start), since_midnight(end)) for spells in days for start, end in spells]
