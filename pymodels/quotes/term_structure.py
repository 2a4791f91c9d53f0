"""What one date's expiries say without a model: the sizes of events, and steps that nothing explains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pymodels.arguments import Flags, Floats
from pymodels.data.clock import CALENDAR_DAYS_PER_YEAR, Clock
from pymodels.data.scheduled import Event, stamp_of, variance_of
from pymodels.data.timeline import time_to
from pymodels.pricing.market import Market, clock_of

#: Strikes nearest the forward, through whose volatilities a line is drawn.
_NEAREST = 6
#: The trading days in which today's variance is taken to lose most of its gap to the usual one.
_MEMORY = 10.0
#: How far an expiry's total variance, and today's variance, may stray, as shares of the usual ones.
_NOISE, _GAP = 0.02, 0.3
#: The error assumed of a variance that too few quotes give.
_UNCHECKED = 0.1
#: A step is plain if it holds this many days' variance, at this multiple of the pace on both sides.
_PLAIN_DAYS, _PLAIN_PACE = 2.5, 1.35
#: It must also be this many times the scatter of the quotes.
_PLAIN_ERRORS = 2.0


def spans(event: Event, clock: Clock, years: Floats) -> Flags:
    """Whether options with that many years left include the event."""
    ahead = (stamp_of(event).date() - clock.now.date()).days
    time = time_to(event, clock) if -14 < ahead <= years.max(initial=0) * CALENDAR_DAYS_PER_YEAR + 2 else None
    return years > (np.inf if time is None else time.years + 1e-11)


@dataclass(frozen=True)
class TermStructure:
    expiries: pd.DatetimeIndex
    #: Trading days left.
    days: Floats
    years: Floats
    #: The total implied variance at the money.
    variances: Floats
    #: How far the quotes scatter around it.
    errors: Floats
    clock: Clock

    @classmethod
    def of(cls, rows: pd.DataFrame, vols: Floats, market: Market) -> Self:
        """From one date's completed quotes and their implied volatilities."""
        expiries, days, years = (rows[name].to_numpy() for name in ("expiry", "days", "years"))
        moneyness, found = np.log((rows["strike"] / rows["forward"]).to_numpy()), []
        for expiry in np.unique(expiries):
            own = np.flatnonzero((expiries == expiry) & np.isfinite(vols))
            own = own[np.argsort(np.abs(moneyness[own]), kind="stable")[:_NEAREST]]
            totals = vols[own] * np.sqrt(years[own])
            if len(own) and abs(moneyness[own[0]]) < totals[0]:
                found.append((own[0], *_at_the_money(moneyness[own], totals)))
        first, variances, errors = np.reshape(found, (-1, 3)).T
        at = first.astype(int)
        # Two expiries with no trading day between them count as one.
        kept = np.unique(days[at], return_index=True)[1]
        at, variances, errors = at[kept], variances[kept], errors[kept]
        return cls(
            pd.DatetimeIndex(expiries[at]),
            days[at] * 1.0,
            years[at],
            variances,
            errors,
            clock_of(market),
        )

    def spans(self, event: Event) -> Floats:
        return spans(event, self.clock, self.years).astype(float)

    def brackets(self, event: Event) -> bool:
        """Whether there are expiries on both sides, without which a high variance today looks the same."""
        return len(set(self.spans(event))) == 2

    def ordinary(self, events: Sequence[Event]) -> Floats:
        """The total variances less those of the events that have a size."""
        sized = (self.spans(one) * variance_of(one) for one in events if one.move is not None)
        return self.variances - sum(sized, np.zeros(len(self.days)))

    def moves(self, events: Sequence[Event]) -> dict[Event, float]:
        """For each event without a size that an expiry spans, that of its step in a smooth curve."""
        unknown = [one for one in events if one.move is None and self.spans(one).any()]
        if not unknown:
            return {}
        usual = float(np.min(self.variances / self.days))
        columns = [self.days, -_MEMORY * np.expm1(-self.days / _MEMORY), *map(self.spans, unknown)]
        weights = 1 / (_NOISE * self.variances)
        design = np.column_stack(columns) * weights[:, None] * usual
        # The faint ridge on the events settles those that the expiries cannot tell apart.
        ridge = np.diag([0, _GAP**-2, *[1e-3] * len(unknown)])
        found = np.linalg.solve(design.T @ design + ridge, design.T @ (self.ordinary(events) * weights))
        return dict(zip(unknown, np.sqrt(np.clip(found[2:] * usual, 0, 0.9)).tolist(), strict=True))

    def steps(self, events: Sequence[Event]) -> list[tuple[pd.Timestamp, pd.Timestamp, float]]:
        """The expiries around each plain step that these events leave, and the move that would make it."""
        gaps = np.diff(self.days, prepend=0)
        paces, found = np.diff(self.ordinary(events), prepend=0) / gaps, []
        for k in range(1, len(gaps)):
            # A term structure may well rise toward its end, so the last step must be steeper to count.
            after = paces[k + 1] if k + 1 < len(gaps) else _PLAIN_PACE * paces[k - 1]
            usual = max(paces[k - 1], after, float(np.median(paces)) * (len(gaps) > 2))
            excess = (paces[k] - usual) * gaps[k]
            is_named = any(np.diff(self.spans(one))[k - 1] for one in events)
            least = max(_PLAIN_DAYS * usual, _PLAIN_ERRORS * self.errors[k - 1 : k + 1].sum())
            # A lone high expiry is followed by a dip, and a true step is not.
            is_lasting = min(paces[k - 1], after) > usual / 2
            if not is_named and is_lasting and paces[k] > _PLAIN_PACE * usual > 0 and excess > least:
                found.append((self.expiries[k - 1], self.expiries[k], float(excess**0.5)))
        return found


def _at_the_money(moneyness: Floats, vols: Floats) -> tuple[float, float]:
    """The total variance and its error, from the total volatilities nearest the money."""
    if not moneyness.min() < 0 < moneyness.max():
        return vols[0] ** 2, _UNCHECKED * vols[0] ** 2
    levels = vols - np.polyfit(moneyness, vols, 1)[0] * moneyness
    variance = float(np.median(levels)) ** 2
    return variance, float(np.std(levels**2)) if len(levels) > 2 else _UNCHECKED * variance
