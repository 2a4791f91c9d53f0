"""How a model's steps relate to dates and years.

Calendars are imported only for dates, so that a price by `days=` does not wait for pandas.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pymodels._engine import MAX_STEPS
from pymodels.arguments import Floats, number
from pymodels.concurrency import cached_property
from pymodels.data.holidays import exchange_with
from pymodels.errors import InputError, LimitError, call

if TYPE_CHECKING:
    import pandas as pd

    from pymodels.data.day_parts import Moment

DAYS_PER_YEAR = 252
#: Interest runs ACT/365.
CALENDAR_DAYS_PER_YEAR = 365
#: Dates move by multiples of this, since NumPy deprecates adding a bare integer.
ONE_DAY: np.timedelta64 = np.timedelta64(1, "D")
#: A year of rows that are days has this many at least and at most.
_DAILY_YEARS = (150, 366)
#: Further behind than this, in calendar days, a state is stale under any holidays.
_LONGEST_HOLIDAY = 14 * ONE_DAY


class Default(int):
    """A default that can be told from the same number given on purpose."""


#: The default of `days_per_year`, which gives way to what the data or the calendar say.
USUAL_YEAR: Default = Default(DAYS_PER_YEAR)


class DefaultRate(float):
    """Likewise for a rate, which gives way to the last one given."""


NO_RATE: float = DefaultRate(0.0)


class DefaultName(str):
    """Likewise for a name."""


#: The default of `calendar`, which gives way to the calendar of a fit, a calibration or a surface.
USUAL_CALENDAR: str = DefaultName("weekdays")


class Time(NamedTuple):
    """How far an instant is from now, by each of the two measures."""

    #: Trading days, of which a part counts by its share of the day's variance.
    days: float
    #: Those of interest, and of a constant volatility.
    years: float


NOW: Time = Time(0.0, 0.0)


@dataclass(frozen=True)
class Clock:
    days_per_year: float = DAYS_PER_YEAR
    #: Today, if known. Without a time of day it is today's close.
    date: "pd.Timestamp | None" = None
    calendar: str = "weekdays"
    #: Of data that came without a calendar, as `holidays_of` gives them. They stand for the exchange,
    #: whose calendar is slow to load and seldom needed.
    holidays: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "days_per_year", number("days_per_year", self.days_per_year, above=0))

    @classmethod
    def usual(cls, calendar: str) -> "Clock":
        return cls(CALENDAR_DAYS_PER_YEAR if calendar == "24/7" else DAYS_PER_YEAR, calendar=calendar)

    @property
    def days_per_step(self) -> float:
        """1, unless a step is a week, say, or five minutes."""
        return (
            1.0
            if _DAILY_YEARS[0] <= self.days_per_year <= _DAILY_YEARS[1]
            else DAYS_PER_YEAR / self.days_per_year
        )

    @property
    def weekmask(self) -> str | None:
        """The days of the week that are steps, for NumPy; None if steps are not days."""
        return ("1111111" if self.calendar == "24/7" else "1111100") if self.days_per_step == 1 else None

    @property
    def steps_in_a_month(self) -> int:
        """Those of 30 calendar days."""
        year = {"1111111": CALENDAR_DAYS_PER_YEAR, "1111100": DAYS_PER_YEAR}.get(self.weekmask or "")
        return max(round(30 / CALENDAR_DAYS_PER_YEAR * (year or self.days_per_year)), 1)

    def steps_on(self, calendar: str, date: Any = None, years: float = 0.0) -> str:
        """The days of a model with this clock in a market with that calendar, for some years from a date.

        Seven-day data step on every day. A calendar that was left out gives way to the data's, if its
        holidays are known that far.
        """
        is_left_out = isinstance(calendar, DefaultName)
        if self.calendar == "24/7" or (is_left_out and self.calendar != calendar):
            return self.calendar
        if is_left_out and self.holidays and date is not None and (name := exchange_with(self.holidays)):
            from pymodels.data.calendars import as_day, covers

            day = as_day(date, "date")
            if covers(name, day, day + _LONGEST_HOLIDAY + round(min(years, 200) * 366) * ONE_DAY):
                return name
        return str(calendar)

    def at_close(self, date: "pd.Timestamp | None", steps: int) -> "Clock":
        """This clock of some data, at the close of a date and good for that many steps."""
        if date is None:
            return self
        from pymodels.data.calendars import as_day

        calendar = self.steps_on(USUAL_CALENDAR, date, 1.1 * steps / self.days_per_year)
        return Clock(self.days_per_year, as_day(date, "date"), calendar)

    def carry(self, rate: Any, dividend: Any) -> Any:
        """The daily rate less the yield, as a mean equation sees it."""
        return (rate - dividend) / self.days_per_year

    def annual_volatility(self, variance: Any) -> Any:
        return np.sqrt(self.days_per_year * variance)

    @property
    def now(self) -> "pd.Timestamp":
        if self.date is None:
            raise InputError(
                "a date needs a valuation date to count from; give "
                f"{call('pm.Market(date=..., calendar=...)')}"
            )
        return self.date

    @cached_property
    def today(self) -> np.datetime64:
        from pymodels.data.day_parts import wall_time

        return np.datetime64(wall_time(self.now, self.calendar).date())

    @cached_property
    def moment(self) -> "Moment":
        from pymodels.data.day_parts import moment_of

        return moment_of(self.now, self.calendar)

    @property
    def first_share(self) -> float:
        """Of a day's variance, what comes before the next close."""
        return self._left if self._left > 0 else 1 + self._left

    @cached_property
    def _left(self) -> float:
        from pymodels.data.day_parts import has_time

        return round(self.moment.left, 10) if has_time(self.now) else 0.0

    def trading_days(self, count: int) -> Any:
        """The dates of the next closes."""
        from pymodels.data.calendars import trading_days

        return trading_days(self.calendar, self.today + (self._left <= 0) * ONE_DAY, count)

    def closes(self, days: float) -> tuple[Floats, Floats]:
        """The trading days and the years to each close, up to the first that is that many days away."""
        from pymodels.data.day_parts import close_times, has_time

        if not days:
            return np.zeros(1), np.zeros(1)
        count = max(math.ceil(round(days - self.first_share, 9)), 0) + 1
        dates = self.trading_days(count)
        span = (dates - self.today) / ONE_DAY
        if has_time(self.now):
            span += close_times(dates, self.calendar) - self.moment.time
        return np.arange(count, dtype=np.float64) + self.first_share, span / CALENDAR_DAYS_PER_YEAR

    def same_time(self, steps: int) -> Time:
        """To this time of day, that many trading days on."""
        if not self.weekmask:
            return Time(steps, steps / self.days_per_year)
        from pymodels.data.calendars import trading_days
        from pymodels.data.day_parts import has_time, wall_time

        # An evening session belongs to the next day, and its like is on the eve of a later one.
        eve = (self._left < 0) * ONE_DAY
        day = trading_days(self.calendar, self.today + eve + ONE_DAY, steps)[-1] - eve
        if has_time(self.now):
            time = np.datetime64(wall_time(self.now, self.calendar), "us") - self.today
            day += max(time, np.timedelta64(1, "us"))
        days, years = self.time_left(dates=np.array([day]))
        return Time(float(days[0]), float(years[0]))

    def time_left(self, *, days: Any = None, years: Any = None, dates: Any = None) -> tuple[Floats, Floats]:
        """The trading days and the years up to times that are given in one of three ways.

        Part of a day counts as the share of that day's variance that falls in it.
        """
        if dates is None:
            return (days, days / self.days_per_year) if years is None else (years * self.days_per_year, years)
        from pymodels.data.day_parts import has_time

        is_timed = has_time(self.now) or dates.dtype != "datetime64[D]"
        days, years = self._time_to_moments(dates) if is_timed else self._time_to_days(dates)
        return (days / self.days_per_step).round(10), years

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

        from pymodels.data.day_parts import has_time

        codes, distinct = pd.factorize(stamps)
        now, ends = self.moment, [self.moment_of(pd.Timestamp(one)) for one in distinct.tolist()]
        days, years = self._time_to_days(np.array([end.day for end in ends]))
        days += now.left - np.array([end.left for end in ends])
        # From a date to a date interest runs in whole days, whatever the hours of their closes.
        is_timed = [has_time(self.now) or has_time(pd.Timestamp(one)) for one in distinct.tolist()]
        years += is_timed * (np.array([end.time for end in ends]) - now.time) / CALENDAR_DAYS_PER_YEAR
        # Rounding must not leave a sliver of a day beside the whole ones.
        return days.round(10).clip(0)[codes], years.clip(0)[codes]

    def wall_time(self, stamp: "pd.Timestamp") -> "pd.Timestamp":
        """As the exchange's clock shows it. Where no exchange has a zone to offer, today's serves."""
        from pymodels.data.day_parts import has_time, wall_time

        if stamp.tz and self.calendar == "weekdays" and self.date is not None and self.date.tz:
            wall = stamp.tz_convert(self.date.tz).tz_localize(None)
        else:
            wall = wall_time(stamp, self.calendar)
        return wall + np.timedelta64(int(has_time(stamp) and not has_time(wall)), "us")

    def moment_of(self, stamp: "pd.Timestamp") -> "Moment":
        from pymodels.data.day_parts import moment_of

        return moment_of(self.wall_time(stamp), self.calendar)

    def last_day(self, end: Time, *, is_dated: bool) -> np.datetime64:
        """The date on which a life ends: by its years if it was given by date, else by its trading days."""
        if is_dated:
            midnights = math.ceil(self.moment.time + end.years * CALENDAR_DAYS_PER_YEAR - 1e-12) - 1
            return self.today + max(midnights, 0) * ONE_DAY
        count = math.ceil(round(end.days * self.days_per_step - self.first_share, 9)) + 1
        last: np.datetime64 = self.trading_days(max(count, 1))[-1]
        return last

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


def check_days(days: int) -> None:
    if days > MAX_STEPS:
        raise LimitError(f"{days:,} days are above the limit of {MAX_STEPS:,}; shorten the horizon")
