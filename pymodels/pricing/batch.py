"""Contracts in a market, as flat arrays that every method works from."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.data.clock import Clock
from pymodels.errors import InputError
from pymodels.pricing.contracts import Asian, Barrier, Contract, Option, columns_of, shape_of
from pymodels.pricing.events import announcements, sharing_paths
from pymodels.pricing.market import Market, clock_of, unchecked
from pymodels.pricing.schedule import Announcement, Payout, Schedule, Timeline
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.part_day import with_short_first_day

_ARRAYS = ("sign", "strike", "days", "years", "rate", "forward", "barrier", "elapsed", "extra_carry")
#: As a share of an option's life: the soonest that a dividend can be, and the rounding allowed at its end.
_INSTANT = 1e-8


@dataclass(frozen=True)
class Batch:
    contract: Contract
    market: Market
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
    #: The share of each life that theta has let pass. Dividends and exercise dates come closer by it.
    elapsed: Any = 0.0
    #: What a contract's own rate or forward adds to the market's annual rate less its yield.
    extra_carry: Any = 0.0
    #: The share of the first day that is over, where `days` counts that day whole.
    head_start: float = 0.0

    def __post_init__(self) -> None:
        for name in ("elapsed", "extra_carry"):
            if np.ndim(getattr(self, name)) == 0:
                object.__setattr__(self, name, np.full(len(self), getattr(self, name)))

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, chosen: Any) -> "Batch":
        return replace(self, **{name: getattr(self, name)[chosen] for name in _ARRAYS})

    @property
    def shape(self) -> tuple[int, ...]:
        """In which the contracts were given."""
        return shape_of(self.contract)

    @property
    def clock(self) -> Clock:
        return clock_of(self.market)

    @property
    def carry(self) -> float:
        """Daily, as a model's mean sees it: that of the longest contract."""
        extra = self.extra_carry[np.argmax(self.years)] if len(self) else 0.0
        return float(self.clock.carry(self.market.rate + extra, self.market.dividend))

    @property
    def exercise(self) -> str:
        return self.contract.exercise if isinstance(self.contract, Option) else "european"

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.years)

    @property
    def steps(self) -> Ints:
        """Whole days to simulate."""
        return np.rint(self.days).astype(np.int64)

    @property
    def is_dated(self) -> bool:
        return self.contract.expiry is not None

    @property
    def day_gone(self) -> Floats:
        """What times of day leave each life short of whole days. A daily model takes it off the first."""
        return (np.ceil(self.days) - self.days).round(9) if self.is_dated else np.zeros(len(self))

    @property
    def has_part_day(self) -> bool:
        return bool(self.day_gone.any())

    def in_steps(self, gone: float) -> "Batch":
        """In whole days, of whose first that share is over."""
        return replace(self, days=np.rint(self.days + gone), head_start=float(gone)) if gone else self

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
        return any(one.cash for one in self.market.dividends) and any(
            schedule.has_cash for schedule in self.schedules()
        )

    @property
    def has_events(self) -> bool:
        """Whether an event falls before any expiry."""
        return bool(self.market.events) and any(self.events(positions[0]) for positions in self.alike())

    def alike(self) -> list[Ints]:
        """The positions of the contracts that share each life."""
        columns = np.array([self.forward, self.rate, self.years, self.days, self.elapsed])
        order = np.lexsort(columns)
        return np.split(order, 1 + np.flatnonzero(np.diff(columns[:, order]).any(axis=0)))

    def schedules(self) -> Iterator[Schedule]:
        return (self.schedule(positions[0]) for positions in self.alike())

    def schedule(self, position: int) -> Schedule:
        contract, market = self.contract, self.market
        days, years, rate = (float(column[position]) for column in (self.days, self.years, self.rate))
        payouts, dates, exercise = [], np.empty((0, 2)), "european"
        if years > 0:
            for one in market.dividends:
                date = None if one.date is None else np.array([one.date], dtype="datetime64[D]")
                moments = self._moments(position, one.days, one.years, date, today=False).clip(_INSTANT)
                payouts += [Payout(a, b, one.cash or 0.0, one.fraction or 0.0) for a, b in moments]
            if isinstance(contract, Option) and (exercise := contract.exercise) == "bermudan":
                given = (contract.exercise_days, contract.exercise_years, contract.exercise_dates)
                dates = self._moments(position, *given, today=True)
        payouts = sorted((one for one in payouts if one.cash or one.fraction), key=lambda one: one.by_years)
        carry = rate - market.dividend
        if contract.forward is not None and years > 0 and not payouts:
            carry = float(np.log(self.forward[position] / market.spot) / years)
        events = self.events(position)
        return Schedule(market.spot, days, years, rate, carry, tuple(payouts), exercise, dates, events)

    def events(self, position: int) -> tuple[Announcement, ...]:
        """Those within one contract's life."""
        days, years, elapsed = (float(column[position]) for column in (self.days, self.years, self.elapsed))
        found = announcements(self.market, days - self.head_start, years, elapsed, is_dated=self.is_dated)
        return tuple(one._replace(by_days=float(self._of_steps(position, one.by_days))) for one in found)

    def _of_steps(self, position: int, shares: Any) -> Any:
        """Shares of the true days left as shares of the steps, of which the first may be short."""
        if not self.head_start:
            return shares
        steps = self.days[position]
        nearest = np.rint(shares * (steps - self.head_start) + self.head_start).clip(1)
        return np.where(shares > _INSTANT, nearest / steps, shares)

    def _moments(self, position: int, days: Any, years: Any, dates: Any, *, today: bool) -> Floats:
        """Of the times given in one way or another, those within a life, as rows of (by days, by years)."""
        elapsed = self.elapsed[position]
        whole = np.array([max(self.days[position] - self.head_start, _INSTANT), self.years[position]]) / (
            1 - elapsed
        )
        if dates is None:
            shares = np.atleast_1d(years / whole[1] if days is None else days / whole[0])
            moments = np.column_stack([shares, shares])
        else:
            start = self.clock.today
            end = self.clock.last_day(*whole, is_dated=self.is_dated)
            dates = dates[(dates >= start if today else dates > start) & (dates <= end)]
            moments = _times_to(self.clock, tuple(dates)) / whole if len(dates) else np.empty((0, 2))
            if not self.is_dated:
                moments[:, 1] = np.maximum(moments[:, 0], _INSTANT * (dates > start))
            # A date is timed at its close, and still counts for a contract that expires earlier that day.
            moments = moments.clip(max=1) if self.is_dated or whole[0].round(8) % 1 == 0 else moments
        is_ahead = moments[:, 1] >= 0 if today else moments[:, 1] > 0
        moments = moments[is_ahead & (moments[:, 1] <= 1 + _INSTANT)]
        moments = np.clip((moments - elapsed) / (1 - elapsed), 0, 1) * (moments[:, 1:] > 0)
        return np.column_stack([self._of_steps(position, moments[:, 0]), moments[:, 1]])

    def net_of_dividends(self) -> "Batch":
        """With forwards that allow for the market's discrete dividends."""
        if not self.market.dividends:
            return self
        forward = self.forward.copy()
        for positions in self.alike():
            schedule = self.schedule(positions[0])
            if schedule.payouts and self.contract.forward is not None:
                raise InputError("a forward already allows for dividends; give either forward= or dividends=")
            if schedule.payouts and isinstance(self.contract, Asian | Barrier):
                raise InputError(
                    "discrete dividends are not supported for Asian and barrier options; "
                    "give a yield with dividend="
                )
            forward[positions] = schedule.forward if self.contract.forward is None else forward[positions]
        return replace(self, forward=forward)

    def aged(self, share: Floats) -> "Batch":
        """After that share of each life has passed, at the same spot."""
        spot, left = self.market.spot, 1 - share
        forward = spot * (self.forward / spot) ** left
        later = replace(self, days=self.days * left, years=self.years * left, forward=forward, elapsed=share)
        return later.net_of_dividends()

    def at_rate(self, change: float) -> "Batch":
        """With every rate changed, and the yields as they are."""
        market = unchecked(self.market, rate=self.market.rate + change)
        forward = self.forward * np.exp(change * self.years)
        return replace(self, market=market, rate=self.rate + change, forward=forward).net_of_dividends()

    def as_european(self) -> "Batch":
        """Without early exercise, and with dividends in the forwards alone."""
        contract = copy.copy(self.contract)
        object.__setattr__(contract, "exercise", "european")
        return replace(self, contract=contract, market=unchecked(self.market, dividends=()))


