"""How a model's steps relate to dates and years.

Calendars are imported only for dates, so that a price by `days=` does not wait for pandas.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pymodels._engine import MAX_STEPS
from pymodels.arguments import Flags, Floats, number
from pymodels.concurrency import cached_property
from pymodels.errors import InputError, LimitError, warn

if TYPE_CHECKING:
    import pandas as pd

DAYS_PER_YEAR = 252
#: Interest runs ACT/365.
CALENDAR_DAYS_PER_YEAR = 365
#: Dates move by multiples of this, since NumPy deprecates adding a bare integer.
ONE_DAY = np.timedelta64(1, "D")
#: A year of rows that are days has this many at least and at most.
_DAILY_YEARS = (150, 366)
#: Further behind than this, in calendar days, a state is stale under any holidays.
_LONGEST_HOLIDAY = 14 * ONE_DAY


class Default(int):
    """A default that can be told from the same number given on purpose."""


#: The default of `days_per_year`, which gives way to what the data or the calendar say.
USUAL_YEAR: Default = Default(DAYS_PER_YEAR)


@dataclass(frozen=True)
class Clock:
    days_per_year: float = DAYS_PER_YEAR
    #: Today, if known. Without a time of day it is today's close.
    date: "pd.Timestamp | None" = None
    calendar: str = "weekdays"

    def __post_init__(self) -> None:
        object.__setattr__(self, "days_per_year", number("days_per_year", self.days_per_year, above=0))

    @classmethod
    def usual(cls, calendar: str) -> "Clock":
        return cls(CALENDAR_DAYS_PER_YEAR if calendar == "24/7" else DAYS_PER_YEAR, calendar=calendar)

    @property
    def is_daily(self) -> bool:
        """False if a step is a week, say, or five minutes."""
        return _DAILY_YEARS[0] <= self.days_per_year <= _DAILY_YEARS[1]

    def steps_on(self, calendar: str) -> str:
        """The days of a model with this clock in a market with that calendar: all, for seven-day data."""
        return self.calendar if self.calendar == "24/7" else calendar

    def carry(self, rate: Any, dividend: Any) -> Any:
        """The daily rate less the yield, as a mean equation sees it."""
        return (rate - dividend) / self.days_per_year

    def annual_volatility(self, variance: Any) -> Any:
        return np.sqrt(self.days_per_year * variance)

    @property
    def now(self) -> "pd.Timestamp":
        if self.date is None:
            raise InputError(
                "a date needs a valuation date to count from; give pm.Market(date=..., calendar=...)"
            )
        return self.date

    @cached_property
    def today(self) -> np.datetime64:
        from pymodels.data.day_parts import wall_time

        return np.datetime64(wall_time(self.now, self.calendar).date())

    def time_left(self, *, days: Any = None, years: Any = None, dates: Any = None) -> tuple[Floats, Floats]:
        """The trading days and the years up to times that are given in one of three ways.

        Part of a day counts as the share of that day's variance that falls in it.
        """
        if dates is None:
            return (days, days / self.days_per_year) if years is None else (years * self.days_per_year, years)
        from pymodels.data.day_parts import has_time

        is_timed = has_time(self.now) or dates.dtype != "datetime64[D]"
        days, years = self._time_to_moments(dates) if is_timed else self._time_to_days(dates)
        return days if self.is_daily else (days * self.days_per_year / DAYS_PER_YEAR).round(10), years

    def _time_to_days(self, dates: Any) -> tuple[Floats, Floats]:
        """From today's close to those days' closes."""
        from pymodels.data.calendars import sessions

        today = self.today
        if dates.min() < today:
            raise InputError(f"{dates.min()} is before the valuation date {today}; drop expired options")
        trading = sessions(self.calendar, min(today + ONE_DAY, dates.max()), dates.max()).to_numpy()
        steps = np.searchsorted(trading[trading > today].astype("datetime64[D]"), dates, "right")
        return steps.astype(float), (dates - today).astype(float) / CALENDAR_DAYS_PER_YEAR

    def _time_to_moments(self, stamps: Any) -> tuple[Floats, Floats]:
        import pandas as pd

        from pymodels.data.day_parts import moment_of

        codes, distinct = pd.factorize(stamps)
        now, ends = moment_of(self.now, self.calendar), []
        for stamp in [pd.Timestamp(one) for one in distinct.tolist()]:
            # Where no exchange has a zone to offer, the valuation date's serves.
            end = stamp.tz_convert(self.now.tz) if stamp.tz and self.now.tz else stamp
            ends.append(moment_of(end, self.calendar))
        days, years = self._time_to_days(np.array([end.day for end in ends]))
        days += now.left - np.array([end.left for end in ends])
        years += (np.array([end.time for end in ends]) - now.time) / CALENDAR_DAYS_PER_YEAR
        # Rounding must not leave a sliver of a day beside the whole ones.
        return days.round(10).clip(0)[codes], years.clip(0)[codes]

    def last_day(self, days: float, years: float, *, is_dated: bool) -> np.datetime64:
        """The date on which a life ends: by its years if it was given by date, else by its trading days."""
        from pymodels.data.day_parts import has_time, moment_of

        span = round(years * CALENDAR_DAYS_PER_YEAR, 8)
        if is_dated and span.is_integer() and not has_time(self.now):
            return self.today + int(span) * ONE_DAY
        if is_dated:
            midnights = math.ceil(moment_of(self.now, self.calendar).time + span - 1e-7) - 1
            return self.today + max(midnights, 0) * ONE_DAY
        days = round(days if self.is_daily else years * DAYS_PER_YEAR, 8)
        end, passed = self.today, 0.0
        # In steps that cannot overshoot, since a calendar may end soon after.
        while passed < days:
            end += math.ceil(days - passed) * ONE_DAY
            passed = self._time_to_days(np.array([end]))[0][0]
        return end

    def days_behind(self, state: "pd.Timestamp") -> int:
        """How many closes a state of that date lacks, today's included; negative for a later day."""
        from pymodels.data.calendars import WEEKDAYS, as_day, sessions, surely_open

        last, today = np.datetime64(as_day(state, "date").date()), self.today
        if last >= today or today - last > _LONGEST_HOLIDAY:
            return int((today - last).astype(int))
        missed = len(sessions(self.calendar, last + ONE_DAY, today))
        if missed > 1 and self.calendar == WEEKDAYS:
            return 1 + surely_open(last + ONE_DAY, np.busday_offset(today, 0, "backward") - ONE_DAY)
        return missed

    def is_stale(self, state: "pd.Timestamp") -> bool:
        """Whether a state of that day is too old. One day behind is usual: today's close is not known yet."""
        return self.days_behind(state) > 1


