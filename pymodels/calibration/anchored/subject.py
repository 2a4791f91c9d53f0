"""A surface as `pm.price`, `pm.greeks` and `pm.portfolio_risk` take it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pymodels.arguments import Floats
from pymodels.calibration.anchored.forecast import Anchor, Contracts, Since
from pymodels.calibration.anchored.pricer import SurfacePricer, value_at
from pymodels.data.scheduled import merged
from pymodels.errors import InputError
from pymodels.pricing.batch import Batch, equal_rows
from pymodels.pricing.market import Market, unchecked
from pymodels.pricing.methods.base import Method, Valuation
from pymodels.pricing.subject import Subject
from pymodels.runtime.dynamics import Dynamics


@dataclass(frozen=True, kw_only=True)
class SurfaceSubject(Subject):
    quoted: SurfacePricer
    #: The surface on the date of its quotes, what has passed since, and how it moves.
    anchor: Anchor
    since: Since
    weights: Mapping[str, float]

    path_note = (
        "A surface has no paths of its own, so these are those of its model, surface.process, "
        "whose prices differ from the surface's."
    )

    def market(self, given: Market | None, years: float = 0.0) -> Market:
        """On the surface's calendar and with its events, since its smiles count both."""
        market, clock = super().market(given, years), self.quoted.clock
        events = merged([one for one in self.dynamics.scheduled if one.date], market.events)
        return unchecked(market, date=market.date or clock.date, calendar=clock.calendar, events=events)

    def pricer(self, batch: Batch, method: Method | None) -> SurfacePricer:
        if method not in (None, self.quoted.method):
            raise InputError("a surface needs no method; leave it out, or price under surface.process")
        if obstacle := self.quoted.obstacle(self.dynamics, batch):
            raise InputError(obstacle)
        return self.quoted

    def revalued(
        self, today: Batch, later: Batch, dynamics: Dynamics, moves: Floats, method: Method | None
    ) -> Valuation:
        """Today's implied volatilities, changed by as much as `Surface.update` would change them."""
        lag, values = self.quoted.lag(today.clock), np.empty((len(moves), len(later)))

        def log_vols(batch: Batch, move: float, state: Dynamics) -> Floats:
            found = np.empty(len(batch))
            for at in equal_rows(batch.since_days, batch.since_years):
                days, years = lag.days + batch.since_days[at[0]], lag.years + batch.since_years[at[0]]
                since = Since(
                    self.since.days + days, self.since.years + years, self.since.log_return + move, state
                )
                contracts = Contracts(
                    *(x[at] for x in (batch.days, batch.years, batch.forward, batch.strike))
                )
                found[at] = self.anchor.forecast(contracts, since).log_vols(self.weights)
            return found

        scale = self.pricer(today, method).vols(today) / np.exp(log_vols(today, 0.0, self.dynamics))
        for row, move in zip(values, moves.tolist(), strict=True):
            moved = later.at_spot(math.exp(move))
            row[:] = value_at(moved, scale * np.exp(log_vols(moved, move, dynamics)))
        return Valuation(values, np.zeros_like(values))
