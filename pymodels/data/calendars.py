"""Trading days and hours of exchanges."""

import contextlib
import datetime as dt
import difflib
import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymodels.errors import InputError, keyword, muted, warn

DateLike = str | dt.date | np.datetime64

WEEKDAYS, EVERY_DAY = "weekdays", "24/7"

# Building a calendar costs about the same for any span, so one wide span serves nearly every call.
_USUAL_YEARS = (1980, 2060)
# The years for which pandas works out holiday rules.
_RULE_YEARS = (1970, 2199)
# Where exchange-calendars knows more, or less, than it declares. Tokyo's equinoxes are listed up to 2040.
_KNOWN_YEARS = {"XNYS": (1953, 2199), "XTKS": (1997, 2040)}
# A calendar with this many holidays a year given by date, not by rule, is as good as its list is long.
_MANY_LISTED = 4
# Their holidays are the usual reasons for a weekday without a close.
_LARGE_EXCHANGES = ("XNYS", "XSHG", "XTKS", "XETR", "XLON")

# Aliases that exchange-calendars gives to one exchange, and that traders also use for another.
_AMBIGUOUS = {"OSE": "'OSE' stands for Oslo's calendar. Write 'XOSL' for Oslo, or 'XTKS' for Osaka."}
_WRITTEN_TIME = re.compile(r"\d:\d|\dT\d")


def sessions(calendar: str, start: DateLike, end: DateLike) -> pd.DatetimeIndex:
    """The trading days from `start` to `end`, both included, without a time zone.

    `calendar` is an exchange's code or alias, such as "XNYS" or "JPX", or "weekdays" or "24/7".
    """
    first, last = as_day(start, "start"), as_day(end, "end")
    name = canonical_name(calendar)
    if name in (WEEKDAYS, EVERY_DAY):
        days = np.arange(np.datetime64(first.date()), np.datetime64(last.date()) + np.timedelta64(1, "D"))
        return pd.DatetimeIndex(days[np.is_busday(days) | (name == EVERY_DAY)].astype("datetime64[ns]"))
    known: pd.DatetimeIndex = exchange(name, first, last).sessions
    return pd.DatetimeIndex(known[known.searchsorted(first) : known.searchsorted(last, "right")].to_numpy())


def trading_days(calendar: str, first: np.datetime64, count: int) -> NDArray[np.datetime64]:
    """That many trading days, from `first` on."""
    mask = "1111111" if calendar == EVERY_DAY else "1111100"
    days = np.busday_offset(first, np.arange(count), "forward", mask)
    if calendar in (WEEKDAYS, EVERY_DAY) or not count:
        return days
    # The range asked for never overshoots, since a calendar may end soon after.
    last = first + np.timedelta64(count - 1, "D")
    while True:
        known = _days_of(exchange(calendar, pd.Timestamp(first), pd.Timestamp(last)))
        days = known[known.searchsorted(first) :][:count]
        if len(days) == count and days[-1] <= last:
            return days
        last = days[-1] if len(days) == count else max(last, known[-1]) + np.timedelta64(1, "D")


@lru_cache(maxsize=32)
def _days_of(calendar: Any) -> NDArray[np.datetime64]:
    return np.asarray(calendar.sessions.to_numpy().astype("datetime64[D]"))


def covers(name: str, first: pd.Timestamp, last: pd.Timestamp) -> bool:
    """Whether an exchange's holidays are known for all of these days."""
    (_, lowest, highest), (since, until) = _usual_calendar(name), _listed_years(name)
    return lowest <= first and last <= highest and since <= first.year and last.year <= until


def zone_of(name: str) -> Any:
    return "UTC" if name == EVERY_DAY else _usual_calendar(name)[0].tz


def surely_open(start: np.datetime64, end: np.datetime64) -> int:
    """The fewest trading days from `start` to `end` at any large exchange, for a market that is not named."""
    counts = [int(np.busday_count(start, end + np.timedelta64(1, "D")))]
    for name in _LARGE_EXCHANGES:
        if min(counts):
            with contextlib.suppress(InputError), muted():
                counts.append(len(sessions(name, start, end)))
    return min(counts)


def as_day(value: DateLike, name: str) -> pd.Timestamp:
    """The calendar day of `value` on its own clock. Text must start with the year."""
    return as_stamp(value, name).tz_localize(None).normalize()


def as_stamp(value: DateLike, name: str) -> pd.Timestamp:
    """With its time of day and its zone. An object at midnight is a day, since pandas holds days so.

    In text, 00:00 is an instant. It is kept a microsecond late, which tells it from the day in any array.
    """
    if isinstance(value, pd.Period):
        value = value.start_time
    problem = InputError(f"{name} must be a date such as '2024-01-31', not {value!r}.")
    if not isinstance(value, DateLike) or (isinstance(value, str) and not value.strip()[:4].isdigit()):
        raise problem
    try:
        stamp = pd.Timestamp(str(value) if isinstance(value, str) else value)
        if pd.isna(stamp):
            raise problem
        if stamp.time() == dt.time() and isinstance(value, str) and _WRITTEN_TIME.search(value):
            stamp += pd.Timedelta(microseconds=1)
        return (stamp.tz_localize(None) if stamp.time() == dt.time() else stamp).as_unit("ns")
    except (ValueError, OverflowError):
        raise problem from None


