"""What the spacing of a history's dates says: its clock, and whether days are missing."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.data.calendars import EVERY_DAY, WEEKDAYS, instants, surely_open
from pymodels.data.clock import ONE_DAY, Clock, Default
from pymodels.data.holidays import holidays_of
from pymodels.errors import keyword, warn

#: Fewer dates say little about their spacing.
_FEWEST_DATES = 14
#: Missed days that are worth a warning among the latest rows, and anywhere. Old gaps hardly move the state.
_SHORT_GAP, _LONG_GAP, _LATEST_ROWS = 4, 15, 30
_LONGEST_RUN_UNOBSERVED = 4
_PERIODS = {"weekly": 7, "fortnightly": 14, "monthly": 30, "quarterly": 91, "yearly": 365}


def clock_of_dates(dates: pd.DatetimeIndex | None, days_per_year: float, known: Clock | None) -> Clock:
    """`known` is the clock of earlier data, which serves where these dates are too few to tell."""
    clock = known = known or Clock()
    if dates is not None and len(dates) >= _FEWEST_DATES:
        days = _wall_days(dates)
        has_weekends = np.bincount(days.astype(np.int64) % 7, minlength=7).min() > len(dates) / 14
        if known.calendar == EVERY_DAY and not has_weekends:
            warn("the model steps on all seven days, and these data lack weekends; give every day's close")
        if has_weekends != (known.calendar == EVERY_DAY):
            clock = Clock.usual(EVERY_DAY if has_weekends else WEEKDAYS)
        if clock.calendar == WEEKDAYS:
            clock = replace(clock, holidays=holidays_of(days) or clock.holidays)
    return clock if isinstance(days_per_year, Default) else replace(clock, days_per_year=days_per_year)


def check_spacing(dates: pd.DatetimeIndex, clock: Clock, *, are_new: bool = False) -> None:
    """Warn unless the dates follow each other as the clock's days do. Any gap matters if they `are_new`."""
    if len(dates) < 2 or not clock.weekmask:
        return
    steps = np.diff(instants(dates)) / ONE_DAY
    typical = float(np.median(steps[:: 1 + len(steps) // 500]))
    if typical < 0.6 or (typical > 4 and len(dates) > 3):
        warn(_not_daily(typical))
        return
    is_seven_day = clock.calendar == EVERY_DAY
    fewest = 1 if is_seven_day and are_new else _SHORT_GAP
    for row in np.flatnonzero(steps > fewest + 0.5)[::-1]:
        before, after = _wall_days(dates[row : row + 2])
        missed = np.busday_count(before + ONE_DAY, after, weekmask=clock.weekmask)
        is_recent = missed >= fewest and (are_new or row >= len(steps) - _LATEST_ROWS)
        if missed >= _LONG_GAP or (
            is_recent and (is_seven_day or surely_open(before + ONE_DAY, after - ONE_DAY) >= fewest)
        ):
            warn(
                f"the data skip from {before} to {after}, which the model takes for the next "
                "day; unless the market was closed, give the days between"
            )
            return


def _wall_days(dates: pd.DatetimeIndex) -> Any:
    return (dates.tz_localize(None) if dates.tz else dates).to_numpy().astype("datetime64[D]")


def _not_daily(days: float) -> str:
    if days < 1:
        minutes = days * 1440
        step = f"{minutes / 60:.3g} hours" if minutes >= 120 else f"{minutes:.3g} minutes"
        return (
            f"the rows are {step} apart, but a model takes each for a day; give daily closes, "
            "which pm.realized_measures makes from intraday prices"
        )
    period = min(_PERIODS, key=lambda name: abs(np.log(_PERIODS[name] / days)))
    return (
        f"the dates are {period}, but a model takes each row for a day; give daily closes, or give "
        f"{keyword('days_per_year', round(365 / _PERIODS[period]))} and count an option's "
        f"{keyword('days')} in rows"
    )


def check_observed(name: str, values: Floats, dates: pd.Index | None, *, are_new: bool = False) -> None:
    """Warn of a long run without a value at the end, or anywhere in days that `are_new`."""
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
    for first, end in edges.reshape(-1, 2)[::-1].tolist():
        if end - first > _LONGEST_RUN_UNOBSERVED and (are_new or (first > 0 and end == len(values))):
            since = f" from {dates[first]:%Y-%m-%d}" if isinstance(dates, pd.DatetimeIndex) else ""
            warn(
                f"{name} is missing on {end - first} days in a row{since}, so today's variance rests on "
                "what the model expected of them; give their values"
            )
            return
