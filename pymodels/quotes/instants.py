"""When quotes were made, and when their options are settled."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.calendars import EVERY_DAY, WEEKDAYS, as_stamp, canonical_name, zone_of
from pymodels.data.clock import CALENDAR_DAYS_PER_YEAR, Clock, DefaultName
from pymodels.data.day_parts import opening

#: Cboe's indices whose monthly options, under these roots, are settled at the open of the third Friday.
_MORNING_ROOTS = ("SPX", "NDX", "RUT", "DJX")
#: As the coin exchanges write them: BTC-28JUN24-60000-C, BTC-USD-240628-60000-C. They settle at 08:00 UTC.
_COIN_SYMBOL = r"[A-Z_]+(?:-USD[TC]?)?-(?:\d{1,2}[A-Z]{3}\d{2}|\d{6})-[\d.d]+-[CP]"
_SETTLEMENTS = {"open": "open", "am": "open", "close": "close", "pm": "close"}


def _are_coins(quotes: pd.DataFrame) -> bool:
    return "symbol" in quotes and bool(quotes["symbol"].head(20).astype(str).str.match(_COIN_SYMBOL).all())


def calendar_of(quotes: pd.DataFrame, clock: Clock, given: str) -> str:
    """The given one, or else that of the model's data. Coins trade every day."""
    if not isinstance(given, DefaultName):
        return clock.steps_on(canonical_name(given))
    first = quotes["date"].min()
    years = (quotes["expiry"].max() - first).days / CALENDAR_DAYS_PER_YEAR
    return EVERY_DAY if _are_coins(quotes) else str(clock.steps_on(given, first, years))


def with_instants(quotes: pd.DataFrame, calendar: str) -> pd.DataFrame:
    """With each `expiry` at its settlement, and a column `instant` if the quotes have times.

    A date's quotes form one chain, which stands at the median of their times.
    """
    stamps = None
    if "timestamp" in quotes and isinstance(quotes["timestamp"].dtype, pd.DatetimeTZDtype):
        # Without an exchange there is no zone in which to read them.
        zone = None if calendar == WEEKDAYS else zone_of(calendar)
        stamps = None if zone is None else quotes["timestamp"].dt.tz_convert(zone).dt.tz_localize(None)
    elif "time" in quotes:
        stamps = quotes["date"] + pd.to_timedelta(_mapped(quotes["time"], _time_of_day))
    if stamps is not None and (stamps > stamps.dt.normalize()).any():
        medians = stamps.groupby(quotes["date"].to_numpy()).transform("median").dt.floor("s")
        quotes = quotes.assign(instant=medians.fillna(quotes["date"]))
    settlement = _settlement(quotes)
    if not (settlement != "close").any():
        return quotes
    days, times = pd.factorize(pd.MultiIndex.from_arrays([quotes["expiry"], settlement]))
    settled = [_settled(day, time, calendar) for day, time in times]
    return quotes.assign(expiry=np.array(settled, "datetime64[ns]")[days])


def _mapped(column: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    return column.map({value: function(value) for value in column.dropna().unique()})


def _time_of_day(value: Any) -> Any:
    """NaT for what is no time of day."""
    if isinstance(value, dt.timedelta):
        return value
    stamp: Any = pd.to_datetime(str(value), errors="coerce") if ":" in str(value) else pd.NaT
    return stamp if stamp is pd.NaT else stamp - stamp.normalize()


def _settlement(quotes: pd.DataFrame) -> Any:
    """For each quote, "open", "close" or a time of day."""
    found = np.full(len(quotes), "08:00" if "instant" in quotes and _are_coins(quotes) else "close", object)
    if "root" in quotes:
        is_monthly = quotes["root"].isin(_MORNING_ROOTS).to_numpy()
        # Where weeklies have that root too, it is the index's ticker and says nothing.
        if quotes["expiry"][is_monthly].dt.day.between(14, 22).all():
            found[is_monthly] = "open"
    if "am_settlement" in quotes:
        found[(pd.to_numeric(quotes["am_settlement"], errors="coerce") == 1).to_numpy()] = "open"
    if "settlement" in quotes and quotes["settlement"].dtype.kind not in "fiu":
        given = _mapped(
            quotes["settlement"],
            lambda word: _SETTLEMENTS.get(str(word).lower(), str(word) if ":" in str(word) else None),
        )
        found = np.where(given.isna(), found, given)
    return found


def _settled(day: pd.Timestamp, time: str, calendar: str) -> pd.Timestamp:
    if time == "close":
        return day
    return opening(day, calendar) if time == "open" else as_stamp(f"{day:%Y-%m-%d} {time}", "the settlement")
