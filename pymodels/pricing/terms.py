"""What each kind of contract pays, and on which dates. The methods ask this and not its class."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.data.timeline import Chance, Timeline


class Settlement(NamedTuple):
    """Some paths on a contract's dates, and the contracts of one expiry that are to be paid on them."""

    #: A row for today and for each date, and a column a path.
    prices: Floats
    #: For each date.
    discounts: Floats
    #: Shaped like the prices, and computed when it is called.
    vix: Callable[[], Floats]
    #: A row a contract.
    sign: Floats
    strike: Floats
    barrier: Floats


@dataclass(frozen=True)
class Terms:
    """As it stands, those of a call or a put."""

    exercise: str = "european"
    #: The dates before the expiry that are the contract's own.
    chances: tuple[Chance, ...] = ()

    #: Whether it has parity, an implied volatility and early exercise.
    is_vanilla: ClassVar[bool] = True
    #: Whether it pays one unit of cash, which does not scale with the price.
    pays_cash: ClassVar[bool] = False
    #: Whether prices before the expiry count, and whether those of every close do.
    follows_path: ClassVar[bool] = False
    watches_closes: ClassVar[bool] = False
    #: Whether it has a type and a strike. Else nothing is known of its payoff, not even that it is positive.
    has_strike: ClassVar[bool] = True

    def paid(self, gain: Floats, spot: float, barrier: Floats) -> Floats:
        """If the price ends `gain` beyond the strike, with no close but the spot on the way."""
        return np.maximum(gain, 0)

    def is_bounded(self, sign: Floats) -> bool:
        """Whether contracts of these types can do without the paths on which the price soars."""
        return bool((sign < 0).all())

    def fixings(self, line: Timeline) -> Floats:
        """The trading days, and in a second row the years, to each date whose price counts."""
        if self.watches_closes:
            return np.array([line.days[1:], line.years[1:]])
        return np.array([*((one.days, one.years) for one in line.chances), line.end]).T

    def passed(self, line: Timeline) -> int:
        """How many of those dates lie before the start of a timeline on which time has been let pass."""
        return line.passed if self.watches_closes else len(self.chances) - len(line.chances)

    def values(self, paths: Settlement) -> Floats:
        """Discounted, by contract and path."""
        return np.asarray(paths.discounts[-1] * self._paid_on(paths))

    def _paid_on(self, paths: Settlement) -> Floats:
        return self.paid(paths.sign * (paths.prices[-1] - paths.strike), 0.0, paths.barrier)


class DigitalTerms(Terms):
    is_vanilla, pays_cash = False, True

    def paid(self, gain: Floats, spot: float, barrier: Floats) -> Floats:
        return (gain > 0).astype(float)

    def is_bounded(self, sign: Floats) -> bool:
        return True


class AsianTerms(Terms):
    is_vanilla, follows_path, watches_closes = False, True, True

    def _paid_on(self, paths: Settlement) -> Floats:
        return np.asarray(np.maximum(paths.sign * (paths.prices[1:].mean(axis=0) - paths.strike), 0))


@dataclass(frozen=True, kw_only=True)
class BarrierTerms(Terms):
    kind: str

    is_vanilla, follows_path, watches_closes = False, True, True

    def paid(self, gain: Floats, spot: float, barrier: Floats) -> Floats:
        is_touched = spot >= barrier if self.kind.startswith("up") else spot <= barrier
        return np.where(is_touched == self.kind.endswith("in"), np.maximum(gain, 0), 0.0)

    def is_bounded(self, sign: Floats) -> bool:
        return self.kind == "up-and-out" or super().is_bounded(sign)

    def _paid_on(self, paths: Settlement) -> Floats:
        farthest = paths.prices.max(axis=0) if self.kind.startswith("up") else paths.prices.min(axis=0)
        return self.paid(paths.sign * (paths.prices[-1] - paths.strike), farthest, paths.barrier)