@lru_cache(maxsize=256)
def _times_to(clock: Clock, dates: tuple[np.datetime64, ...]) -> Floats:
    """Rows of trading days and years. Every expiry of a chain asks for the same dividends."""
    return np.column_stack(clock.time_left(dates=np.array(dates)))


def stacked(parts: Sequence[Batch]) -> Batch:
    arrays: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in parts]) for name in _ARRAYS}
    return replace(parts[0], **arrays)


def resolve(contract: Contract, market: Market) -> Batch:
    if not isinstance(contract, Contract) or not isinstance(market, Market):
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
    rate = given.get("rate", np.full(len(days), market.rate))
    earning = rate
    if "forward" in given:
        growth = np.log(given["forward"] / market.spot) / np.where(years > 0, years, np.inf)
        earning = growth + market.dividend
    return Batch(
        contract,
        market,
        sign=np.where(given["type"] == "call", 1.0, -1.0),
        strike=given["strike"],
        days=days,
        years=years,
        rate=rate,
        forward=given.get("forward", market.spot * np.exp((rate - market.dividend) * years)),
        barrier=given.get("barrier", np.full(len(days), np.nan)),
        extra_carry=earning - market.rate,
    ).net_of_dividends()


def unexpired(dynamics: Dynamics, batch: Batch) -> tuple[Ints, Batch]:
    """The positions of the contracts with time left, and those contracts with the days that count."""
    is_live, days = dynamics.time.remaining(batch.days, batch.years, is_dated=batch.is_dated)
    return np.flatnonzero(is_live), replace(batch, days=days)[is_live]


def on_daily_clock(dynamics: Dynamics, batch: Batch) -> Iterator[tuple[Ints, Dynamics, Batch]]:
    """Groups of unexpired contracts in whole steps: their positions, their daily dynamics, and themselves."""
    live, batch = unexpired(dynamics, batch)
    steps, lengths = dynamics.time.steps(batch.days, batch.years)
    # Steps whose lengths differ by rounding alone share their paths.
    in_steps, keys = replace(batch, days=steps), np.round(np.log(lengths), 12)
    for key in np.unique(keys):
        members = np.flatnonzero(keys == key)
        daily = dynamics.daily(float(lengths[members[0]]))
        if not batch.market.events:
            yield live[members], with_short_first_day(daily), in_steps[members]
            continue
        lives = [members[positions] for positions in batch[members].alike()]
        timelines = [Timeline.even(int(steps[life[0]]), dynamics.time.is_daily) for life in lives]
        for events, chosen in sharing_paths(lives, timelines, [batch.events(life[0]) for life in lives]):
            yield live[chosen], with_short_first_day(replace(daily, events=events)), in_steps[chosen]
