"""Contracts in a market, as flat arrays that every method works from."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymodels.arguments import Flags, Floats, Ints
from pymodels.concurrency import cached_property
from pymodels.data.clock import Clock, Time
from pymodels.data.timeline import Agenda, Timeline, timeline
from pymodels.errors import InputError
from pymodels.pricing.contracts import Priced, arrays_of, columns_of, shape_of, terms_of
from pymodels.pricing.market import Market, clock_of, rates_at, unchecked
from pymodels.pricing.schedule import Schedule
from pymodels.pricing.terms import Terms
from pymodels.runtime.dynamics import Dynamics

_OPTIONAL = ("extra_carry", "since_days", "since_years")
_ARRAYS = ("sign", "strike", "days", "years", "rate", "forward", "barrier", *_OPTIONAL)


@dataclass(frozen=True)
class Batch:
    contract: Priced
    market: Market
    terms: Terms
    #: 1 for a call, -1 for a put.
    sign: Floats
    strike: Floats
    #: Trading days left; a fraction where the contract was given in years, or with times of day.
    days: Floats
    years: Floats
    rate: Floats
    forward: Floats
    #: NaN for contracts without one.
    barrier: Floats
    #: What a contract's own rate or forward adds to the market's annual rate less its yield.
    extra_carry: Any = 0.0
    #: The time that has been let pass since the market's date, as for theta.
    since_days: Any = 0.0
    since_years: Any = 0.0

    def __post_init__(self) -> None:
        for name in _OPTIONAL:
            if not isinstance(getattr(self, name), np.ndarray):
                object.__setattr__(self, name, np.full(len(self), getattr(self, name)))

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, chosen: Any) -> Batch:
        return replace(self, **{name: getattr(self, name)[chosen] for name in _ARRAYS})

    @property
    def shape(self) -> tuple[int, ...]:
        """In which the contracts were given."""
        return shape_of(self.contract)

    @cached_property
    def clock(self) -> Clock:
        return clock_of(self.market)

    @property
    def carry(self) -> float:
        """Daily, as a model's mean sees it: that of the longest contract."""
        extra = self.extra_carry[np.argmax(self.years)] if len(self) else 0.0
        return float(self.clock.carry(self.market.rate + extra, self.market.dividend))

    @cached_property
    def growth(self) -> Floats:
        """The annual growth of each forward between dividends."""
        growth = self.rate - rates_at(self.market, self.years + self.since_years)[1]
        if self.has_own_forward:
            np.divide(np.log(self.forward / self.market.spot), self.years, out=growth, where=self.years > 0)
        return np.asarray(growth)

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.years)

    @property
    def steps(self) -> Ints:
        """Whole days to simulate."""
        return np.rint(self.days).astype(np.int64)

    @cached_property
    def is_dated(self) -> bool:
        return "expiry" in arrays_of(self.contract)

    @cached_property
    def has_own_forward(self) -> bool:
        return "forward" in arrays_of(self.contract)

    @property
    def parity(self) -> Floats:
        """The discounted gain from exercising at the forward, which may be negative."""
        return self.discount * self.sign * (self.forward - self.strike)

    @property
    def intrinsic(self) -> Floats:
        """The gain from exercising today, which may be negative."""
        return self.sign * (self.market.spot - self.strike)

    @property
    def exercise(self) -> str:
        return self.terms.exercise

    def paid(self, price: Any) -> Floats:
        """What each pays if it ends at that price."""
        return self.terms.paid(self.sign * (price - self.strike), self.market.spot, self.barrier)

    @property
    def has_cash(self) -> bool:
        """Whether a cash dividend falls before any expiry."""
        return any(one.cash for one in self.agenda.dividends) and any(
            mark.what.cash for _, line in self.timelines for mark in line.dividends
        )

    @property
    def has_events(self) -> bool:
        """Whether an event falls before any expiry."""
        return bool(self.agenda.events) and any(line.events for _, line in self.timelines)

    @property
    def is_exercisable(self) -> Flags:
        """At this instant."""
        flags = np.full(len(self), self.exercise == "american")
        for positions, line in self.timelines if self.terms.chances else ():
            flags[positions] = any(one.years == 0 for one in line.chances)
        return flags

    @cached_property
    def agenda(self) -> Agenda:
        return Agenda(tuple(self.market.events), tuple(self.market.dividends), self.terms.chances).ahead(
            self.clock
        )

    def timeline(self, position: int) -> Timeline:
        start = Time(float(self.since_days[position]), float(self.since_years[position]))
        end = Time(
            round(float(self.days[position]) + start.days, 10), float(self.years[position]) + start.years
        )
        return timeline(self.clock, end, self.agenda, start=start, is_dated=self.is_dated)

    @cached_property
    def timelines(self) -> list[tuple[Ints, Timeline]]:
        """The positions of the contracts that share each, from the longest on."""
        groups = equal_rows(self.since_days, self.since_years, self.years, self.days)
        return [(positions, self.timeline(positions[0])) for positions in reversed(groups)]

    def expiry_groups(self) -> list[Ints]:
        """The positions of the contracts that share each schedule."""
        return equal_rows(self.forward, self.rate, self.years, self.days, self.since_years)

    def schedule(self, position: int) -> Schedule:
        rate, growth = float(self.rate[position]), float(self.growth[position])
        return Schedule(self.timeline(position), self.market.spot, rate, growth, self.exercise)

    def net_of_dividends(self) -> Batch:
        """With forwards that allow for the market's discrete dividends."""
        if not (self.market.dividends and self.agenda.dividends and len(self)):
            return self
        forward = self.forward.copy()
        for positions in self.expiry_groups():
            schedule = self.schedule(positions[0])
            if schedule.line.dividends and self.has_own_forward:
                raise InputError("a forward already allows for dividends; give either forward= or dividends=")
            forward[positions] = forward[positions] if self.has_own_forward else schedule.forward
        return replace(self, forward=forward)

    def time_of(self, steps: int) -> tuple[Floats, Floats]:
        """The days and the years that each life loses by the same time, that many trading days on."""
        if self.is_dated:
            days, years = self.clock.same_time(steps)
            return np.full(len(self), days), np.full(len(self), years)
        return np.full(len(self), float(steps)), steps * self.years / np.where(
            self.days > 0, self.days, np.inf
        )

    def later(self, days: Floats, years: Floats) -> Batch:
        """After that much of each life has passed, at the same spot."""
        spot, left = self.market.spot, self.years - years
        return replace(
            self,
            days=(self.days - days).round(10),
            years=left,
            forward=spot * (self.forward / spot) ** (left / self.years),
            since_days=self.since_days + days,
            since_years=self.since_years + years,
        ).net_of_dividends()

    def at_spot(self, factor: float) -> Batch:
        market = unchecked(self.market, spot=self.market.spot * factor)
        return replace(self, market=market, forward=self.forward * factor).net_of_dividends()

    def at_rate(self, change: float) -> Batch:
        """With every rate changed, and the yields as they are."""
        market = unchecked(self.market, rate=self.market.rate + change)
        forward = self.forward * np.exp(change * self.years)
        return replace(self, market=market, rate=self.rate + change, forward=forward).net_of_dividends()

    def as_european(self) -> Batch:
        """Without early exercise, and with dividends in the forwards alone."""
        if self.exercise == "european" and not self.market.dividends:
            return self
        terms = replace(self.terms, exercise="european", chances=())
        return replace(self, terms=terms, market=unchecked(self.market, dividends=()))


