"""One date's options as they trade, and the European equivalents that stand in for them.

An equivalent has the option's strike, expiry and forward, but no early exercise and no drop on an ex-date.
The two share an implied volatility, which turns the price of either into that of the other.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from pymodels.arguments import Flags, Floats, Ints
from pymodels.concurrency import cached_property
from pymodels.data.scheduled import Event
from pymodels.pricing.american import Americans
from pymodels.pricing.batch import Batch
from pymodels.pricing.black import black_value, black_vega, implied
from pymodels.pricing.contracts import Option
from pymodels.pricing.dispatch import choose
from pymodels.pricing.market import Dividend, Market, unchecked
from pymodels.pricing.methods.base import Method, Pricer, Valuation
from pymodels.pricing.methods.exercise.lattice import QuickLattice
from pymodels.pricing.methods.monte_carlo import BEST, MonteCarlo
from pymodels.pricing.terms import Terms
from pymodels.quotes.term_structure import TermStructure, spans
from pymodels.runtime.dynamics import Dynamics

#: As a share of the spot: far inside any bid-ask spread.
_TOLERANCE = 5e-5
#: Of the vega at the money. Without a floor, one far quote would outweigh the chain.
_LEAST_VEGA = 0.02


class Underlying(NamedTuple):
    """What quotes are read against, besides their own columns."""

    calendar: str = "weekdays"
    dividends: tuple[Dividend, ...] = ()
    #: They say when the variance comes, on which the premium for early exercise depends.
    events: tuple[Event, ...] = ()
    threads: int | None = None


@dataclass(frozen=True)
class OptionChain:
    """Every array that goes in or comes out has a value for each option."""

    #: As `complete` gives them.
    rows: pd.DataFrame
    underlying: Underlying
    european: Batch
    #: In prices scaled to one spot. None where every option is its own equivalent.
    trees: Americans | None = None

    @classmethod
    def of(cls, rows: pd.DataFrame, underlying: Underlying) -> Self:
        """An event without a size gets a rough one from these quotes, for the sake of early exercise."""
        events = underlying.events
        plain = cls(rows, underlying, _european(rows, underlying))
        if not (plain.is_american.any() or underlying.dividends):
            return plain
        if any(one.move is None for one in events):
            vols = implied(plain.european, np.where(plain.european.parity <= 0, plain.prices, np.nan))
            moves = TermStructure.of(rows, vols, plain.european.market).moves(events)
            events = tuple(replace(one, move=moves.get(one, one.move or 0.0)) for one in events)
        first, *others = (
            Americans.of(plain.with_events(events).contracts(style), underlying.threads)
            for style in np.unique(plain.is_american)
        )
        for other in others:
            places = np.where(plain.is_american, other.schedule + len(first.schedules), first.schedule)
            first = replace(first, schedule=places, schedules=first.schedules + other.schedules)
        return replace(plain, trees=first).at_forward(plain.european.forward)

    def __len__(self) -> int:
        return len(self.european)

    def __getitem__(self, chosen: Any) -> Self:
        trees = None if self.trees is None else self.trees[chosen]
        return replace(self, rows=self.rows.iloc[chosen], european=self.european[chosen], trees=trees)

    @property
    def date(self) -> pd.Timestamp:
        return cast(pd.Timestamp, self.rows["date"].iloc[0])

    @cached_property
    def is_american(self) -> Flags:
        return are_american(self.rows)

    @cached_property
    def scale(self) -> Floats:
        """The market's spot over each quote's own. Prices scale with it, so one tree serves all quotes."""
        return np.asarray(self.european.market.spot / self.rows["underlying"].to_numpy(float))

    @property
    def prices(self) -> Floats:
        return self.rows["market"].to_numpy(float)

    @cached_property
    def vols(self) -> Floats:
        return self.implied_vol(self.prices)

    @property
    def vegas(self) -> Floats:
        """Those of the equivalents, with a floor, for errors to be divided by."""
        batch = self.european
        at_the_money = batch.discount * batch.forward * np.sqrt(batch.years / (2 * np.pi))
        return np.maximum(black_vega(batch, self.vols), _LEAST_VEGA * at_the_money)

    @cached_property
    def term_structure(self) -> TermStructure:
        return TermStructure.of(self.rows, self.vols, self.european.market)

    def spans(self, event: Event) -> bool:
        return bool(spans(event, self.european.clock, self.european.years).any())

    @property
    def carry(self) -> Floats:
        """The annual growth of each forward between dividends."""
        if self.trees is not None:
            return self.trees.carry
        return np.asarray(
            np.log(self.european.forward * self.scale / self.european.market.spot) / self.european.years
        )

    @property
    def exercise_value(self) -> Floats:
        return np.maximum(
            self.european.sign * (self.european.market.spot / self.scale - self.european.strike), 0
        )

    def at_forward(self, forward: Floats) -> Self:
        trees = None if self.trees is None else self.trees.at_forward(forward * self.scale)
        return replace(self, european=replace(self.european, forward=forward), trees=trees)

    def at_carry(self, carry: Floats) -> Self:
        if self.trees is None:
            return self.at_forward(
                self.european.market.spot / self.scale * np.exp(carry * self.european.years)
            )
        trees = replace(self.trees, carry=carry)
        return replace(self, european=replace(self.european, forward=trees.forward / self.scale), trees=trees)

    def with_events(self, events: Sequence[Event]) -> Self:
        """For a model's values. Implied volatilities stay as they are."""
        if tuple(events) == self.european.market.events:
            return self
        return replace(
            self,
            european=replace(self.european, market=unchecked(self.european.market, events=tuple(events))),
        )

    def implied_vol(self, prices: Floats) -> Floats:
        """NaN for a price that no volatility gives."""
        if self.trees is None:
            return implied(self.european, prices)
        return self.trees.implied_vol(prices * self.scale)

    def value(self, vols: Floats) -> Floats:
        """At constant annual volatilities."""
        return self.european_value(vols) if self.trees is None else self.trees.value(vols) / self.scale

    def european_value(self, vols: Floats) -> Floats:
        return black_value(self.european, vols * np.sqrt(self.european.years))

    def european_prices(self, prices: Floats, vols: Floats) -> Floats:
        """The prices without the premium for early exercise, given their implied volatilities."""
        return prices if self.trees is None else self.european_value(vols)

    def contracts(self, is_american: bool, dividend_yield: float | None = None) -> Batch:
        """All of them with one style of exercise and one yield, in scaled prices."""
        batch = self.european
        contract, market = (
            copy.copy(batch.contract),
            unchecked(batch.market, dividends=self.underlying.dividends),
        )
        vars(contract).update(forward=None)
        terms = Terms(exercise="american" if is_american else "european")
        # Unchecked, since a cent of noise in the forward of a few days is a yield that no user would type.
        market = market if dividend_yield is None else unchecked(market, dividend=dividend_yield)
        forward = market.spot * np.exp((batch.rate - market.dividend) * batch.years)
        scaled = replace(
            batch, contract=contract, market=market, terms=terms, strike=batch.strike * self.scale
        )
        return replace(scaled, forward=forward, extra_carry=0.0).net_of_dividends()

    def batches(self) -> Iterator[tuple[Ints, Batch]]:
        """The true contracts in scaled prices, with their positions. Each batch has one cost of borrowing."""
        if self.trees is None:
            scaled = {name: getattr(self.european, name) * self.scale for name in ("strike", "forward")}
            yield np.arange(len(self)), replace(self.european, **scaled)
            return
        yields = self.european.rate - self.trees.carry
        keys = np.column_stack([self.is_american, yields.round(9)])
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        for group in range(groups.max() + 1):
            at = np.flatnonzero(groups == group)
            yield at, self[at].contracts(bool(self.is_american[at[0]]), float(yields[at[0]]))


