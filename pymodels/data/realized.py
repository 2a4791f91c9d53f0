"""Daily realized measures of variance from intraday prices."""

import datetime as dt
import math
import re

import numpy as np
import pandas as pd

from pymodels.data.checks import Floats, check_closes
from pymodels.data.files.options import require_choice
from pymodels.data.files.vocabulary import roles_of
from pymodels.data.hours import Hours, TradingHours, in_utc, locate
from pymodels.data.sampling import MINUTE, Prices, SampledDay, stamped_at_start, usual_spacing
from pymodels.errors import InputError, call, keyword, muted, warn

MEASURES = ("plain", "bartlett", "bipower", "whole-day")


def realized_measures(
    prices: pd.DataFrame | pd.Series,
    *,
    calendar: str | None = None,
    hours: Hours | None = None,
    timezone: str | None = None,
    interval: str | float | dt.timedelta = "5min",
    measure: str = "plain",
    lags: int | None = None,
    stamps: str | None = None,
    min_coverage: float = 0.9,
) -> pd.DataFrame:
    """Compute each trading day's close and realized variance from intraday prices.

    Give the trading hours as `calendar` or as `hours`. Prices outside them are dropped.

    Args:
        prices: What `read_intraday` returns, or any Series or DataFrame on a DatetimeIndex. A DataFrame
            needs `close`, and `open` if it holds bars.
        calendar: An exchange's code, such as "XNYS", for its days and hours.
        hours: The hours by hand, such as "09:00-11:30,12:30-15:00".
        timezone: The clock of times that carry none and, without a calendar, of `hours`.
        interval: How often prices are sampled, such as "5min" or "30s". A bare number is minutes.
        measure: Which measure becomes `rv`: "plain", "bartlett", "bipower" or "whole-day", which adds the
            squared night and lunch returns.
        lags: The number of autocovariances in the Bartlett kernel; by default Newey and West's.
        stamps: Whether a bar carries the time of its "start" or its "end", if the data do not show it.
        min_coverage: A day with prices for less than this share of its hours is partial.

    Returns:
        A frame on a DatetimeIndex `date`, which `fit` takes as it is. It has `close`, `rv`, a column for each
        measure, `coverage` and `partial`. Measures are daily variances of decimal log returns, and `rv` is
        NaN on a partial day.

    Examples:
        >>> import pandas as pd
        >>> import pymodels as pm
        >>> times = pd.date_range("2024-03-04 09:30", "2024-03-04 16:00", freq="5min")
        >>> prices = pd.Series([100 * 1.001 ** (n % 2) for n in range(len(times))], times)
        >>> days = pm.realized_measures(prices, hours="09:30-16:00")
        >>> print(f"{days['rv'].iloc[0]:.3g}")  # 78 returns of 0.1%
        7.79e-05
    """
    step = _as_nanoseconds(interval)
    require_choice("measure", str(measure), MEASURES)
    require_choice("stamps", stamps, ("start", "end"))
    if lags is not None and (not isinstance(lags, int | np.integer) or lags < 0):
        raise InputError(f"{keyword('lags')} must be a whole number from 0, not {lags!r}.")
    if not isinstance(min_coverage, int | float) or not 0 <= min_coverage <= 1:
        raise InputError(f"{keyword('min_coverage')} must be a share from 0 to 1, not {min_coverage!r}.")
    times, closes, opens = _unpack(prices)
    times, schedule = locate(times, calendar, hours, timezone)
    ordered = _in_order(times, closes, opens, schedule, stamps, step)
    rows, previous = {}, None
    for number, spells in enumerate(schedule.spells):
        day = ordered.day(spells, step)
        if day is not None:
            rows[number] = _measure(day, previous, lags)
        # Without a calendar, a day that has no prices is taken for a holiday.
        if day is not None or schedule.from_calendar:
            previous = day
    if not rows:
        raise InputError(
            f"No price lies within the trading hours; the times run from {times.min()} to {times.max()}. "
            f"Check {keyword('calendar')} or {keyword('hours')}, and give {keyword('timezone')} if the "
            "times are on another clock."
        )
    index = pd.DatetimeIndex(schedule.days[list(rows)].to_numpy(dtype="datetime64[ns]"), name="date")
    frame = pd.DataFrame(list(rows.values()), index=index)
    frame["partial"] = frame["coverage"] < min_coverage
    chosen = frame[measure.replace("-", "_")]
    frame.insert(1, "rv", chosen.where(~frame["partial"] & (chosen > 0)))
    _warn_of_gaps(frame, schedule)
    return frame


