"""What a desk does without a model: it carries the previous quote date's implied volatilities forward."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.errors import InputError
from pymodels.pricing.contracts import arrays_of
from pymodels.quotes.soundness import out_of_the_money
from pymodels.study.dates import Memory, Outcome, QuoteDate
from pymodels.study.entries import NO_EARLIER_QUOTES, Entry
from pymodels.surface.smiles import reliable

#: An expiry with fewer strikes has no smile of its own.
_FEWEST_STRIKES = 3
#: A quadratic is kept within this factor of the volatilities that it was fitted to.
_SMILE_REACH = 1.5
#: The log return over which a hedge measures the slope of a smile.
_HEDGE_STEP = 0.01


def earlier_vols(day: QuoteDate) -> pd.DataFrame:
    """The previous date's quotes that have an implied volatility, with it as `vol`."""
    if day.earlier is None:
        raise InputError(NO_EARLIER_QUOTES)
    rows = day.earlier.assign(vol=day.earlier_options().vols).dropna(subset="vol")
    if rows.empty:
        raise InputError("no quote of the previous date has an implied volatility")
    return rows


def by_expiry(quotes: pd.DataFrame) -> list[pd.DataFrame]:
    """The quotes of each expiry that has enough for a smile, the nearest first."""
    smiles = [rows for _, rows in quotes.groupby("expiry")]
    counts = [len(np.unique(rows["strike"].to_numpy())) for rows in smiles]
    enough = min(_FEWEST_STRIKES, max(counts))
    return [rows for rows, count in zip(smiles, counts, strict=True) if count >= enough]


@dataclass(frozen=True)
class Carried(Entry):
    description: ClassVar[str]
    learns = True
    sees_every_expiry = True

    def returns_needed(self, window: int) -> int:
        return 0

    def view(self, day: QuoteDate, window: int) -> QuoteDate:
        return replace(day, history=day.history[:0], estimation_rows=0)

    def usable(self, quotes: pd.DataFrame) -> pd.DataFrame:
        return reliable(quotes)

    def read(self, quoted: Floats, vols: Floats, wanted: Floats) -> Floats:
        """The volatilities at some ratios of strike to forward, from those at others."""
        return np.asarray(np.interp(wanted, quoted, vols))

    def forward(self, then: Floats | float, now: Floats | float) -> Floats | float:
        """The one by which today's strikes are divided."""
        return now

    def price(self, day: QuoteDate, memory: Memory, outcome: Outcome) -> tuple[Floats, Floats]:
        smiles, batch = by_expiry(self.usable(earlier_vols(day))), day.batch
        if day.hedge:
            up, down = (self.vols(smiles, day, np.exp(side * _HEDGE_STEP)) for side in (1, -1))
            outcome.vol_slopes = (np.log(up / down) / (2 * _HEDGE_STEP)).tolist()
        return day.options.value(self.vols(smiles, day)), np.zeros(len(batch))

    def vols(self, smiles: list[pd.DataFrame], day: QuoteDate, growth: float = 1.0) -> Floats:
        """Of the day's contracts, if the spot then grew by that factor."""
        batch = day.batch
        elapsed = day.time_since(smiles[0]).years
        known, vols = np.array([rows["years"].iloc[0] for rows in smiles]), np.empty(len(batch))
        for years in np.unique(batch.years):
            nearest = int(np.argmin(np.abs(np.log(known / (years + elapsed)))))
            rows, wanted = smiles[nearest], batch.years == years
            forward, strikes = float(np.median(rows["forward"])), batch.strike[wanted]
            # A rule that sticks to strikes has no use for the new forward.
            now = self.forward(batch.forward[wanted], growth * batch.forward[wanted])
            if np.isclose(known[nearest], years + elapsed):
                ratios = strikes / self.forward(forward, now)
            else:
                # A smile is narrower in strike the nearer its expiry, so it is lent in standard deviations.
                ratios = (strikes / now) ** np.sqrt(known[nearest] / (years + elapsed))
            quoted = rows["strike"].to_numpy() / rows["forward"].to_numpy()
            order = np.argsort(quoted, kind="stable")
            vols[wanted] = self.read(quoted[order], rows["vol"].to_numpy()[order], ratios)
        return vols


@dataclass(frozen=True)
class StickyStrike(Carried):
    description = "each strike's implied volatility of the previous quote date"

    def forward(self, then: Floats | float, now: Floats | float) -> Floats | float:
        return then


@dataclass(frozen=True)
class StickyMoneyness(Carried):
    description = "the previous quote date's implied volatility at the same strike over forward"


@dataclass(frozen=True)
class Smile(Carried):
    description = "the previous quote date's implied volatilities, a quadratic in moneyness for each expiry"

    def view(self, day: QuoteDate, window: int) -> QuoteDate:
        day = super().view(day, window)
        if day.earlier is None:
            return day
        # Release 0.1 lent smiles wrongly. With the borrowing dates marked, its other stored results hold.
        wanted = np.unique(np.asarray(arrays_of(day.batch.contract)["expiry"]))
        own = day.earlier[day.earlier["expiry"].isin(wanted)]
        borrows = (own.groupby("expiry")["strike"].nunique() >= _FEWEST_STRIKES).sum() < len(wanted)
        return replace(day, earlier=day.earlier.assign(lends=True) if borrows else own)

    def usable(self, quotes: pd.DataFrame) -> pd.DataFrame:
        return out_of_the_money(quotes)

    def read(self, quoted: Floats, vols: Floats, wanted: Floats) -> Floats:
        curve = np.linalg.lstsq(np.vander(quoted - 1, min(3, len(np.unique(quoted)))), vols)[0]
        return np.clip(np.polyval(curve, wanted - 1), vols.min() / _SMILE_REACH, vols.max() * _SMILE_REACH)


BENCHMARKS = {"sticky-strike": StickyStrike, "sticky-moneyness": StickyMoneyness, "smile": Smile}