def instant_of(rows: pd.DataFrame) -> pd.Timestamp:
    """Of one date's quotes: their time of day if it is known, and else the day."""
    return cast(pd.Timestamp, rows["instant" if "instant" in rows else "date"].iloc[0])


def are_american(rows: pd.DataFrame) -> Flags:
    return (rows["exercise"] == "american").to_numpy() if "exercise" in rows else np.zeros(len(rows), bool)


def _european(rows: pd.DataFrame, underlying: Underlying) -> Batch:
    strike, rate, forward, days, years = (
        rows[name].to_numpy(float) for name in ("strike", "rate", "forward", "days", "years")
    )
    types = rows["type"].to_numpy(str)
    spot, annual_rate, dividend = (
        float(np.median(rows[name])) for name in ("underlying", "rate", "dividend")
    )
    sized = [one for one in underlying.events if one.move is not None]
    market = Market(
        spot, annual_rate, dividend, date=instant_of(rows), calendar=underlying.calendar, events=sized
    )
    option = Option(types, strike, expiry=rows["expiry"].to_numpy(), rate=rate, forward=forward)
    sign, no_barrier = np.where(types == "call", 1.0, -1.0), np.full(len(rows), np.nan)
    # One carry for the date, by least squares: near expiries give it too roughly to deserve their own.
    growth = np.log(forward / rows["underlying"].to_numpy(float))
    extra = round(float(growth @ years / (years @ years or 1.0)) - (annual_rate - dividend), 12)
    return Batch(option, market, Terms(), sign, strike, days, years, rate, forward, no_barrier, extra)


def listed_pricer(
    dynamics: Dynamics, batch: Batch, method: Method | None = None, simulation: MonteCarlo = BEST
) -> Pricer[Any]:
    """For one of a chain's `batches`. The lattice takes over where `method` lacks early exercise or cash."""
    pricer = choose(dynamics, batch.as_european(), method, simulation)
    if pricer.obstacle(dynamics, batch) is None:
        return pricer
    return choose(dynamics, batch, QuickLattice(_TOLERANCE * batch.market.spot, threads=simulation.threads))


def model_values(
    dynamics: Dynamics, options: OptionChain, method: Method | None = None, simulation: MonteCarlo = BEST
) -> Valuation:
    """Of the true contracts."""
    if options.trees is None:
        return choose(dynamics, options.european, method, simulation).value(dynamics, options.european)
    value, stderr = np.empty((2, len(options)))
    warnings: dict[str, None] = {}
    for at, batch in options.batches():
        found = listed_pricer(dynamics, batch, method, simulation).value(dynamics, batch)
        value[at], stderr[at] = found.value, found.stderr
        warnings |= dict.fromkeys(found.warnings)
    return Valuation(value / options.scale, stderr / options.scale, warnings=tuple(warnings))