class Time:
    """That of a daily model, which passes a whole trading day at a time."""

    is_daily = True

    def remaining(self, days: Floats, years: Floats, *, is_dated: bool) -> tuple[Flags, Floats]:
        """Which contracts have time left, and their days: whole ones, unless times of day say otherwise."""
        check_days(int(days.max()))
        if is_dated:
            return days > 0, days
        whole = np.rint(days)
        error = np.abs(whole - days) / np.maximum(days, 1e-300)
        worst = days[np.argmax(error)]
        if error.max() > 0.1:
            raise InputError(
                f"the model moves a whole day at a time, and {worst:g} days are too far from a whole number; "
                "give whole days, or an expiry and a market date with their times of day"
            )
        if error.max() > 0.01:
            warn(
                f"the model moves a whole day at a time, so {worst:g} days count as {round(worst)}; "
                "give days= to choose"
            )
        return whole > 0, whole

    def steps(self, days: Floats, years: Floats) -> tuple[Floats, Floats]:
        """For unexpired contracts: the whole steps to simulate, and the years in each where those matter."""
        return days, np.ones(len(days))


class ContinuousTime(Time):
    """That of a constant volatility, which is spread evenly over the years to each expiry."""

    is_daily = False

    def remaining(self, days: Floats, years: Floats, *, is_dated: bool) -> tuple[Flags, Floats]:
        return years > 0, days

    def steps(self, days: Floats, years: Floats) -> tuple[Floats, Floats]:
        steps = np.maximum(np.rint(days), 1)
        return steps, years / steps


def check_days(days: int) -> None:
    if days > MAX_STEPS:
        raise LimitError(f"{days:,} days are above the limit of {MAX_STEPS:,}; shorten the horizon")
