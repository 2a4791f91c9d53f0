"""Quotes with everything needed to price them: a market price, a spot, a rate, a forward and a clock."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Flags, Floats, choice, number
from pymodels.data.calendars import local_days
from pymodels.data.checks import check_rate
from pymodels.data.clock import Clock
from pymodels.data.events import event_rows
from pymodels.data.exercise import american_sign
from pymodels.data.scheduled import Event
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError, warn
from pymodels.pricing.batch import Batch
from pymodels.pricing.black import implied
from pymodels.pricing.contracts import Option
from pymodels.pricing.forwards import common_yield, implied_carry, parity_forwards
from pymodels.pricing.listed import Listed
from pymodels.pricing.market import Dividend, Market
from pymodels.pricing.term_structure import TermStructure
from pymodels.pricing.terms import Terms

FORWARDS = ("auto", "parity", "carry")


def complete(
    quotes: pd.DataFrame,
    *,
    spot: "float | pd.Series[float] | None" = None,
    rate: float | None = None,
    dividend: float | None = None,
    forwards: str = "auto",
    calendar: str = "weekdays",
    dividends: Sequence[Dividend] = (),
    events: Sequence[Event] = (),
) -> pd.DataFrame:
    """Tidy quotes, none dropped or moved, with `market`, `underlying`, `rate`, `dividend`, `forward`,
    `days`, `years`, and in `unusable` the reason why a row cannot be priced, or "".

    A quote's own values come first; `spot` (a number, or closes by date), `rate` and `dividend` fill in.
    Forwards come from put-call "parity", from the "carry", or by "auto" from the quotes' column, then
    the carry if a dividend is known, then parity. They are net of the discrete `dividends`.
    `events` bear on early exercise.
    """
    choice("forwards", forwards, FORWARDS)
    frame = tidy_quotes(quotes)
    _check_terms(frame, dividends)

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
    traded = np.where((market > 0) & (bid != 0), market, np.nan)
    own = column("forward") if forwards == "auto" else np.full(len(frame), np.nan)
    by_parity = np.isnan(own) & ((forwards == "parity") | ((forwards == "auto") & np.isnan(yields * spots)))
    forward = own
    if by_parity.any():
        forward = np.where(by_parity, parity_forwards(frame, traded * np.exp(rates * years)), own)
    if forwards != "parity":
        forward = np.where(np.isnan(forward), spots * growth, forward)
    frame = frame.assign(
        market=market,
        underlying=np.where(np.isnan(spots), forward / growth, spots),
        rate=rates,
        dividend=np.nan_to_num(yields),
        forward=forward,
        days=days.astype(np.int64),
        years=years,
    )
    if dividends or are_american(frame).any():
        known = pd.DataFrame({"spot": spots, "forward": own, "price": np.where(by_parity, traded, np.nan)})
        frame = _as_listed(frame, known, calendar, dividends, events, needs_pairs=forwards == "parity")

    reasons = {
        "no trading day left": days == 0,
        "bid above ask": (bid > ask) & (ask > 0) & np.isnan(market),
        "no price": ~(market > 0),
        "no call and put to give a forward" if forwards == "parity" else "no spot": ~(
            frame["forward"].to_numpy() > 0
        ),
    }
    return frame.assign(unusable=np.select(list(reasons.values()), list(reasons), ""))


def are_american(rows: pd.DataFrame) -> Flags:
    return (rows["exercise"] == "american").to_numpy() if "exercise" in rows else np.zeros(len(rows), bool)


def out_of_the_money(rows: pd.DataFrame) -> pd.DataFrame:
    """Without quotes in the money whose strike is also quoted on the other, more liquid side."""
    strike, forward, expiry = (rows[name].to_numpy() for name in ("strike", "forward", "expiry"))
    is_in = (rows["type"].to_numpy() == "call") == (strike < forward)
    contracts = expiry.astype("datetime64[D]").astype(float) + 1j * strike
    chosen: pd.DataFrame = rows[~(is_in & np.isin(contracts, contracts[~is_in]))]
    return chosen


def as_dividends(given: Any) -> tuple[Dividend, ...]:
    """From dividends, one or several; from cash amounts by ex-date; or from the table of `read_events`."""
    if hasattr(given, "columns"):
        given = event_rows(given, only="dividend").set_index("date")["amount"]
    if isinstance(given, dict | pd.Series):
        amounts: Any = given.items()
        given = [Dividend(cash=cash, date=date) for date, cash in amounts if cash != 0]
    return () if given is None else tuple(Market(1.0, dividends=given).dividends)


def _check_terms(frame: pd.DataFrame, dividends: Sequence[Dividend]) -> None:
    if "exercise" not in frame and (sign := american_sign(frame)):
        warn(
            f"the quotes count as European, but they look American: {sign}. Say which they are with a "
            'column, as in quotes.assign(exercise="american")'
        )
    if any(one.date is None for one in dividends) and frame["date"].nunique() > 1:
        raise InputError("the quotes have several dates, so each dividend needs its own; give it date=")


def _as_listed(
    frame: pd.DataFrame,
    known: pd.DataFrame,
    calendar: str,
    dividends: Sequence[Dividend],
    events: Sequence[Event],
    needs_pairs: bool,
) -> pd.DataFrame:
    """With the spots and forwards of European quotes corrected for early exercise and discrete dividends.

    `known` has each quote's own spot and forward, and its price where that is to imply the forward.
    """
    spots, forwards = (frame[name].to_numpy(copy=True) for name in ("underlying", "forward"))
    live = np.flatnonzero((frame["years"] > 0) & (frame["forward"] > 0))
    for rows in frame.iloc[live].groupby("date").indices.values():
        at = live[rows]
        chain, own = frame.iloc[at], known.iloc[at]
        if own["spot"].isna().all():
            spots[at] = _implied_spot(chain, calendar, dividends)
            chain = chain.assign(underlying=spots[at])
        options = listed_of(chain, calendar, dividends, events=events)
        carry = (chain["rate"] - chain["dividend"]).to_numpy()
        borrow = carry - implied_carry(options, own["price"].to_numpy())
        has_pairs = ~np.isnan(borrow)
        if not needs_pairs:
            # An expiry without a call and a put of one strike takes the cost of borrowing from the others.
            usual = (
                common_yield(borrow[has_pairs], options.twins.years[has_pairs]) if has_pairs.any() else 0.0
            )
            borrow[~has_pairs] = usual
        forwards[at] = np.where(
            own["forward"].isna(), options.at_carry(carry - borrow).twins.forward, own["forward"]
        )
    return frame.assign(underlying=spots, forward=forwards)


def _implied_spot(chain: pd.DataFrame, calendar: str, dividends: Sequence[Dividend]) -> float:
    """From the forward of the nearest expiry, on which early exercise and borrowing have least effect."""
    nearest = chain[chain["years"] == chain["years"].min()].iloc[:1]
    carry = (nearest["rate"] - nearest["dividend"]).to_numpy()
    lost = nearest["forward"] - listed_of(nearest, calendar, dividends).at_carry(carry).twins.forward
    return float((nearest["underlying"] + lost * np.exp(-carry * nearest["years"])).iloc[0])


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


def batch_of(rows: pd.DataFrame, calendar: str = "weekdays") -> Batch:
    """The European twins of one date's usable rows from `complete`, as the pricing methods take them."""
    strike, rate, forward, days, years = (
        rows[name].to_numpy(float) for name in ("strike", "rate", "forward", "days", "years")
    )
    types = rows["type"].to_numpy(str)
    spot, annual_rate, dividend = (
        float(np.median(rows[name])) for name in ("underlying", "rate", "dividend")
    )
    market = Market(spot, annual_rate, dividend, date=rows["date"].iloc[0], calendar=calendar)
    option = Option(types, strike, expiry=rows["expiry"].to_numpy(), rate=rate, forward=forward)
    sign, no_barrier = np.where(types == "call", 1.0, -1.0), np.full(len(rows), np.nan)
    # One carry for the date, by least squares: near expiries give it too roughly to deserve their own.
    growth = np.log(forward / rows["underlying"].to_numpy(float))
    extra = round(float(growth @ years / (years @ years or 1.0)) - (annual_rate - dividend), 12)
    return Batch(option, market, Terms(), sign, strike, days, years, rate, forward, no_barrier, extra)


def listed_of(
    rows: pd.DataFrame,
    calendar: str,
    dividends: Sequence[Dividend] = (),
    threads: int | None = None,
    events: Sequence[Event] = (),
) -> Listed:
    """The same rows with their style of exercise and their dividends.

    A call is exercised before a dividend more rarely if earnings follow it. For that, an event without a
    size gets a rough one from these quotes.
    """
    twins, is_american = batch_of(rows, calendar), are_american(rows)
    moves = {}
    if (dividends or is_american.any()) and any(one.move is None for one in events):
        vols = implied(twins, np.where(twins.parity <= 0, rows["market"], np.nan))
        moves = TermStructure.of(rows, vols, twins.market).moves(events)
    sized = [replace(one, move=moves.get(one, one.move)) for one in events if one.move or one in moves]
    return Listed.of(twins, rows["underlying"].to_numpy(float), is_american, dividends, threads, sized)
