"""Quotes with everything needed to price them: a market price, a spot, a rate, a forward and a clock."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, choice, number
from pymodels.data.calendars import local_days
from pymodels.data.checks import check_rate
from pymodels.data.clock import Clock
from pymodels.data.events import event_rows
from pymodels.data.exercise import american_sign
from pymodels.errors import InputError, warn
from pymodels.pricing.contracts import moments
from pymodels.pricing.market import Dividend, Market
from pymodels.quotes.chain import OptionChain, Underlying, are_american, instant_of
from pymodels.quotes.forwards import common_yield, implied_carry, parity_forwards, parity_rates
from pymodels.quotes.instants import with_instants

FORWARDS = ("auto", "parity", "carry")
#: In the log: futures that differ by less than this are as good as one spot.
_LEAST_BASIS = 1e-3


def complete(
    quotes: pd.DataFrame,
    underlying: Underlying,
    *,
    spot: "float | pd.Series[float] | None" = None,
    rate: float | None = None,
    dividend: float | None = None,
    forwards: str = "auto",
) -> pd.DataFrame:
    """From tidy quotes, none dropped or moved, with `market`, `underlying`, `rate`, `dividend`, `forward`,
    `days`, `years`, and in `unusable` the reason why a row cannot be priced, or "".

    A quote's own values come first; `spot` (a number, or closes by date), `rate` and `dividend` fill in.
    Forwards come from put-call "parity", from the "carry", or by "auto" from the quotes' column, then
    the carry if a dividend is known, then parity. They are net of the discrete dividends.
    """
    choice("forwards", forwards, FORWARDS)
    _check_terms(quotes, underlying.dividends)
    frame = _with_futures(with_instants(quotes, underlying.calendar))

    def column(name: str, otherwise: Any = np.nan) -> Floats:
        own = frame[name].to_numpy(float) if name in frame else np.full(len(frame), np.nan)
        return np.where(np.isnan(own), otherwise, own)

    bid, ask = column("bid"), column("ask")
    market = np.where((ask > 0) & (ask >= bid), (bid + ask) / 2, column("price"))
    days, years = np.zeros(len(frame)), np.zeros(len(frame))
    expiries = moments("expiry", frame["expiry"].to_numpy())
    for rows in frame.groupby("date").indices.values():
        today = Clock(date=instant_of(frame.iloc[rows[:1]]), calendar=underlying.calendar)
        days[rows], years[rows] = today.time_left(dates=expiries[rows])

    rates = column("rate", 0.0 if rate is None else _annual("rate", rate))
    yields = column("dividend", np.nan if dividend is None else _annual("dividend", dividend))
    spots = column("underlying", _spots(spot, frame))
    traded = np.where((market > 0) & (bid != 0), market, np.nan)
    own = column("forward") if forwards == "auto" else np.full(len(frame), np.nan)
    by_parity = np.isnan(own) & ((forwards == "parity") | ((forwards == "auto") & np.isnan(yields * spots)))
    if (
        by_parity.all()
        and "rate" not in frame
        and {"bid", "ask"} <= set(frame)
        and not are_american(frame).any()
    ):
        rates = parity_rates(frame, years, rates)
    forward, growth = own, np.exp((rates - np.nan_to_num(yields)) * years)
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
        days=days if (days % 1).any() else days.astype(np.int64),
        years=years,
    )
    if underlying.dividends or are_american(frame).any():
        known = pd.DataFrame({"spot": spots, "forward": own, "price": np.where(by_parity, traded, np.nan)})
        frame = _as_listed(frame, known, underlying, needs_pairs=forwards == "parity")

    reasons = {
        "no trading day left": days == 0,
        "bid above ask": (bid > ask) & (ask > 0) & np.isnan(market),
        "no price": ~(market > 0),
        "no call and put to give a forward" if forwards == "parity" else "no spot": ~(
            frame["forward"].to_numpy() > 0
        ),
    }
    return frame.assign(unusable=np.select(list(reasons.values()), list(reasons), ""))


def _with_futures(quotes: pd.DataFrame) -> pd.DataFrame:
    """An underlying whose price differs by expiry is each expiry's future, and so its forward."""
    if "underlying" not in quotes or "forward" in quotes:
        return quotes
    logs, years = (
        np.log(quotes["underlying"].to_numpy(float)),
        (quotes["expiry"] - quotes["date"]).dt.days.to_numpy(),
    )
    spots, forwards = quotes["underlying"].to_numpy(float, copy=True), np.full(len(quotes), np.nan)
    for rows in quotes.groupby("date").indices.values():
        if not np.ptp(logs[rows]) > _LEAST_BASIS:
            continue
        by_expiry = pd.Series(logs[rows]).groupby(years[rows]).agg(["median", "std"])
        times, levels = by_expiry.index.to_numpy(), by_expiry["median"].to_numpy()
        # Quotes that were taken one after another also differ, but within an expiry too, and along no line.
        if (
            np.ptp(levels) > max(_LEAST_BASIS, 20 * by_expiry["std"].fillna(0).median())
            and abs(np.corrcoef(times, levels)[0, 1]) > 0.95
        ):
            slope = (levels[-1] - levels[0]) / (times[-1] - times[0])
            forwards[rows], spots[rows] = spots[rows], np.exp(levels[0] - slope * times[0])
    return quotes if np.isnan(forwards).all() else quotes.assign(underlying=spots, forward=forwards)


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
    frame: pd.DataFrame, known: pd.DataFrame, underlying: Underlying, needs_pairs: bool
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
            spots[at] = _implied_spot(chain, underlying)
            chain = chain.assign(underlying=spots[at])
        options = OptionChain.of(chain, underlying)
        carry = (chain["rate"] - chain["dividend"]).to_numpy()
        borrow = carry - implied_carry(options, own["price"].to_numpy())
        has_pairs = ~np.isnan(borrow)
        if not needs_pairs:
            # An expiry without a call and a put of one strike takes the cost of borrowing from the others.
            usual = (
                common_yield(borrow[has_pairs], options.european.years[has_pairs]) if has_pairs.any() else 0.0
            )
            borrow[~has_pairs] = usual
        forwards[at] = np.where(
            own["forward"].isna(), options.at_carry(carry - borrow).european.forward, own["forward"]
        )
    return frame.assign(underlying=spots, forward=forwards)


def _implied_spot(chain: pd.DataFrame, underlying: Underlying) -> float:
    """From the forward of the nearest expiry, on which early exercise and borrowing have least effect."""
    nearest = chain[chain["years"] == chain["years"].min()].iloc[:1]
    carry = (nearest["rate"] - nearest["dividend"]).to_numpy()
    lost = (
        nearest["forward"]
        - OptionChain.of(nearest, underlying._replace(events=())).at_carry(carry).european.forward
    )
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
