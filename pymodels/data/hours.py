"""When the market was open, from an exchange calendar or from hours given by hand."""

import re
import zoneinfo
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymodels.data.calendars import WEEKDAYS, canonical_name, exchange, local_days, sessions
from pymodels.errors import InputError, keyword

Hours = str | Sequence[str] | Sequence[tuple[str, str]]
Nanoseconds = NDArray[np.int64]

_DAY = pd.Timedelta(days=1)
_SPAN = re.compile(r"\s*(\d\d?):([0-5]\d)(?::00)?\s*[-\u2013]\s*(\d\d?):([0-5]\d)(?::00)?\s*")
# exchange-calendars gives Tokyo today's lunch break on all dates; before this one it began at 11:00.
_TOKYO_SHORTER_LUNCH = pd.Timestamp("2011-11-21")


class TradingHours(NamedTuple):
    """Trading days, each with its spells of trading as (open, close) in UTC nanoseconds."""

    days: pd.DatetimeIndex
    spells: list[list[tuple[int, int]]]
    from_calendar: bool


def in_utc(times: pd.DatetimeIndex) -> Nanoseconds:
    return times.to_numpy(dtype="datetime64[ns]").astype(np.int64)


def locate(
    times: pd.DatetimeIndex, calendar: str | None, hours: Hours | None, timezone: str | None
) -> tuple[pd.DatetimeIndex, TradingHours]:
    """The times on the market's clock, and the schedule of the days that they span."""
    name = None if calendar is None else canonical_name(calendar)
    if hours is None and name in (None, WEEKDAYS):
        raise InputError(
            f"Give the trading hours, as {keyword('calendar', 'XNYS')} or as "
            f"{keyword('hours', '09:30-16:00')}."
        )
    first, last = local_days(pd.DatetimeIndex([times.min(), times.max()]))
    market = None if name is None or name == WEEKDAYS else exchange(name, first, last)
    given = find_zone(timezone)
    zone = market.tz if market else given or times.tz or "UTC"
    if not market and not given and str(times.tz) == "UTC":
        raise InputError(
            "The times are in UTC; say which clock the hours are on, as in "
            f"{keyword('timezone', 'America/New_York')}."
        )
    times = (times if times.tz else _localize(times, given or zone)).tz_convert(zone)
    first, last = local_days(pd.DatetimeIndex([times.min(), times.max()]))
    # A session that opens in the evening belongs to the next day.
    last += _DAY
    if not market:
        days = sessions(WEEKDAYS, first, last) if name else pd.date_range(first, last)
        return times, TradingHours(days, _by_hand(days, hours or "", zone), from_calendar=False)
    table = market.schedule.loc[first:last]
    days = pd.DatetimeIndex(table.index)
    spells = spells_of(table, name) if hours is None else _by_hand(days, hours, zone)
    if hours is not None:
        for row in np.flatnonzero(days.isin(market.early_closes)).tolist():
            close = table["close"].iloc[row].value
            spells[row] = [(start, min(end, close)) for start, end in spells[row] if start < close]
    return times, TradingHours(days, spells, from_calendar=True)


def find_zone(timezone: str | None) -> tzinfo | None:
    try:
        return None if timezone is None else zoneinfo.ZoneInfo(str(timezone))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"Unknown time zone {timezone!r}. "
            f'Give one such as {keyword("timezone", "America/New_York")} or "UTC".'
        ) from None


def _localize(times: pd.DatetimeIndex, zone: tzinfo | str) -> pd.DatetimeIndex:
    """The hour that repeats when clocks go back counts as its first passing; one they skip is an error."""
    local = times.tz_localize(zone, ambiguous=np.ones(len(times), dtype=bool), nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"{times[local.isna()][0]} does not exist in {zone}, where daylight saving skipped it. "
            f"Say which clock the times are on, as in {keyword('timezone', 'UTC')}."
        )
    return local


def spells_of(table: pd.DataFrame, name: str | None) -> list[list[tuple[int, int]]]:
    opens, pauses, resumes, closes = (
        pd.DatetimeIndex(table[column]) for column in ("open", "break_start", "break_end", "close")
    )
    if name == "XTKS":
        pauses = pauses.where(table.index >= _TOKYO_SHORTER_LUNCH, pauses - pd.Timedelta(minutes=30))
    edges = np.column_stack([in_utc(edge) for edge in (opens, pauses, resumes, closes)]).tolist()
    return [
        [(start, pause), (resume, end)] if start < pause < resume < end else [(start, end)]
        for start, pause, resume, end in edges
    ]


def _by_hand(days: pd.DatetimeIndex, hours: Hours, zone: tzinfo | str) -> list[list[tuple[int, int]]]:
    summer = np.ones(len(days), dtype=bool)
    edges = [
        in_utc(
            (days + pd.Timedelta(minutes=minute)).tz_localize(zone, summer, nonexistent="shift_forward")
        ).tolist()
        for minute in _read_hours(hours)
    ]
    return [
        [(start, end) for start, end in zip(day[::2], day[1::2], strict=True) if start < end]
        for day in zip(*edges, strict=True)
    ]


def _read_hours(hours: Hours) -> list[int]:
    """Opens and closes in turn, in minutes from the midnight that starts the day of the last close."""
    problem = InputError(
        f'{keyword("hours")} must be like "09:30-16:00", or "09:00-11:30,12:30-15:00" with a break, '
        f"in order and within 24 hours, not {hours!r}."
    )
    try:
        spans = hours.split(",") if isinstance(hours, str) else list(hours)
        if len(spans) == 2 and all(isinstance(span, str) and "-" not in span for span in spans):
            spans = [f"{spans[0]}-{spans[1]}"]
        matches = [_SPAN.fullmatch(s if isinstance(s, str) else "-".join(map(str, s))) for s in spans]
    except TypeError:
        raise problem from None
    minutes: list[int] = []
    for match in matches:
        if not match or max(int(match[1]), int(match[3])) > 24:
            raise problem
        start, end = 60 * int(match[1]) + int(match[2]), 60 * int(match[3]) + int(match[4])
        start += 1440 if minutes and start < minutes[-1] else 0
        minutes += [start, start + ((end - start) % 1440 or 1440)]
    if not minutes or minutes[-1] - minutes[0] > 1440:
        raise problem
    return [minute - 1440 for minute in minutes] if minutes[-1] > 1440 else minutes
