"""What one date's forwards say about the spot, the cost of borrowing and dividends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.data.scheduled import Event
from pymodels.errors import keyword
from pymodels.pricing.market import Market, unchecked
from pymodels.quotes.chain import OptionChain
from pymodels.quotes.forwards import common_yield

#: The noise in a forward is well below this share of the spot.
_PLAIN = 0.002
#: No lender pays this much to lend a share, so a cost of borrowing below it points to a wrong rate.
_LEAST_BORROW = -0.02


@dataclass(frozen=True)
class Carry:
    """Every array has a value for each expiry."""

    options: OptionChain
    expiries: pd.DatetimeIndex
    #: Annual: what the forward lacks beyond the rate, the stated yield and the discrete dividends.
    borrow: Floats

    @classmethod
    def of(cls, options: OptionChain) -> Self:
        rows = options.rows
        expiries, first = np.unique(rows["expiry"].to_numpy(), return_index=True)
        borrow = (rows["rate"] - rows["dividend"]).to_numpy()[first] - options[first].carry
        return cls(options[first], pd.DatetimeIndex(expiries), borrow)

    @property
    def years(self) -> Floats:
        return self.options.european.years

    def to_frame(self) -> pd.DataFrame:
        batch = self.options.european
        return pd.DataFrame(
            {
                "date": self.options.date,
                "expiry": self.expiries,
                "forward": batch.forward,
                "borrow": self.borrow,
            }
        )

    def line(self) -> tuple[float, float]:
        """The log of the spot that the forwards point to over the stated one, and one cost of borrowing.

        The stated spot stands unless the nearest expiries plainly agree on another.
        """
        shortfall = self.borrow * self.years
        if len(shortfall) > 2:
            slope, level = np.polyfit(self.years, shortfall, 1)
            scatter = np.std(shortfall - level - slope * self.years)
            if min(abs(level), abs(shortfall[0])) > max(_PLAIN / 2, 3 * scatter):
                return -float(level), float(slope)
        return 0.0, common_yield(self.borrow, self.years)

    def market(self, events: Sequence[Event]) -> Market:
        """With the longest expiry's rate and one yield, and a curve that gives each expiry its own."""
        batch, (shift, borrow) = self.options.european, self.line()
        market, dividends = batch.market, self.options.underlying.dividends
        rate, dividend = float(batch.rate[-1]), market.dividend + borrow
        spot = float(market.spot * np.exp(shift))
        if self.options.trees is None:
            carry = np.log(batch.forward / spot) / self.years
        else:
            carry = replace(self.options.trees, spot=spot).at_forward(batch.forward).carry
        extra = (batch.rate - rate).tolist(), (batch.rate - carry - dividend).tolist()
        curve = rate, dividend, tuple(zip(self.expiries.to_pydatetime(), *extra, strict=True))
        # Unchecked, since forwards may imply a yield that no user would type.
        return unchecked(
            market,
            spot=spot,
            rate=rate,
            dividend=dividend,
            dividends=dividends,
            events=tuple(events),
            curve=curve,
        )

    def notes(self) -> list[str]:
        """What the forwards suggest is missing. Each of these changes the premium for early exercise."""
        spot, (shift, borrow), found = self.options.european.market.spot, self.line(), []
        if shift:
            found.append(
                f"the forwards point to a spot of {spot * np.exp(shift):.6g} and not {spot:.6g}: the "
                f"quotes are of another moment, or {keyword('dividends')} lacks one before the first expiry"
            )
        gaps, steps = np.diff(self.years), np.diff(self.borrow * self.years)
        for k in range(len(steps)) if len(steps) > 2 else ():
            drops = steps - np.median(np.delete(steps / gaps, k)) * gaps
            others = np.abs(np.delete(drops, k)) * np.sqrt(np.maximum(gaps[k] / np.delete(gaps, k), 1))
            if drops[k] > max(_PLAIN, 3 * np.mean(others)):
                found.append(
                    f"the forward drops by about {spot * drops[k]:.2g} between the expiries of "
                    f"{self.expiries[k]:%Y-%m-%d} and {self.expiries[k + 1]:%Y-%m-%d}; if that is a "
                    f"dividend, give it with {keyword('dividends')}"
                )
        if borrow < _LEAST_BORROW and -borrow * self.years[-1] > _PLAIN:
            found.append(
                f"the forwards grow {-borrow:.1%} a year faster than the rate allows; check {keyword('rate')}"
            )
        return found
