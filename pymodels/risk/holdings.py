"""What the positions of a book are worth today, and at the horizon in each scenario."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.data.timeline import Timeline
from pymodels.pricing.batch import Batch
from pymodels.pricing.book import Book
from pymodels.pricing.market import unchecked
from pymodels.pricing.methods.base import Method
from pymodels.pricing.physical import PhysicalPaths, horizon, outlasting
from pymodels.pricing.subject import Subject
from pymodels.risk.implied import largest_value
from pymodels.risk.revaluation import ValueTable
from pymodels.risk.vol_noise import VolNoise
from pymodels.runtime.simulate import Draws
from pymodels.runtime.transform import has_transform

_PROJECTED = (
    "An approximation: {name} has more state than the next day's variance, so options are revalued in the "
    "average state at each variance. That leaves out a little of their volatility risk."
)


@dataclass(frozen=True)
class Scenarios:
    """The scenarios that all positions share."""

    subject: Subject
    spot: float
    days: int
    line: Timeline
    draws: Draws
    paths: PhysicalPaths
    noise: VolNoise | None

    @classmethod
    def of(cls, subject: Subject, book: Book, days: int, draws: Draws, sizes: Mapping[float, float]) -> Self:
        market, batches = book.market, [batch for _, batch in book.batches]
        dynamics, line = (
            subject.dynamics,
            horizon(market, days, is_dated=any(one.is_dated for one in batches)),
        )
        ends = np.concatenate([[0.0], *(dynamics.time.length(one.days, one.years) for one in batches)])
        steps = dynamics.time.length(line.days, line.years)
        if (np.abs(np.subtract.outer(np.unique(ends[ends < steps[-1]]), steps)).min(axis=1) > 1e-9).any():
            # An expiry within a step needs that step's normals.
            size = line.count * dynamics.programs.structure.draws * draws.paths
            draws = replace(draws, given=np.random.default_rng(draws.seed).standard_normal(size))
        carry = float(line.clock.carry(market.rate, market.dividend))
        paths, noise = (
            PhysicalPaths.draw(dynamics, line, carry, draws),
            VolNoise.draw(sizes, days, draws) if sizes else None,
        )
        return cls(subject, market.spot, days, line, draws, paths, noise)

    def shocks_at(self, own: Timeline) -> Floats:
        """The log of the price over its forward at the end of a shorter timeline, in each scenario."""
        dynamics = self.subject.dynamics
        steps, end = dynamics.time.length(self.line.days, self.line.years), dynamics.time.length(*own.end)
        step = min(int(np.searchsorted(steps, end - 1e-9)), self.line.count)
        if self.draws.given is None or steps[step] < end + 1e-9:
            return np.asarray(self.paths.shocks[step - 1] * (step > 0))
        # Its last step is a part of the scenarios' own, and takes that part of their normals by a bridge.
        days, years = (
            np.append(x[:step], last)
            for x, last in zip((self.line.days, self.line.years), own.end, strict=True)
        )
        own = replace(own, days=days, years=years, clock=self.line.clock)
        ordinary, news = (
            self.paths.line.shares[step - 1] * dynamics.variance,
            self.line.event_variances[step - 1],
        )
        part = (end - steps[step - 1]) / (steps[step] - steps[step - 1]) * ordinary + own.event_variances[-1]
        share = min(part / (ordinary + news), 1.0)
        normals = self.draws.given.reshape(self.line.count, -1)[:step].copy()
        noise = np.random.default_rng([self.draws.seed, step]).standard_normal(normals.shape[1])
        normals[-1] = math.sqrt(share) * normals[-1] + math.sqrt(1 - share) * noise
        return np.asarray(
            PhysicalPaths.draw(
                dynamics, own, self.paths.carry, replace(self.draws, given=normals.ravel())
            ).shocks[-1]
        )


class Positions:
    """Positions that are valued alike."""

    #: The value of one unit of each.
    today: Any
    notes: tuple[str, ...] = ()

    def total(self, quantity: Floats) -> Floats:
        """Their value at the horizon, in each scenario."""
        raise NotImplementedError

    def each(self, chosen: Ints) -> Floats:
        """That of one unit, by chosen scenario and position."""
        raise NotImplementedError


class Stock(Positions):
    def __init__(self, scenarios: Scenarios) -> None:
        self.today, self.later = scenarios.spot, scenarios.spot * np.exp(scenarios.paths.moves)

    def total(self, quantity: Floats) -> Floats:
        return np.asarray(quantity.sum() * self.later)

    def each(self, chosen: Ints) -> Floats:
        return np.asarray(self.later[chosen, None])


class _Expiring(Positions):
    """Held to an expiry within the horizon."""

    def __init__(self, scenarios: Scenarios, batch: Batch, line: Timeline) -> None:
        self.batch, self.ratios = batch, np.exp(scenarios.shocks_at(line))

    def total(self, quantity: Floats) -> Floats:
        paid = (self.batch[[k]].paid(x * self.ratios) for k, x in enumerate(self.batch.forward))
        return np.asarray(sum(map(np.multiply, quantity, paid)))

    def each(self, chosen: Ints) -> Floats:
        return self.batch.paid(np.outer(self.ratios[chosen], self.batch.forward))


class _Revalued(Positions):
    def __init__(self, scenarios: Scenarios, batch: Batch, today: Floats, method: Method | None) -> None:
        subject, scaled = scenarios.subject, _with_fractions(batch)
        later = scaled.later(*scaled.time_of(scenarios.days))
        self.table = ValueTable.of(subject, scenarios.paths, scaled, later, method, scenarios.noise)
        self.largest = largest_value(later)
        # What the dividends add by being cash is no gain or loss.
        self.offset = np.zeros(len(batch))
        if scaled is not batch:
            self.offset = today - subject.pricer(scaled, method).value(subject.dynamics, scaled).value
        is_projected = len(self.table.variances.nodes) > 1 and not has_transform(subject.dynamics)
        self.notes = self.table.notes + (_PROJECTED.format(name=subject.dynamics.name),) * is_projected

    def total(self, quantity: Floats) -> Floats:
        return np.asarray(self.table.total(quantity) + self.offset @ quantity)

    def each(self, chosen: Ints) -> Floats:
        # A spline overshoots beside a kink.
        return np.clip(self.table.each(chosen) + self.offset, 0, self.largest)


def option_holdings(
    scenarios: Scenarios, batch: Batch, method: Method | None
) -> Iterator[tuple[Ints, Positions]]:
    """The contracts that are valued alike, with their positions."""
    dynamics = scenarios.subject.dynamics
    today = scenarios.subject.pricer(batch, method).value(dynamics, batch).value
    batch = replace(batch, days=dynamics.time.counted(batch.days, is_dated=batch.is_dated))
    lasts = outlasting(dynamics, batch, scenarios.days)
    lasting, ending = np.flatnonzero(lasts), np.flatnonzero(~lasts)
    found: list[tuple[Ints, Positions]] = [
        (ending[at], _Expiring(scenarios, batch[ending[at]], line)) for at, line in batch[ending].timelines
    ]
    if len(lasting):
        found.append((lasting, _Revalued(scenarios, batch[lasting], today[lasting], method)))
    for at, holding in found:
        holding.today = today[at]
        yield at, holding


def _with_fractions(batch: Batch) -> Batch:
    """With each cash dividend as its share of today's price, so that one table serves every spot."""
    if not batch.has_cash:
        return batch
    dividends = [
        replace(one, cash=None, fraction=one.cash / batch.market.spot) if one.cash else one
        for one in batch.agenda.dividends
    ]
    return replace(batch, market=unchecked(batch.market, dividends=tuple(dividends))).net_of_dividends()
