"""A contract in a market, as flat arrays that every method works from."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.errors import InputError, PymodelsWarning
from pymodels.paths import check_days
from pymodels.pricing.contracts import Barrier, Contract
from pymodels.pricing.market import Market
from pymodels.process import Process


@dataclass(frozen=True)
class Terms:
    contract: Contract
    market: Market
    #: 1 for a call, -1 for a put.
    sign: Floats
    strike: Floats
    #: Trading days left; a fraction where the contract was given in years.
    days: Floats
    years: Floats
    rate: Floats
    forward: Floats
    #: NaN for contracts without one.
    barrier: Floats

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, chosen: Any) -> "Terms":
        return replace(self, **{field.name: getattr(self, field.name)[chosen] for field in fields(self)[2:]})

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.years)

    @property
    def steps(self) -> Ints:
        """Whole days to simulate."""
        return np.rint(self.days).astype(np.int64)

    @property
    def parity(self) -> Floats:
        """The discounted gain from exercising at the forward, which may be negative."""
        return self.discount * self.sign * (self.forward - self.strike)


def resolve(contract: Contract, market: Market) -> Terms:
    if not isinstance(contract, Contract) or not isinstance(market, Market):
        raise InputError(
            f"expected a contract such as pm.Option and then a pm.Market, got {type(contract).__name__} "
            f"and {type(market).__name__}"
        )
    if contract.expiry is not None:
        days, years = count_days(contract._flat("expiry"), market)
    elif contract.days is not None:
        days = contract._flat("days")
        years = days / market.days_per_year
    else:
        years = contract._flat("years")
        days = years * market.days_per_year
    rate = np.full(len(days), market.rate) if contract.rate is None else contract._flat("rate")
    if np.any(years > 200):
        raise InputError(f"an option lasts {years.max():g} years; check whether days were given as years")
    forward = market.spot * np.exp((rate - market.dividend) * years)
    return Terms(
        contract,
        market,
        sign=np.where(contract._flat("type") == "call", 1.0, -1.0),
        strike=contract._flat("strike"),
        days=days,
        years=years,
        rate=rate,
        forward=forward if contract.forward is None else contract._flat("forward"),
        barrier=contract._flat("barrier") if isinstance(contract, Barrier) else np.full(len(days), np.nan),
    )


def count_days(dates: Any, market: Market) -> tuple[Floats, Floats]:
    """The trading days after the market's date up to each date, and the ACT/365 years."""
    from pymodels.data.calendars import as_day, sessions

    if market.date is None:
        raise InputError(
            "a date needs a valuation date to count from; give pm.Market(date=..., calendar=...)"
        )
    today = np.datetime64(as_day(market.date, "date").date())
    if dates.min() < today:
        raise InputError(f"{dates.min()} is before the valuation date {today}; drop expired options")
    trading = sessions(market.calendar, today + 1, dates.max()).to_numpy().astype("datetime64[D]")
    return np.searchsorted(trading, dates, "right").astype(float), (dates - today).astype(float) / 365


def on_daily_clock(process: Process, terms: Terms) -> Iterator[tuple[Any, Process, Terms]]:
    """Groups of unexpired contracts with whole days left, each with its process in daily terms.

    Yields the positions too. An annual volatility is spread evenly over each contract's days; a
    daily model's days are rounded.
    """
    if process._annual_volatility is None:
        _check_rounding(terms.days)
        live, clocks = terms.steps > 0, np.zeros(len(terms))
        terms = replace(terms, days=np.rint(terms.days))
    else:
        terms = replace(terms, days=np.maximum(np.rint(terms.days), 1))
        live, clocks = terms.years > 0, terms.years / terms.days
    # Clocks that differ by rounding alone share their paths.
    keys = np.round(np.log(np.maximum(clocks, 1e-300)), 12)
    for key in np.unique(keys[live]):
        positions = np.flatnonzero(live & (keys == key))
        yield positions, process._on_clock(float(clocks[positions[0]])), terms[positions]


def _check_rounding(days: Floats) -> None:
    check_days(int(days.max()))
    error = np.abs(np.rint(days) - days) / np.maximum(days, 1e-300)
    worst = days[np.argmax(error)]
    if error.max() > 0.1:
        raise InputError(
            f"the model moves a whole day at a time, and {worst:g} days are too far from a whole number; "
            "give whole days, or use pm.constant_volatility for parts of a day"
        )
    if error.max() > 0.01:
        warnings.warn(
            f"the model moves a whole day at a time, so {worst:g} days count as {round(worst)}; give days= to choose",
            PymodelsWarning,
            stacklevel=5,
        )
