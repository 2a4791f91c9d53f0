"""One date's listed options as they trade, and the European twins that stand in for them.

A twin has the option's strike, expiry and forward, but no early exercise and no drop on an ex-date. The
two share an implied volatility, which turns the price of either into that of the other.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymodels.arguments import Flags, Floats, Ints
from pymodels.data.scheduled import Event
from pymodels.pricing.american import Americans
from pymodels.pricing.batch import Batch
from pymodels.pricing.black import black_value, implied
from pymodels.pricing.dispatch import choose
from pymodels.pricing.market import Dividend, unchecked
from pymodels.pricing.methods.base import Method, Pricer, Valuation
from pymodels.pricing.methods.exercise.lattice import QuickLattice
from pymodels.pricing.methods.monte_carlo import BEST, MonteCarlo
from pymodels.pricing.terms import Terms
from pymodels.runtime.dynamics import Dynamics

#: As a share of the spot: far inside any bid-ask spread.
_TOLERANCE = 5e-5


@dataclass(frozen=True)
class Listed:
    """Every array that goes in or comes out has a value for each option."""

    twins: Batch
    is_american: Flags
    dividends: tuple[Dividend, ...]
    #: The market's spot over each quote's own. Prices scale with the spot, so one tree serves all quotes.
    scale: Floats
    #: In scaled prices. None where every option is its own twin.
    trees: Americans | None

    @classmethod
    def of(
        cls,
        twins: Batch,
        spots: Floats,
        is_american: Flags,
        dividends: Sequence[Dividend] = (),
        threads: int | None = None,
        events: Sequence[Event] = (),
    ) -> Self:
        """The `events` say when the variance comes, on which the premium for early exercise depends."""
        plain = cls(twins, is_american, tuple(dividends), twins.market.spot / spots, None)
        if not (is_american.any() or dividends):
            return plain
        styles = np.unique(is_american)
        first, *others = (
            Americans.of(plain.with_events(events).contracts(style), threads) for style in styles
        )
        for other in others:
            places = np.where(is_american, other.schedule + len(first.schedules), first.schedule)
            first = replace(first, schedule=places, schedules=first.schedules + other.schedules)
        return replace(plain, trees=first).at_forward(twins.forward)

    def __len__(self) -> int:
        return len(self.twins)

    def __getitem__(self, chosen: Any) -> Self:
        trees = None if self.trees is None else self.trees[chosen]
        arrays = {"is_american": self.is_american[chosen], "scale": self.scale[chosen]}
        return replace(self, twins=self.twins[chosen], trees=trees, **arrays)

    @property
    def carry(self) -> Floats:
        """The annual growth of each forward between dividends."""
        if self.trees is not None:
            return self.trees.carry
        return np.asarray(np.log(self.twins.forward * self.scale / self.twins.market.spot) / self.twins.years)

    @property
    def exercise_value(self) -> Floats:
        return np.maximum(self.twins.sign * (self.twins.market.spot / self.scale - self.twins.strike), 0)

    def at_forward(self, forward: Floats) -> Self:
        trees = None if self.trees is None else self.trees.at_forward(forward * self.scale)
        return replace(self, twins=replace(self.twins, forward=forward), trees=trees)

    def at_carry(self, carry: Floats) -> Self:
        if self.trees is None:
            return self.at_forward(self.twins.market.spot / self.scale * np.exp(carry * self.twins.years))
        trees = replace(self.trees, carry=carry)
        return replace(self, twins=replace(self.twins, forward=trees.forward / self.scale), trees=trees)

    def with_events(self, events: Sequence[Event]) -> Self:
        """For a model's values. Implied volatilities stay as they are."""
        if tuple(events) == self.twins.market.events:
            return self
        return replace(
            self, twins=replace(self.twins, market=unchecked(self.twins.market, events=tuple(events)))
        )

    def implied_vol(self, prices: Floats) -> Floats:
        """NaN for a price that no volatility gives."""
        if self.trees is None:
            return implied(self.twins, prices)
        return self.trees.implied_vol(prices * self.scale)

    def value(self, vols: Floats) -> Floats:
        """At constant annual volatilities."""
        return self.twin_value(vols) if self.trees is None else self.trees.value(vols) / self.scale

    def twin_value(self, vols: Floats) -> Floats:
        return black_value(self.twins, vols * np.sqrt(self.twins.years))

    def twin_prices(self, prices: Floats, vols: Floats) -> Floats:
        """The prices without the premium for early exercise, given their implied volatilities."""
        return prices if self.trees is None else self.twin_value(vols)

    def contracts(self, is_american: bool, dividend_yield: float | None = None) -> Batch:
        """All of them with one style of exercise and one yield, in scaled prices."""
        twins = self.twins
        contract, market = copy.copy(twins.contract), unchecked(twins.market, dividends=self.dividends)
        vars(contract).update(forward=None)
        terms = Terms(exercise="american" if is_american else "european")
        # Unchecked, since a cent of noise in the forward of a few days is a yield that no user would type.
        market = market if dividend_yield is None else unchecked(market, dividend=dividend_yield)
        forward = market.spot * np.exp((twins.rate - market.dividend) * twins.years)
        scaled = replace(
            twins, contract=contract, market=market, terms=terms, strike=twins.strike * self.scale
        )
        return replace(scaled, forward=forward, extra_carry=0.0).net_of_dividends()

    def batches(self) -> Iterator[tuple[Ints, Batch]]:
        """The true contracts in scaled prices, with their positions. Each batch has one cost of borrowing."""
        if self.trees is None:
            scaled = {name: getattr(self.twins, name) * self.scale for name in ("strike", "forward")}
            yield np.arange(len(self)), replace(self.twins, **scaled)
            return
        yields = self.twins.rate - self.trees.carry
        keys = np.column_stack([self.is_american, yields.round(9)])
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        for group in range(groups.max() + 1):
            at = np.flatnonzero(groups == group)
            yield at, self[at].contracts(bool(self.is_american[at[0]]), float(yields[at[0]]))


def pricer_for(
    dynamics: Dynamics, batch: Batch, method: Method | None = None, simulation: MonteCarlo = BEST
) -> Pricer[Any]:
    """For one of `Listed.batches`. The lattice takes over where `method` lacks early exercise or cash."""
    pricer = choose(dynamics, batch.as_european(), method, simulation)
    if pricer.obstacle(dynamics, batch) is None:
        return pricer
    return choose(dynamics, batch, QuickLattice(_TOLERANCE * batch.market.spot, threads=simulation.threads))


def model_values(
    dynamics: Dynamics, options: Listed, method: Method | None = None, simulation: MonteCarlo = BEST
) -> Valuation:
    """Of the true contracts."""
    if options.trees is None:
        return choose(dynamics, options.twins, method, simulation).value(dynamics, options.twins)
    value, stderr = np.empty((2, len(options)))
    warnings: dict[str, None] = {}
    for at, batch in options.batches():
        found = pricer_for(dynamics, batch, method, simulation).value(dynamics, batch)
        value[at], stderr[at] = found.value, found.stderr
        warnings |= dict.fromkeys(found.warnings)
    return Valuation(value / options.scale, stderr / options.scale, warnings=tuple(warnings))
