"""What one expiry's timeline is worth in money: interest, dividends and what exercise pays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.data.timeline import Mark, Timeline
from pymodels.errors import InputError

#: As a share of a life, the soonest that anything can be that is not now.
SOONEST = 1e-8


class Claim(NamedTuple):
    """What a contract offers today and after each step, in values discounted to today."""

    #: The cash dividend, as a share of the forward.
    cash: Floats
    #: Exercise pays `slope * price / forward + level`, and at most `cap`.
    slope: Floats
    level: Floats
    cap: Floats
    exercisable: Floats


@dataclass(frozen=True)
class Schedule:
    """Methods that take a `timeline` take this one's marks on any steps."""

    line: Timeline
    spot: float
    rate: float
    #: The annual growth of the forward between dividends.
    carry: float
    exercise: str

    @property
    def years(self) -> float:
        return self.line.end.years

    @property
    def event_variance(self) -> float:
        return float(self.line.event_variances.sum())

    def share(self, mark: Mark) -> float:
        """Of the life, in years."""
        return mark.years and max(mark.years / self.years, SOONEST)

    @property
    def marks(self) -> Floats:
        """The shares of the life at which something happens."""
        return np.array(
            [self.share(one) for one in (*self.line.dividends, *self.line.chances, *self.line.events)]
        )

    @property
    def has_cash(self) -> bool:
        return any(one.what.cash for one in self.line.dividends)

    @property
    def starts_today(self) -> bool:
        return self.exercise == "american" or any(one.years == 0 for one in self.line.chances)

    def drops(self) -> tuple[Floats, Floats]:
        """The share of the forward that each dividend takes in cash, and the share that it leaves."""
        cash, left, kept = [], [], 1.0
        for mark in self.line.dividends:
            amount, forward = mark.what.cash or 0.0, self.spot * np.exp(self.carry * mark.due) * kept
            if amount >= forward:
                raise InputError(
                    f"a cash dividend of {amount:g} is more than the {forward:.6g} that the share is "
                    "then expected to be worth; check its units, or give it as a fraction"
                )
            cash.append(amount / forward)
            left.append((1 - cash[-1]) * (1 - (mark.what.fraction or 0.0)))
            kept *= left[-1]
        return np.array(cash), np.array(left)

    @property
    def ex_spot(self) -> float:
        """Without the cash that is due at once. The price's paths scale with this, and not with the spot."""
        is_due = [one.years == 0 for one in self.line.dividends]
        return float(self.spot * (1 - self.drops()[0][is_due]).prod()) if any(is_due) else self.spot

    @property
    def forward(self) -> float:
        return float(self.spot * np.exp(self.carry * self.years) * self.drops()[1].prod())

    def waiting_costs(self, sign: float) -> bool:
        """Whether interest or the yield, dividends apart, can make early exercise pay."""
        # The yield may have been backed out of a forward, and so be zero only to within rounding.
        return sign * self.rate < 0 or sign * (self.rate - self.carry) * self.years > 1e-14

    def is_early(self, sign: float) -> bool:
        """Whether a call (1) or a put (-1) can be worth more than its European equivalent."""
        return self.exercise != "european" and (
            self.waiting_costs(sign) or (sign > 0 and bool(self.line.dividends))
        )

    def allowed(self, timeline: Timeline) -> Floats:
        """1 for each step on which it may be exercised, else 0. Nobody can in the night of a dividend."""
        flags = np.full(timeline.count + 1, float(self.exercise == "american"))
        for step, one in zip(timeline.nearest(timeline.dividends), timeline.dividends, strict=True):
            flags[step + 1 : np.searchsorted(timeline.years, one.opens * (1 - SOONEST))] = 0
        flags[-1] = 1
        flags[timeline.nearest(timeline.chances)] = 1
        return flags

    def forwards(self, timeline: Timeline) -> tuple[Floats, Floats, Floats]:
        """For each step, the forward before and after its dividends, and the share paid in cash."""
        grown = self.spot * np.exp(self.carry * timeline.years)
        if not timeline.dividends:
            return grown, grown, np.zeros(len(grown))
        (cash, kept), steps = self.drops(), timeline.nearest(timeline.dividends)
        left, not_cash = np.ones((2, len(grown)))
        np.multiply.at(left, steps, kept)
        np.multiply.at(not_cash, steps, 1 - cash)
        after = grown * np.cumprod(left)
        return after / left, after, 1 - not_cash

    def quoted(
        self, timeline: Timeline, sign: float, *, early: bool, cash: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Each step's cash dividend, and the price that exercise sees as a slope and a level in the ratio."""
        before, after, paid = self.forwards(timeline)
        paid *= cash
        # A call is exercised just before a dividend and a put just after, but none in the night.
        is_cum = np.full(len(paid), early and sign > 0)
        steps = timeline.nearest([one for one in timeline.dividends if one.is_after])
        is_cum[[step for step in steps if step < timeline.count]] = True
        slope = np.where(is_cum, before, after / (1 - paid))
        level = np.where(is_cum, 0.0, -slope * paid)
        # Cash that is due at once is no step of an induction: the ratio is then that of `ex_spot`.
        slope[0], level[0], paid[0] = before[0] * (1 - paid[0]), before[0] * paid[0], 0.0
        return paid, slope, level

    def prices(self, timeline: Timeline, sign: float, ratios: Floats) -> Floats:
        """From ratios by step, variance and end."""
        _, slope, level = (one[:, None, None] for one in self.quoted(timeline, sign, early=True, cash=True))
        return np.asarray(np.maximum(slope * ratios + level * (ratios > 0), 0))

    def claim(
        self, timeline: Timeline, sign: float, strike: float, *, early: bool, cash: bool = True
    ) -> Claim:
        """Without `cash`, cash dividends become the fractions that give the same forward."""
        paid, slope, level = self.quoted(timeline, sign, early=early, cash=cash)
        discount = np.exp(-self.rate * timeline.years)
        exercisable = self.allowed(timeline) if early else np.zeros(len(paid))
        if self.exercise == "american" and not self.waiting_costs(sign):
            exercisable *= np.bincount(timeline.nearest(timeline.dividends), minlength=len(paid)) > 0
        exercisable[-1] = 1
        cap = discount * (strike if sign < 0 else np.inf)
        return Claim(paid, sign * discount * slope, sign * discount * (level - strike), cap, exercisable)
