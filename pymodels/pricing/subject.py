"""Whatever prices: a process, a fit, a calibration or a surface. Every call takes it by this one route."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pymodels.arguments import Floats
from pymodels.errors import InputError
from pymodels.model import dynamics_of, market_of
from pymodels.pricing.batch import Batch, resolve, stacked, unexpired
from pymodels.pricing.contracts import Priced
from pymodels.pricing.dispatch import choose
from pymodels.pricing.market import Market
from pymodels.pricing.methods.base import Method, Pricer, Valuation
from pymodels.pricing.methods.monte_carlo import BEST, MonteCarlo
from pymodels.pricing.valuation_date import check_date, market_for
from pymodels.runtime.dynamics import Dynamics

#: Contracts times spots that are priced at once.
_MOST_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Subject:
    dynamics: Dynamics
    #: That of the quotes which it was found from.
    own_market: Market | None = None
    #: For when no method is asked for and no better one applies.
    simulation: MonteCarlo = BEST

    #: What to say wherever paths are drawn, if they do not give its prices.
    path_note: ClassVar[str | None] = None

    @property
    def is_from_quotes(self) -> bool:
        return self.own_market is not None or self.dynamics.physical is not None

    def market(self, given: Market | None, years: float = 0.0) -> Market:
        """The given one or else its own, on its clock."""
        given = self.own_market if given is None else given
        if given is None:
            raise InputError(
                "give a market, as in pm.Market(spot, rate); only what was found from quotes has its own, "
                "and a calibrated process only until it is updated"
            )
        if not isinstance(given, Market):
            raise InputError(f"expected a pm.Market after the contract, got {type(given).__name__}")
        return market_for(self.dynamics, given, years)

    def batch(self, contract: Priced, given: Market | None) -> Batch:
        batch = resolve(contract, self.market(given))
        # An exchange's holidays may not be known as far as the last expiry.
        if (
            batch.market.date is not None
            and (market := self.market(given, batch.years.max())) != batch.market
        ):
            batch = resolve(contract, market)
        if not batch.terms.has_strike and (
            batch.terms.passed(batch.timeline(0)) or not len(unexpired(self.dynamics, batch)[0])
        ):
            raise InputError(
                "a Payoff's dates must not be past, and its last must leave time to trade; leave past "
                "fixings out of its dates, and give their prices to its function as numbers"
            )
        check_date(self.dynamics, batch, given or batch.market)
        return batch

    def pricer(self, batch: Batch, method: Method | None) -> Pricer[Any]:
        return choose(self.dynamics, batch, method, self.simulation)

    def revalued(
        self, today: Batch, later: Batch, dynamics: Dynamics, moves: Floats, method: Method | None
    ) -> Valuation:
        """The contracts at a later time and in that state, by log move of the spot and contract."""

        def value(batch: Batch) -> Valuation:
            return choose(dynamics, batch, method, self.simulation).value(dynamics, batch)

        unit: Any
        if later.has_cash:
            parts, unit = [value(later.at_spot(math.exp(move))) for move in moves], 1.0
        else:
            # A change of the spot is one of the strike and the unit, which every method prices in one pass.
            groups = np.array_split(
                moves, min(math.ceil(len(moves) * len(later) / _MOST_AT_ONCE), len(moves))
            )
            parts = [
                value(stacked([replace(later, strike=later.strike / x) for x in np.exp(own)]))
                for own in groups
            ]
            unit = 1.0 if later.terms.pays_cash else np.exp(moves)[:, None]
        values, errors = (
            np.hstack([(one.value, one.stderr) for one in parts]).reshape(2, len(moves), -1) * unit
        )
        return Valuation(
            values, errors, notes=tuple(note for one in parts for note in one.notes + one.warnings)
        )


def subject_of(given: Any) -> Subject:
    """Whatever has prices of its own, as a surface does, has a `_subject`."""
    own: Subject | None = getattr(given, "_subject", None)
    return own or Subject(dynamics_of(given), market_of(getattr(given, "process", given)))
