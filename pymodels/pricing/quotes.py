"""Quotes with everything needed to price them: a market price, a spot, a rate, a forward and a clock."""

from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, choice, number
from pymodels.data.calendars import local_days
from pymodels.data.checks import check_rate
from pymodels.data.clock import Clock
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError
from pymodels.pricing.batch import Batch
from pymodels.pricing.contracts import Option
from pymodels.pricing.market import Market

FORWARDS = ("auto", "parity", "carry")
#: Strikes nearest the money, whose median forward is taken.
_PARITY_PAIRS = 5


def complete(
    quotes: pd.DataFrame,
    *,
    spot: "float | pd.Series[float] | None" = None,
    rate: float | None = None,
    dividend: float | None = None,
    forwards: str = "auto",
    calendar: str = "weekdays",
) -> pd.DataFrame:
    """Tidy quotes, none dropped or moved, with `market`, `underlying`, `rate`, `dividend`, `forward`,
    `days`, `years`, and in `unusable` the reason why a row cannot be priced, or "".

    A quote's own values come first; `spot` (a number, or closes by date), `rate` and `dividend` fill in.
    Forwards come from put-call "parity", from the "carry", or by "auto" from the quotes' column, then
    the carry if a dividend is known, then parity.
    """
    choice("forwards", forwards, FORWARDS)
    frame = tidy_quotes(quotes)

    def column(name: str, otherwise: Any = np.nan) -> Floats:
        own = frame[name].to_numpy(float) if name in frame else np.full(len(frame), np.nan)
        return np.where(np.isnan(own), otherwise, own)

    bid, ask = column("bid"), column("ask")
    market = np.where((ask > 0) & (ask >= bid), (bid + ask) / 2, column("price"))
    days, years = np.zeros(len(frame)), np.zeros(len(frame))
    expiries = frame["expiry"].to_numpy().astype("datetime64[D]")
    for rows in frame.groupby("date").indices.values():
        today = Clock(date=frame["date"].iloc[rows[0]], calendar=calendar)
        days[rows], years[rows] = today.time_left(dates=expiries[rows])

    rates = column("rate", 0.0 if rate is None else _annual("rate", rate))
    yields = column("dividend", np.nan if dividend is None else _annual("dividend", dividend))
    spots = column("underlying", _spots(spot, frame))
    growth = np.exp((rates - np.nan_to_num(yields)) * years)
    forward = np.full(len(frame), np.nan)
    if forwards == "auto":
        forward = column("forward", np.where(np.isnan(yields), np.nan, spots * growth))
    if forwards != "carry" and np.isnan(forward).any():
        traded = np.where((market > 0) & (bid != 0), market, np.nan)
        forward = np.where(
            np.isnan(forward), _parity_forwards(frame, traded * np.exp(rates * years)), forward
        )
    if forwards != "parity":
        forward = np.where(np.isnan(forward), spots * growth, forward)

    reasons = {
        "no trading day left": days == 0,
        "bid above ask": (bid > ask) & (ask > 0) & np.isnan(market),
        "no price": ~(market > 0),
        "no call and put to give a forward" if forwards == "parity" else "no spot": ~(forward > 0),
    }
    return frame.assign(
        market=market,
        underlying=np.where(np.isnan(spots), forward / growth, spots),
        rate=rates,
        dividend=np.nan_to_num(yields),
        forward=forward,
        days=days.astype(np.int64),
        years=years,
        unusable=np.select(list(reasons.values()), list(reasons), ""),
    )


def _annual(name: str, value: float) -> float:
    check_rate(name, number(name, value))
    return float(value)


def _spots(spot: "float | pd.Series[float] | None", frame: pd.DataFrame) -> Any:
    if isinstance(spot, pd.Series):
        if not isinstance(spot.index, pd.DatetimeIndex):
            raise InputError("closes need dates to be matched with quotes; index them by date")
        closes = spot.groupby(local_days(spot.index)).last()
        return closes.reindex(frame["date"]).to_numpy(float)
    return np.nan if spot is None else number("spot", spot, above=0)


def _parity_forwards(frame: pd.DataFrame, grown: Floats) -> Floats:
    """For each row the forward of its date and expiry, given prices grown to the expiry."""
    keys = ["date", "expiry"]
    prices = frame[[*keys, "strike"]].reset_index(drop=True).assign(price=grown)
    calls, puts = (
        prices[(frame["type"] == side).to_numpy()].groupby([*keys, "strike"])["price"].mean()
        for side in ("call", "put")
    )
    gaps = (calls - puts).dropna().sort_values(key=np.abs).groupby(keys).head(_PARITY_PAIRS).reset_index()
    found = (gaps["strike"] + gaps["price"]).groupby([gaps[key] for key in keys]).median()
    return found.reindex(pd.MultiIndex.from_frame(frame[keys])).to_numpy(float)


def batch_of(rows: pd.DataFrame, calendar: str = "weekdays", exercise: str = "european") -> Batch:
    """Usable rows of one date from `complete`, as the pricing methods take them."""
    strike, rate, forward, days, years = (
        rows[name].to_numpy(float) for name in ("strike", "rate", "forward", "days", "years")
    )
    types = rows["type"].to_numpy(str)
    spot, annual_rate, dividend = (
        float(np.median(rows[name])) for name in ("underlying", "rate", "dividend")
    )
    market = Market(spot, annual_rate, dividend, date=rows["date"].iloc[0], calendar=calendar)
    option = Option(
        types, strike, expiry=rows["expiry"].to_numpy(), rate=rate, forward=forward, exercise=exercise
    )
    sign, no_barrier = np.where(types == "call", 1.0, -1.0), np.full(len(rows), np.nan)
    return Batch(option, market, sign, strike, days, years, rate, forward, no_barrier)
