"""What simulation does where a few paths carry the mean price, as after a crash.

The sample then misses part of that mean. EMS would spread the gap over every path, and a call's own
payoff would leave it out, both beyond any error bar. A put's payoff is bounded, so its plain mean is sound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Flags, Floats, Ints
from pymodels.errors import NumericalError
from pymodels.pricing.methods.estimates import Groups
from pymodels.pricing.terms import Terms
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.stationarity import persistence

#: A tail is heavy if one path ends above this multiple of the forward,
_FAR_ABOVE = 4.0
#: and holds this share of the prices' variance, and that many times an average path's;
_DOMINANT, _OUTLYING = 0.01, 200
#: or if the mean price misses the forward by this many errors, and by more than tables round to.
_ERRORS, _ROUNDING = 4.5, 1e-4
#: The share of paths lost to an exploding variance that deserves a warning.
_MANY_RUINED = 0.01


class HeavyTailError(NumericalError):
    def __init__(self, days: int) -> None:
        super().__init__(f"paths too rare to draw carry the mean price after {days} days")
        self.days = days


class Spread(NamedTuple):
    """Of simulated prices over their forwards, with a column for each expiry."""

    #: By group of paths: its size, and the sum of its prices.
    sizes: Floats
    totals: Floats
    #: Of the prices less 1: the sum of their squares, and the largest.
    squares: Sequence[float]
    largest: Sequence[float]

    @property
    def means(self) -> Groups:
        return Groups(self.sizes, self.totals / self.sizes[:, None])


@dataclass(frozen=True)
class TailFallback:
    """How far a pricer has had to depart from the method as it was asked for."""

    #: A path whose variance explodes ends at a price of zero.
    absorbing: bool = False
    #: From this horizon on, only bounded payoffs are averaged, and without EMS.
    heavy_from: float = math.inf

    def after(self, error: NumericalError) -> "TailFallback":
        """What to try next. The error stands if nothing is left."""
        if isinstance(error, HeavyTailError) and error.days < self.heavy_from:
            return replace(self, heavy_from=error.days)
        if not self.absorbing:
            return replace(self, absorbing=True)
        if self.heavy_from > 1:
            return replace(self, heavy_from=1)
        raise error

    def is_heavy(self, days: Ints) -> Flags:
        return days >= self.heavy_from

    def check(self, dynamics: Dynamics, sums: Spread, days: Ints, matters: Flags | bool = True) -> None:
        """Raise for the first of these expiries whose heavy tail matters and is not yet allowed for."""
        for day in days[has_heavy_tail(dynamics, sums)[: len(days)] & matters & ~self.is_heavy(days)]:
            raise HeavyTailError(int(day))

    def notes(self, terms: Terms) -> tuple[str, ...]:
        if self.heavy_from == math.inf:
            return ()
        remedy = (
            "puts are averaged without EMS and calls follow by parity"
            if terms.is_vanilla
            else "EMS is left out"
        )
        return (f"From day {self.heavy_from} on, rare paths carry the mean price, so {remedy}.",)


def has_heavy_tail(dynamics: Dynamics, sums: Spread) -> Flags:
    """For each expiry, and then for each expiry of any control."""
    sizes, largest = sums.sizes, np.array(sums.largest)
    with np.errstate(invalid="ignore", over="ignore"):
        share = max(_DOMINANT, min(_OUTLYING / sizes.sum(), 0.25))
        is_dominated = (1 + largest > _FAR_ABOVE) & ~(largest**2 < share * np.array(sums.squares))
        # A lognormal's largest price can be as far out, yet leaves nothing of weight beyond it.
        is_dominated &= not dynamics.programs.structure.is_constant
        return np.asarray(is_dominated | misses(sums.means, 1.0))


def misses(groups: Groups, expected: float) -> Flags:
    """Whether each mean is too far from what is expected for chance to explain."""
    return np.asarray(~(np.abs(expected - groups.mean) < _ERRORS * groups.stderr + _ROUNDING))


def ruin_warnings(dynamics: Dynamics, share: float) -> tuple[str, ...]:
    """For that share of wrecked paths."""
    if share < _MANY_RUINED:
        return ()
    return (
        f"The variance of {dynamics.name} explodes on {share:.1%} of the paths, which end at a price of zero "
        f"(persistence under Q is {persistence(dynamics, 'Q'):.4g}). If that is not meant, lower the risk "
        "price or the response to shocks.",
    )