def equal_rows(*columns: Floats) -> list[Ints]:
    """The positions of each distinct row, in the order of the last column first."""
    order = np.lexsort(columns)
    starts = 1 + np.flatnonzero(np.diff(np.array(columns)[:, order]).any(axis=0))
    return [order[a:b] for a, b in itertools.pairwise([0, *starts.tolist(), len(order)]) if a < b]


def stacked(parts: Sequence[Batch]) -> Batch:
    if len(parts) == 1:
        return parts[0]
    arrays: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in parts]) for name in _ARRAYS}
    return replace(parts[0], **arrays)


def resolve(contract: Priced, market: Market) -> Batch:
    if not isinstance(contract, Priced) or not isinstance(market, Market):
        raise InputError(
            f"expected a contract such as pm.Option and then a pm.Market, got {type(contract).__name__} "
            f"and {type(market).__name__}"
        )
    given = columns_of(contract)
    days, years = clock_of(market).time_left(
        days=given.get("days"), years=given.get("years"), dates=given.get("expiry")
    )
    if np.any(years > 200):
        raise InputError(f"an option lasts {years.max():g} years; check whether days were given as years")
    rate, payout = rates_at(market, years)
    rate = given.get("rate", rate)
    earning = rate - (payout - market.dividend)
    if "forward" in given:
        growth = np.log(given["forward"] / market.spot) / np.where(years > 0, years, np.inf)
        earning = growth + market.dividend
    return Batch(
        contract,
        market,
        terms_of(contract),
        sign=np.where(given["type"] == "call", 1.0, -1.0),
        strike=given["strike"],
        days=days,
        years=years,
        rate=rate,
        forward=given.get("forward", market.spot * np.exp((rate - payout) * years)),
        barrier=given.get("barrier", np.full(len(days), np.nan)),
        extra_carry=earning - market.rate,
    ).net_of_dividends()


def unexpired(dynamics: Dynamics, batch: Batch) -> tuple[Ints, Batch]:
    """The positions of the contracts with time left, and those contracts with the days that count."""
    days = dynamics.time.counted(batch.days, is_dated=batch.is_dated)
    if (days != batch.days).any():
        batch = replace(batch, days=days).net_of_dividends()
    live = np.flatnonzero(dynamics.time.length(days, batch.years) > 0)
    return live, batch if len(live) == len(batch) else batch[live]
