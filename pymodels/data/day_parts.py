"""Times of day: how much of a day's variance is still to come."""

import datetime as dt
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.data.calendars import EVERY_DAY, WEEKDAYS, exchange, trading_days, zone_of
from pymodels.data.hours import spells_of

#: Of a day's variance, what the night brings at the open. The rest accrues evenly while the market trades.
NIGHT_SHARE = 0.2
#: Where no exchange is named.
_USUAL_HOURS = (pd.Timedelta(hours=9.5), pd.Timedelta(hours=16))
_DAY = pd.Timedelta(days=1)


class Moment(NamedTuple):
    day: np.datetime64
    #: The share of that day's variance that is still to come; 0 if the market is closed all day. It is
    #: negative in an evening session that belongs to the next day.
    left: float
    #: In days from that day's midnight.
    time: float


def has_time(stamp: pd.Timestamp) -> bool:
    """Midnight stands for the whole day."""
    return stamp.time() != dt.time()


def as_instant(given: Any, calendar: str) -> Any:
    """Days are stamped at midnight in UTC or in the exchange's zone. In any other, midnight is an instant."""
    if isinstance(given, dt.datetime) and given.tzinfo and given.utcoffset() and calendar != WEEKDAYS:
        stamp = pd.Timestamp(given)
        if not has_time(stamp) and has_time(stamp.tz_convert(zone_of(calendar))):
            return stamp + pd.Timedelta(microseconds=1)
    return given


def wall_time(stamp: pd.Timestamp, calendar: str) -> pd.Timestamp:
    """As the exchange's clock shows it, without a zone."""
    if stamp.tz is None or not has_time(stamp) or calendar == WEEKDAYS:
        return stamp.tz_localize(None)
    return stamp.tz_convert(zone_of(calendar)).tz_localize(None)


def moment_of(stamp: pd.Timestamp, calendar: str) -> Moment:
    """A stamp without a time of day is that day's close."""
    wall = wall_time(stamp, calendar)
    day = wall.normalize()
    spells, time = _spells(calendar, day), wall - day
    if not has_time(stamp):
        time = spells[-1][1] if spells else _USUAL_HOURS[1]
    left = _left(calendar, day, time)
    if not left and has_time(stamp) and _opens_on_the_eve(calendar) and _spells(calendar, day + _DAY):
        left = _left(calendar, day + _DAY, time - _DAY) - 1
    return Moment(np.datetime64(day.date()), left, time / _DAY)


def night_of(day: np.datetime64, calendar: str) -> float:
    """When a trading day's news is out, in days from its midnight: then, unless it opens on the eve."""
    if not _opens_on_the_eve(calendar):
        return 0.0
    return (_spells(calendar, pd.Timestamp(day))[0][0] - pd.Timedelta(minutes=1)) / _DAY


def opening(day: pd.Timestamp, calendar: str) -> pd.Timestamp:
    """Of the last trading day up to that one. Old chains date a Friday's expiry on the Saturday."""
    last = next((one for one in (day - back * _DAY for back in range(5)) if _spells(calendar, one)), day)
    spells = [] if calendar == EVERY_DAY else _spells(calendar, last)
    return last + (spells[0][0] if spells else _USUAL_HOURS[0])


def close_times(days: Any, calendar: str) -> Floats:
    """Of these trading days, each in days from its midnight."""
    if calendar in (WEEKDAYS, EVERY_DAY):
        return np.full(len(days), 1.0 if calendar == EVERY_DAY else _USUAL_HOURS[1] / _DAY)
    market = exchange(calendar, pd.Timestamp(days[0]), pd.Timestamp(days[-1]))
    closes = market.closes.iloc[market.sessions.searchsorted(days[0]) :].iloc[: len(days)]
    return np.asarray((closes.dt.tz_convert(market.tz).dt.tz_localize(None).to_numpy() - days) / _DAY)


def _left(calendar: str, day: pd.Timestamp, time: pd.Timedelta) -> float:
    spells = _spells(calendar, day)
    if not spells or time < spells[0][0]:
        return float(bool(spells))
    trading = sum((end - start) / _DAY for start, end in spells)
    ahead = sum(max((end - max(start, time)) / _DAY, 0.0) for start, end in spells)
    return (1.0 if calendar == EVERY_DAY else 1 - NIGHT_SHARE) * ahead / trading


@lru_cache(maxsize=32)
def _opens_on_the_eve(calendar: str) -> bool:
    day = pd.Timestamp(trading_days(calendar, np.datetime64("2024-03-05"), 1)[0])
    return _spells(calendar, day)[0][0] < pd.Timedelta(0)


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
