"""How a model's steps relate to dates and years.

Calendars are imported only for dates, so that a price by `days=` does not wait for pandas.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pymodels._engine import MAX_STEPS
from pymodels.arguments import Flags, Floats, number
from pymodels.errors import InputError, LimitError, warn

if TYPE_CHECKING:
    import pandas as pd

DAYS_PER_YEAR = 252
#: Interest runs ACT/365.
CALENDAR_DAYS_PER_YEAR = 365


@dataclass(frozen=True)
class Clock:
    days_per_year: float = DAYS_PER_YEAR
    #: Today, if known.
    date: "pd.Timestamp | None" = None
    calendar: str = "weekdays"

    def __post_init__(self) -> None:
        object.__setattr__(self, "days_per_year", number("days_per_year", self.days_per_year, above=0))

    def carry(self, rate: Any, dividend: Any) -> Any:
        """The daily rate less the yield, as a mean equation sees it."""
        return (rate - dividend) / self.days_per_year

    def annual_volatility(self, variance: Any) -> Any:
        return np.sqrt(self.days_per_year * variance)

    @property
    def today(self) -> np.datetime64:
        if self.date is None:
            raise InputError(
                "a date needs a valuation date to count from; give pm.Market(date=..., calendar=...)"
            )
        return np.datetime64(self.date.date())

    def time_left(self, *, days: Any = None, years: Any = None, dates: Any = None) -> tuple[Floats, Floats]:
        """The trading days and the years up to times that are given in one of three ways."""
        if dates is None:
            return (days, days / self.days_per_year) if years is None else (years * self.days_per_year, years)
        from pymodels.data.calendars import sessions

        today = self.today
        if dates.min() < today:
            raise InputError(f"{dates.min()} is before the valuation date {today}; drop expired options")
        trading = sessions(self.calendar, today + 1, dates.max()).to_numpy().astype("datetime64[D]")
        return np.searchsorted(trading, dates, "right").astype(float), (dates - today).astype(
            float
        ) / CALENDAR_DAYS_PER_YEAR

    def is_stale(self, state: "pd.Timestamp") -> bool:
        """Whether a state of that day is too old. One day behind is usual: today's close is not known yet."""
        from pymodels.data.calendars import sessions

        return len(sessions(self.calendar, state, self.today)) > 2


class Time:
    """That of a daily model, which passes a whole trading day at a time."""

    is_daily = True

    def remaining(self, days: Floats, years: Floats) -> tuple[Flags, Floats]:
        """Which contracts have time left, and the trading days that count for each."""
        check_days(int(days.max()))
        whole = np.rint(days)
        error = np.abs(whole - days) / np.maximum(days, 1e-300)
        worst = days[np.argmax(error)]
        if error.max() > 0.1:
            raise InputError(
                f"the model moves a whole day at a time, and {worst:g} days are too far from a whole number; "
                "give whole days, or use pm.constant_volatility for parts of a day"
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

    def remaining(self, days: Floats, years: Floats) -> tuple[Flags, Floats]:
        return years > 0, days

    def steps(self, days: Floats, years: Floats) -> tuple[Floats, Floats]:
        steps = np.maximum(np.rint(days), 1)
        return steps, years / steps


def check_days(days: int) -> None:
    if days > MAX_STEPS:
        raise LimitError(f"{days:,} days are above the limit of {MAX_STEPS:,}; shorten the horizon")
