"""A contract in a market, as flat arrays that every method works from."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.errors import InputError, PymodelsWarning
from pymodels.paths import check_days
from pymodels.pricing.contracts import Asian, Barrier, Contract, Option
from pymodels.pricing.lives import Life, Payout
from pymodels.pricing.market import Market
from pymodels.process import Process

_ARRAYS = ("sign", "strike", "days", "years", "rate", "forward", "barrier", "elapsed")
#: As a share of an option's life: the soonest that a dividend can be, and the rounding allowed at its end.
_INSTANT = 1e-8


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
    #: The share of each life that theta has let pass. Dividends and exercise dates come closer by it.
    elapsed: Any = 0.0

    def __post_init__(self) -> None:
        if np.ndim(self.elapsed) == 0:
            object.__setattr__(self, "elapsed", np.full(len(self), self.elapsed))

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, chosen: Any) -> "Terms":
        return replace(self, **{name: getattr(self, name)[chosen] for name in _ARRAYS})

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

    @property
    def intrinsic(self) -> Floats:
        """The gain from exercising today, which may be negative."""
        return self.sign * (self.market.spot - self.strike)

    @property
    def has_cash(self) -> bool:
        """Whether a cash dividend falls before any expiry."""
        return any(one.cash for one in self.market.dividends) and any(life.has_cash for life in self.lives())

    def alike(self) -> list[Ints]:
        """The positions of the contracts that share each life."""
        columns = np.array([self.forward, self.rate, self.years, self.days])
        order = np.lexsort(columns)
        return np.split(order, 1 + np.flatnonzero(np.diff(columns[:, order]).any(axis=0)))

    def lives(self) -> Iterator[Life]:
        return (self.life(positions[0]) for positions in self.alike())

    def life(self, position: int) -> Life:
        contract, market = self.contract, self.market
        days, years, rate = (float(column[position]) for column in (self.days, self.years, self.rate))
        payouts, schedule, exercise = [], np.empty((0, 2)), "european"
        if years > 0:
            for one in market.dividends:
                date = None if one.date is None else np.array([one.date], dtype="datetime64[D]")
                moments = self._moments(position, one.days, one.years, date, today=False).clip(_INSTANT)
                payouts += [Payout(a, b, one.cash or 0.0, one.fraction or 0.0) for a, b in moments]
            if isinstance(contract, Option) and (exercise := contract.exercise) == "bermudan":
                given = (contract.exercise_days, contract.exercise_years, contract.exercise_dates)
                schedule = self._moments(position, *given, today=True)
        payouts = sorted((one for one in payouts if one.cash or one.fraction), key=lambda one: one.by_years)
        carry = rate - market.dividend
        if contract.forward is not None and years > 0 and not payouts:
            carry = float(np.log(self.forward[position] / market.spot) / years)
        return Life(market.spot, days, years, rate, carry, tuple(payouts), exercise, schedule)

    def _moments(self, position: int, days: Any, years: Any, dates: Any, *, today: bool) -> Floats:
        """Of the times given in one way or another, those within a life, as rows of (by days, by years)."""
        elapsed = self.elapsed[position]
        whole = np.array([max(self.days[position], _INSTANT), self.years[position]]) / (1 - elapsed)
        if dates is None:
            shares = np.atleast_1d(years / whole[1] if days is None else days / whole[0])
            moments = np.column_stack([shares, shares])
        else:
            start = valuation_date(self.market)
            # No calendar need reach dates that are years past the expiry.
            dates = dates[(dates >= start) & (dates <= start + int(2 * max(whole[0], 365 * whole[1])) + 14)]
            moments = (
                np.column_stack(count_days(dates, self.market)) / whole if len(dates) else np.empty((0, 2))
            )
            if self.contract.expiry is None:
                moments[:, 1] = np.maximum(moments[:, 0], _INSTANT * (dates > start))
        is_ahead = moments[:, 1] >= 0 if today else moments[:, 1] > 0
        moments = moments[is_ahead & (moments[:, 1] <= 1 + _INSTANT)]
        return np.asarray(np.clip((moments - elapsed) / (1 - elapsed), 0, 1) * (moments[:, 1:] > 0))

    def net_of_dividends(self) -> "Terms":
        """With forwards that allow for the market's discrete dividends."""
        if not self.market.dividends:
            return self
        forward = self.forward.copy()
        for positions in self.alike():
            life = self.life(positions[0])
            if life.payouts and self.contract.forward is not None:
                raise InputError("a forward already allows for dividends; give either forward= or dividends=")
            if life.payouts and isinstance(self.contract, Asian | Barrier):
                raise InputError(
                    "discrete dividends are not supported for Asian and barrier options; "
                    "give a yield with dividend="
                )
            forward[positions] = life.forward if self.contract.forward is None else forward[positions]
        return replace(self, forward=forward)

    def aged(self, share: Floats) -> "Terms":
        """After that share of each life has passed, at the same spot."""
        spot, left = self.market.spot, 1 - share
        forward = spot * (self.forward / spot) ** left
        later = replace(self, days=self.days * left, years=self.years * left, forward=forward, elapsed=share)
        return later.net_of_dividends()

    def at_rate(self, change: float) -> "Terms":
        """With every rate changed, and the yields as they are."""
        market = copy.copy(self.market)
        object.__setattr__(market, "rate", market.rate + change)
        forward = self.forward * np.exp(change * self.years)
        return replace(self, market=market, rate=self.rate + change, forward=forward).net_of_dividends()

    def as_european(self) -> "Terms":
        contract = copy.copy(self.contract)
        object.__setattr__(contract, "exercise", "european")
        return replace(self, contract=contract)


def stacked(parts: Sequence[Terms]) -> Terms:
    arrays: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in parts]) for name in _ARRAYS}
    return replace(parts[0], **arrays)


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
    ).net_of_dividends()


def valuation_date(market: Market) -> Any:
    from pymodels.data.calendars import as_day

    if market.date is None:
        raise InputError(
            "a date needs a valuation date to count from; give pm.Market(date=..., calendar=...)"
        )
    return np.datetime64(as_day(market.date, "date").date())


def count_days(dates: Any, market: Market) -> tuple[Floats, Floats]:
    """The trading days after the market's date up to each date, and the ACT/365 years."""
    from pymodels.data.calendars import sessions

    today = valuation_date(market)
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
            f"the model moves a whole day at a time, so {worst:g} days count as {round(worst)}; "
            "give days= to choose",
            PymodelsWarning,
            stacklevel=5,
        )
