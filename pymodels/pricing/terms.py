"""What each kind of contract pays, and when it may be exercised. The methods ask this and not its class."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymodels.arguments import Floats
from pymodels.data.timeline import Chance


@dataclass(frozen=True)
class Terms:
    """As it stands, those of a call or a put."""

    #: The engine's name for the payoff.
    name: str = "vanilla"
    exercise: str = "european"
    chances: tuple[Chance, ...] = ()

    #: Whether it has parity, an implied volatility and early exercise.
    is_vanilla: ClassVar[bool] = True
    #: Whether it pays one unit of cash, which does not scale with the price.
    pays_cash: ClassVar[bool] = False
    #: Whether the closes before the expiry count.
    follows_path: ClassVar[bool] = False

    def paid(self, gain: Floats, spot: float, barrier: Floats) -> Floats:
        """If the price ends `gain` beyond the strike, with no close but the spot on the way."""
        return np.maximum(gain, 0)


class DigitalTerms(Terms):
    is_vanilla, pays_cash = False, True

    def paid(self, gain: Floats, spot: float, barrier: Floats) -> Floats:
        return (gain > 0).astype(float)


class AsianTerms(Terms):
    is_vanilla, follows_path = False, True


class BarrierTerms(Terms):
    is_vanilla, follows_path = False, True

    def paid(self, gain: Floats, spot: float, barrier: Floats) -> Floats:
        is_touched = spot >= barrier if self.name.startswith("up") else spot <= barrier
        return np.where(is_touched == self.name.endswith("in"), np.maximum(gain, 0), 0.0)