def _measure(day: SampledDay, previous: SampledDay | None, lags: int | None) -> dict[str, float]:
    """Products of neighbouring returns never reach across a break."""
    plain = sum(float(returns @ returns) for returns in day.returns)
    count = sum(map(len, day.returns))
    if lags is None:
        lags = math.floor(4 * (count / 100) ** (2 / 9))  # Newey and West's rule
    covariances = sum(
        (1 - lag / (lags + 1)) * float(returns[lag:] @ returns[:-lag])
        for returns in day.returns
        for lag in range(1, min(lags + 1, len(returns)))
    )
    adjacent = sum(float(np.abs(returns[1:]) @ np.abs(returns[:-1])) for returns in day.returns)
    last_close = previous.closes[-1] if previous and previous.reaches_close else math.nan
    breaks = np.log(day.opens) - np.log([last_close, *day.closes[:-1]])
    return {
        "close": day.closes[-1],
        "plain": plain,
        "bartlett": plain + 2 * covariances,
        "bipower": math.pi / 2 * adjacent,
        "whole_day": plain + float(breaks @ breaks),
        "coverage": day.coverage,
    }


def _as_nanoseconds(interval: str | float | dt.timedelta) -> int:
    try:
        is_bare = re.fullmatch(r"[0-9.]+", str(interval))
        length = pd.Timedelta(f"{interval}min" if is_bare else interval)
        if pd.Timedelta(seconds=1) <= length <= pd.Timedelta(days=1):
            return int(length.value)
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(
        f'{keyword("interval")} must be from a second to a day, such as "5min" or "30s", not {interval!r}.'
    )


def _unpack(prices: pd.DataFrame | pd.Series) -> tuple[pd.DatetimeIndex, Floats, Floats | None]:
    if isinstance(prices, pd.Series):
        prices = prices.to_frame("close")
    if not isinstance(prices, pd.DataFrame) or not isinstance(prices.index, pd.DatetimeIndex):
        raise InputError(
            f"Intraday prices must be a Series or DataFrame on a DatetimeIndex; see {call('read_intraday')}."
        )
    roles = roles_of(list(map(str, prices.columns))) if prices.shape[1] > 1 else ["close"]
    role = next((role for role in ("close", "price", "last") if roles.count(role) == 1), None)
    if role is None or not prices.shape[1]:
        raise InputError(f"Intraday prices need one column 'close'; these have {list(prices.columns)[:25]}.")
    known = prices[prices.iloc[:, roles.index(role)].notna().to_numpy() & prices.index.notna()]
    times = pd.DatetimeIndex(known.index)
    if times.nunique() < 2:
        raise InputError("Realized measures need prices at two times or more.")
    if times.min().year < 1900 or times.max().year > 2100:
        raise InputError(f"The times run from {times.min()} to {times.max()}, which cannot be right.")
    closes = known.iloc[:, roles.index(role)]
    opens = known.iloc[:, roles.index("open")].fillna(closes) if "open" in roles else None
    checked = check_closes(closes, times)
    with muted():
        return times, checked, None if opens is None else check_closes(opens, times)


def _in_order(
    times: pd.DatetimeIndex,
    closes: Floats,
    opens: Floats | None,
    schedule: TradingHours,
    stamps: str | None,
    step: int,
) -> Prices:
    instants = in_utc(times)
    order = np.argsort(instants, kind="stable")
    instants = instants[order]
    spacing = usual_spacing(instants)
    if step < spacing:
        raise InputError(
            f"The prices are {spacing / MINUTE:g} minutes apart, so they cannot be sampled every "
            f"{step / MINUTE:g}. Give a longer {keyword('interval')}, or finer prices."
        )
    if stamps is None:
        stamps = "start" if opens is not None and stamped_at_start(instants, spacing, schedule) else "end"
    delay = spacing if stamps == "start" else 0
    return Prices(instants, closes[order], None if opens is None else opens[order], spacing, delay)


def _warn_of_gaps(frame: pd.DataFrame, schedule: TradingHours) -> None:
    days = schedule.days
    absent = days[(days > frame.index[0]) & (days < frame.index[-1]) & ~days.isin(frame.index)]
    if schedule.from_calendar and len(absent):
        warn(
            f"There are no prices on {len(absent)} trading days, first on {absent[0].date()}. "
            "The return of the next day spans the gap."
        )
    if frame["partial"].mean() > 0.25:
        warn(
            f"{frame['partial'].sum()} of {len(frame)} days are partial. Check {keyword('calendar')} or "
            f"{keyword('hours')}, give "
            f"{keyword('timezone')} if the times are on another clock, or lower {keyword('min_coverage')} "
            "for a thin market."
        )
