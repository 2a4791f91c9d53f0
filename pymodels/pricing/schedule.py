"""What happens between today and one expiry: interest, dividends, events and chances to exercise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.errors import InputError
from pymodels.runtime.dynamics import Events


class Payout(NamedTuple):
    """A dividend. Its time is a share of the life, counted in trading days and in years."""

    by_days: float
    by_years: float
    cash: float
    fraction: float


class Announcement(NamedTuple):
    """A scheduled event, timed like a payout. A share of 0 or less is one that theta has let pass."""

    by_days: float
    by_years: float
    variance: float


class Claim(NamedTuple):
    """What a contract offers today and after each step, in values discounted to today."""

    #: The cash dividend, as a share of the forward.
    cash: Floats
    #: Exercise pays `slope * price / forward + level`, and at most `cap`.
    slope: Floats
    level: Floats
    cap: Floats
    exercisable: Floats


class Timeline(NamedTuple):
    #: The share of the life gone by today and after each step.
    times: Floats
    #: The steps are trading days.
    is_daily: bool = False

    @classmethod
    def even(cls, steps: int, is_daily: bool = False) -> "Timeline":
        return cls(np.arange(steps + 1) / steps, is_daily)

    def nearest(self, moments: Floats) -> Ints:
        """The step for each row of (by days, by years). Only what happens today falls on step 0."""
        shares = moments[:, 0 if self.is_daily else 1]
        steps = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, shares, "right")
        return np.asarray(np.maximum(steps, moments[:, 1] > 0))

    def carrying(self, events: Sequence[Announcement]) -> Events:
        """The steps whose returns carry the events. In continuous time, theta lets none of them pass."""
        added: dict[int, float] = {}
        for one in events:
            step = int(np.searchsorted(self.times, (one.by_days if self.is_daily else one.by_years) - 1e-9))
            if step or not self.is_daily:
                step = min(max(step, 1), len(self.times) - 1)
                added[step] = added.get(step, 0.0) + one.variance
        return tuple(sorted(added.items()))


@dataclass(frozen=True)
class Schedule:
    spot: float
    days: float
    years: float
    rate: float
    #: The annual growth of the forward between dividends.
    carry: float
    #: In the order of payment.
    payouts: tuple[Payout, ...]
    exercise: str
    #: A Bermudan's dates, a row each, timed like the payouts.
    dates: Floats
    events: tuple[Announcement, ...] = ()

    @property
    def event_variance(self) -> float:
        return sum(one.variance for one in self.events)

    def event_variances(self, timeline: Timeline) -> Floats:
        """What events add to each step's return."""
        added = np.zeros(len(timeline.times) - 1)
        for step, variance in timeline.carrying(self.events):
            added[step - 1] = variance
        return added

    @property
    def marks(self) -> Floats:
        """The shares of the life, in years, at which something happens."""
        events = [max(one.by_years, 0.0) for one in self.events]
        return np.array([*self.moments[:, 1], *self.dates[:, 1], *events])

    @property
    def has_cash(self) -> bool:
        return any(payout.cash for payout in self.payouts)

    @property
    def moments(self) -> Floats:
        """When each payout is."""
        return np.array([payout[:2] for payout in self.payouts]).reshape(-1, 2)

    @property
    def starts_today(self) -> bool:
        return self.exercise == "american" or bool((self.dates[:, 1] == 0).any())

    def drops(self) -> tuple[Floats, Floats]:
        """The share of the forward that each payout takes in cash, and the share that it leaves."""
        cash, left, kept = [], [], 1.0
        for payout in self.payouts:
            forward = self.spot * np.exp(self.carry * self.years * payout.by_years) * kept
            if payout.cash >= forward:
                raise InputError(
                    f"a cash dividend of {payout.cash:g} is more than the {forward:.6g} that the share is "
                    "then expected to be worth; check its units, or give it as a fraction"
                )
            cash.append(payout.cash / forward)
            left.append((1 - cash[-1]) * (1 - payout.fraction))
            kept *= left[-1]
        return np.array(cash), np.array(left)

    @property
    def forward(self) -> float:
        return float(self.spot * np.exp(self.carry * self.years) * self.drops()[1].prod())

    def waiting_costs(self, sign: float) -> bool:
        """Whether interest or the yield, dividends apart, can make early exercise pay."""
        # The yield may have been backed out of a forward, and so be zero only to within rounding.
        return sign * self.rate < 0 or sign * (self.rate - self.carry) * self.years > 1e-14

    def is_early(self, sign: float) -> bool:
        """Whether a call (1) or a put (-1) can be worth more than its European twin."""
        return self.exercise != "european" and (self.waiting_costs(sign) or (sign > 0 and bool(self.payouts)))

    def allowed(self, timeline: Timeline) -> Floats:
        """1 for each step on which the contract may be exercised, else 0."""
        flags = np.full(len(timeline.times), float(self.exercise == "american"))
        flags[-1] = 1
        if len(self.dates):
            flags[timeline.nearest(self.dates)] = 1
        return flags

    def forwards(self, timeline: Timeline) -> tuple[Floats, Floats, Floats]:
        """For each step, the forward before and after its dividends, and the share paid in cash."""
        grown = self.spot * np.exp(self.carry * self.years * timeline.times)
        if not self.payouts:
            return grown, grown, np.zeros(len(grown))
        (cash, kept), steps = self.drops(), timeline.nearest(self.moments)
        left, not_cash = np.ones((2, len(grown)))
        np.multiply.at(left, steps, kept)
        np.multiply.at(not_cash, steps, 1 - cash)
        after = grown * np.cumprod(left)
        return after / left, after, 1 - not_cash

    def prices(self, timeline: Timeline, sign: float, ratios: Floats) -> Floats:
        """From ratios by step, variance and end: before any dividend for a call, after it for a put."""
        before, after, paid = (column[:, None, None] for column in self.forwards(timeline))
        return np.asarray(before * ratios if sign > 0 else after * np.maximum(ratios - paid, 0) / (1 - paid))

    def claim(
        self, timeline: Timeline, sign: float, strike: float, *, early: bool, cash: bool = True
    ) -> Claim:
        """Without `cash`, cash dividends become the fractions that give the same forward."""
        before, after, paid = self.forwards(timeline)
        discount = np.exp(-self.rate * self.years * timeline.times)
        exercisable = self.allowed(timeline) if early else np.zeros(len(after))
        if self.exercise == "american" and not self.waiting_costs(sign):
            exercisable *= before != after
        exercisable[-1] = 1
        if not (cash and self.has_cash):
            paid = np.zeros(len(after))
        # A call is exercised just before a dividend, and a put just after.
        price, owed = (before, 0.0) if early and sign > 0 else (after / (1 - paid), after * paid / (1 - paid))
        cap = discount * (strike if sign < 0 else np.inf)
        return Claim(paid, sign * discount * price, -sign * discount * (strike + owed), cap, exercisable)
