"""A surface as `pm.price`, `pm.greeks` and `pm.portfolio_risk` take it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from pymodels.arguments import Floats
from pymodels.data.scheduled import merged
from pymodels.errors import InputError
from pymodels.pricing.batch import Batch, equal_rows
from pymodels.pricing.market import Market, unchecked
from pymodels.pricing.methods.base import Method, Valuation
from pymodels.pricing.subject import Subject
from pymodels.runtime.dynamics import Dynamics
from pymodels.surface.events import Scheduled, ahead, variance_between
from pymodels.surface.forecast import Anchor, Contracts, Elapsed
from pymodels.surface.mixtures import LognormalMixture
from pymodels.surface.pricer import SurfacePricer, as_spreads, of_spreads, value_at
from pymodels.surface.slices import SAMPLES, Slices, fit_mixtures
from pymodels.surface.smiles import Smile

_MOST_FORECASTS = 13


@dataclass(frozen=True, kw_only=True)
class SurfaceSubject(Subject):
    quoted: SurfacePricer
    #: The surface on the date of its quotes, what has passed since, and how it moves.
    anchor: Anchor
    since: Elapsed
    weights: Mapping[str, float]

    path_note = (
        "A surface has no paths of its own, so these are those of its model, surface.process, "
        "whose prices differ from the surface's."
    )

    @property
    def is_from_quotes(self) -> bool:
        return True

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
        # No quote holds an event after the last expiry, so the market may bring one.
        slices = self.quoted.slices
        later = [
            one for one in ahead(batch.market.events, self.quoted.clock) if one.day - 1 >= slices.days[-1]
        ]
        if not later:
            return self.quoted
        events = [*(one for one in slices.events if one.day - 1 < slices.days[-1]), *later]
        return SurfacePricer(replace(slices, events=events), self.quoted.clock, self.quoted.growth)

    def revalued(
        self, today: Batch, later: Batch, dynamics: Dynamics, moves: Floats, method: Method | None
    ) -> Valuation:
        """Today's implied volatilities, changed by as much as `Surface.update` would change them."""
        if today.terms.pays_cash:
            width = self.quoted.spread_width(today)
            both = self.revalued(as_spreads(today, width), as_spreads(later, width), dynamics, moves, method)
            values = of_spreads(later, width, both.value).clip(0, later.discount)
            return Valuation(values, np.zeros_like(values))
        lag, values = self.quoted.lag(today.clock), np.empty((len(moves), len(later)))

        def log_vols(batch: Batch, move: float, state: Dynamics) -> Floats:
            found = np.empty(len(batch))
            for at in equal_rows(batch.since_days, batch.since_years):
                days, years = lag.days + batch.since_days[at[0]], lag.years + batch.since_years[at[0]]
                since = Elapsed(
                    self.since.days + days, self.since.years + years, self.since.log_return + move, state
                )
                contracts = Contracts(
                    *(x[at] for x in (batch.days, batch.years, batch.forward, batch.strike))
                )
                found[at] = self.anchor.forecast(contracts, since).log_vols(self.weights)
            return found

        if len(moves) == 1 and self.since.days + 1 < self.anchor.smiles[-1].days:
            # One move is worth the time that it takes to fit the smiles anew, as a day's update does.
            days, years = self.quoted.clock.same_time(1)
            since = Elapsed(
                self.since.days + days, self.since.years + years, self.since.log_return + moves[0], dynamics
            )
            pricer = SurfacePricer(
                slices_after(self.anchor, since, self.weights)[1], self.quoted.clock, self.quoted.growth
            )
            moved = later.at_spot(math.exp(moves[0]))
            values[0] = value_at(
                moved, pricer.vols(replace(moved, since_days=(moved.since_days - 1).clip(-lag.days)))
            )
            return Valuation(values, np.zeros_like(values))
        scale = self.pricer(today, method).vols(today) / np.exp(log_vols(today, 0.0, self.dynamics))
        # Volatilities are smooth in the move, so a few forecasts serve.
        nodes = moves[np.unique(np.linspace(0, len(moves) - 1, _MOST_FORECASTS).round().astype(int))]
        logs = np.array([log_vols(later.at_spot(math.exp(move)), move, dynamics) for move in nodes.tolist()])
        logs = PchipInterpolator(nodes, logs)(moves) if len(nodes) < len(moves) else logs
        for row, move, own in zip(values, moves.tolist(), logs, strict=True):
            row[:] = value_at(later.at_spot(math.exp(move)), scale * np.exp(own))
        return Valuation(values, np.zeros_like(values))


def slices_after(
    anchor: Anchor, since: Elapsed, weights: Mapping[str, float], mixtures: Sequence[LognormalMixture] = ()
) -> tuple[Sequence[Smile], Slices]:
    """`mixtures` are those of the quotes, which serve as they are if nothing has passed."""
    assert since.dynamics is not None
    smiles = anchor.smiles
    if since.days or since.log_return:
        smiles = _moved(anchor, since, weights)
        mixtures = fit_mixtures(smiles)
    events = [
        Scheduled(one.day - since.days, one.variance) for one in anchor.events if one.day - 1 >= since.days
    ]
    return smiles, Slices(np.array([smile.days for smile in smiles]), mixtures, events, since.dynamics)


def _moved(anchor: Anchor, since: Elapsed, weights: Mapping[str, float]) -> list[Smile]:
    """The unexpired smiles, sampled around their new forwards."""
    left = [smile for smile in anchor.smiles if smile.days > since.days]
    days, years, forwards, deviations = np.array([(s.days, s.years, s.forward, s.deviation) for s in left]).T
    moneyness: Floats = (deviations * np.sqrt(1 - since.days / days))[:, None] * SAMPLES
    days, years, forwards = days - since.days, years - since.years, forwards * math.exp(since.log_return)
    columns = np.repeat([days, years, forwards], len(SAMPLES), axis=1)
    strikes = (forwards[:, None] * np.exp(moneyness)).ravel()
    contracts = Contracts(columns[0], columns[1], columns[2], strikes)
    log_vols = anchor.forecast(contracts, since).log_vols(weights).reshape(moneyness.shape)
    events = [variance_between(anchor.events, since.days, smile.days) for smile in left]
    return [
        Smile(
            days[at], years[at], forwards[at], moneyness[at], log_vols[at], np.zeros(len(SAMPLES)), events[at]
        )
        for at in range(len(left))
    ]