def local_time(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The stamps as their own wall clock shows them, without a zone."""
    return stamps.tz_localize(None).as_unit("ns")


def instants(stamps: pd.Index) -> NDArray[np.datetime64]:
    """In UTC, where the stamps have a zone."""
    assert isinstance(stamps, pd.DatetimeIndex)
    return (stamps.tz_convert(None) if stamps.tz else stamps).to_numpy()


def local_days(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The calendar day of each stamp on its own clock."""
    return local_time(stamps).normalize()


def canonical_name(calendar: str) -> str:
    """The code behind a calendar's name or alias, in any case."""
    if doubt := _AMBIGUOUS.get(str(calendar).strip().upper()):
        warn(doubt)
    return _canonical_name(str(calendar))


@lru_cache(maxsize=32)
def _canonical_name(calendar: str) -> str:
    wanted = calendar.strip().upper()
    if wanted.lower() in (WEEKDAYS, EVERY_DAY):
        return wanted.lower()
    import exchange_calendars

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if wanted in names:
        return str(exchange_calendars.resolve_alias(names[wanted]))
    close = [names[name] for name in difflib.get_close_matches(wanted, names, n=3, cutoff=0.5)]
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    raise InputError(
        f"Unknown calendar {calendar!r}.{hint} Use an exchange's code, such as 'XNYS' (New York), "
        f"'XTKS' (Tokyo), 'XETR' (Frankfurt), 'XLON' (London) or 'XWAR' (Warsaw), "
        f"or {WEEKDAYS!r}, or {EVERY_DAY!r}."
    )


def exchange(name: str, first: pd.Timestamp, last: pd.Timestamp) -> Any:
    """The exchange-calendars object of a canonical name, covering `first` to `last`."""
    usual, lowest, highest = _usual_calendar(name)
    first, last = min(first, last), max(first, last)
    if first < lowest or last > highest:
        raise InputError(
            f"The holidays of calendar {name!r} are known from {lowest.date()} to {highest.date()}, "
            f"which leaves out {(first if first < lowest else last).date()}. "
            f"Use {keyword('calendar', WEEKDAYS)}, or dates within that range."
        )
    since, until = _listed_years(name)
    if first.year < since or last.year > until:
        warn(
            f"Calendar {name!r} lists its moving holidays from {since} to {until} only, so it counts them as "
            f"trading days in {first.year if first.year < since else last.year}. Give "
            f"{keyword('days')} to count exactly."
        )
    if _USUAL_YEARS[0] <= first.year and last.year <= _USUAL_YEARS[1]:
        return usual
    return _build(name, lowest, highest)


@lru_cache(maxsize=32)
def _usual_calendar(name: str) -> tuple[Any, pd.Timestamp, pd.Timestamp]:
    """The calendar over the usual years, and the first and last day for which it could be built."""
    import exchange_calendars

    lowest, highest = _span(_KNOWN_YEARS.get(name, _RULE_YEARS))
    start, end = _span(_USUAL_YEARS)
    try:
        calendar = _build(name, max(start, lowest), min(end, highest))
        kind = type(calendar)
    except ValueError:
        # The span is beyond the calendar's bounds, which only an instance reveals.
        calendar, kind = None, type(exchange_calendars.get_calendar(name))
    lowest, highest = max(lowest, kind.bound_min() or lowest), min(highest, kind.bound_max() or highest)
    return calendar or _build(name, max(start, lowest), min(end, highest)), lowest, highest


@lru_cache(maxsize=32)
def _listed_years(name: str) -> tuple[int, int]:
    """The first and last year with the usual number of the holidays that follow no rule."""
    calendar = _usual_calendar(name)[0]
    counts = pd.DatetimeIndex(list(calendar.adhoc_holidays)).year.value_counts()
    usual = counts.reindex(range(2015, 2025), fill_value=0).median()
    if usual < _MANY_LISTED or calendar.bound_max() is not None:
        return _RULE_YEARS[0] - 100, _RULE_YEARS[1]
    full = counts.index[counts >= usual / 2]
    return int(full.min()), int(full.max())


def _span(years: tuple[int, int]) -> tuple[pd.Timestamp, pd.Timestamp]:
    return pd.Timestamp(years[0], 1, 1), pd.Timestamp(years[1], 12, 31)


@lru_cache(maxsize=32)
def _build(name: str, start: pd.Timestamp, end: pd.Timestamp) -> Any:
    import exchange_calendars

    return exchange_calendars.get_calendar(name, start=start, end=end)
