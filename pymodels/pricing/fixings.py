"""Simulated prices on the dates of some contracts, with dividends, in blocks of bounded size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pymodels.arguments import Flags, Floats, Ints
from pymodels.concurrency import cached_property
from pymodels.data.scheduled import variance_of
from pymodels.data.timeline import Timeline
from pymodels.pricing.batch import Batch
from pymodels.pricing.market import rates_at
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, Fixings, explaining, simulation

#: The numbers that are taken from the engine at once, unless one replicate has more: 8 MB.
_AT_ONCE = 1 << 20
_SAME_DAYS = 1e-8
#: A ratio of zero has no log.
_NOTHING = 1e-300


@dataclass(frozen=True, eq=False)
class ContractDates:
    """Where the dates of one expiry's contracts fall among the steps, and what a ratio is worth on each."""

    #: Those contracts.
    batch: Batch
    line: Timeline
    #: How many dates have passed while the spot was held, as for theta.
    passed: int
    #: To each of the others.
    days: Floats
    years: Floats

    @classmethod
    def of(cls, dynamics: Dynamics, batch: Batch) -> Self:
        whole, terms = batch.timeline(0), batch.terms
        line = dynamics.time.stepped(whole, keeps_closes=terms.watches_closes)
        days, years = terms.fixings(line)
        return cls(batch, line, terms.passed(whole), days, years)

    @cached_property
    def steps(self) -> Ints:
        """The step that ends on each date or holds it; 0 for today."""
        return np.append(np.searchsorted(self.line.days, self.days[:-1] - _SAME_DAYS), self.line.count)

    @cached_property
    def is_within(self) -> Flags:
        """Which dates come before the end of their step, as a time of day does."""
        return np.asarray(self.line.days[self.steps] > self.days + _SAME_DAYS)

    @cached_property
    def _quoted(self) -> tuple[Floats, Floats, Floats]:
        return self.batch.schedule(0).quoted(self.line, -1.0, early=False, cash=True)

    @property
    def cash(self) -> Floats:
        """By step, as a share of the forward."""
        return self._quoted[0]

    @cached_property
    def _curve(self) -> Floats:
        """What the rate and the yield up to each date add to those up to the expiry."""
        rates = np.array(rates_at(self.batch.market, self.years + self.batch.since_years[0]))
        return np.asarray(rates - rates[:, -1:])

    @cached_property
    def discounts(self) -> Floats:
        return np.append(np.ones(self.passed), np.exp(-(self.batch.rate[0] + self._curve[0]) * self.years))

    @cached_property
    def _lines(self) -> Floats:
        """The price on each date, as a slope and a level in its ratio."""
        (_, slope, level), schedule = self._quoted, self.batch.schedule(0)
        slope = np.where(self.is_within, schedule.forwards(self.line)[0][self.steps], slope[self.steps])
        growth = (schedule.carry + self._curve[0] - self._curve[1]) * self.years
        factor = np.exp(growth - schedule.carry * self.line.years[self.steps])
        return np.asarray(factor * [slope, level[self.steps] * ~self.is_within])

    def prices(self, block: PathBlock) -> Floats:
        """A row for today and for each date, and a column a path."""
        prices, (slopes, levels) = np.empty((1 + self.passed + len(self.days), len(block.paths))), self._lines
        prices[: 1 + self.passed], ahead = self.batch.market.spot, prices[1 + self.passed :]
        bridged = self._bridged(block)
        for date, (step, slope, level) in enumerate(zip(self.steps.tolist(), slopes, levels, strict=True)):
            np.multiply(bridged[date] if date in bridged else block.ratios(step), slope, out=ahead[date])
            if level:
                np.maximum(ahead[date] + level, 0, out=ahead[date])
        return prices

    def _bridged(self, block: PathBlock) -> dict[int, Floats]:
        """The ratios on the dates within a step, from a Brownian bridge between its ends."""
        line, found, gone = self.line, dict[int, Floats](), np.zeros(1)
        for date in np.flatnonzero(self.is_within).tolist():
            step = int(self.steps[date])
            if date - 1 in found and self.steps[date - 1] == step:
                start = found[date - 1]
            else:
                start, gone = (
                    (block.ratios(step - 1) - self.cash[step - 1]) / (1 - self.cash[step - 1]),
                    np.zeros(1),
                )
            events = (one for one, its in zip(line.events, line.event_steps, strict=True) if its == step)
            news = sum(variance_of(one.what) for one in events if one.years < self.years[date])
            whole, elapsed = (
                block.variances(step),
                (self.days[date] - line.days[step - 1]) / line.shares[step - 1],
            )
            so_far = elapsed * (whole - line.event_variances[step - 1]) + news
            share = np.clip((so_far - gone) / (whole - gone + _NOTHING), 0, 1)
            noise = np.sqrt(share * np.abs(whole - so_far)) * block.normals(date)
            ends = np.maximum(start, _NOTHING) ** (1 - share) * block.ratios(step) ** share
            found[date], gone = ends * np.exp(noise), so_far
        return found


@dataclass(frozen=True)
class PathBlock:
    """Consecutive paths of one replicate."""

    source: FixingPaths
    replicate: int
    #: Their numbers in the simulation.
    paths: range
    #: As the engine's `ratios` gives them, with these paths' columns alone.
    rows: Floats

    def ratios(self, step: int) -> Floats:
        """The price over its forward, before that step's cash dividend."""
        return np.asarray(self.rows[self.source.places[step]]) if step else np.ones(len(self.paths))

    def variances(self, step: int) -> Floats:
        return np.asarray(self.rows[len(self.source.places) + self.source.places[step]])

    def normals(self, date: int) -> Floats:
        draws = self.source.draws
        key = [draws.seed, draws.skipped + self.paths.start, date]
        return np.random.default_rng(key).standard_normal(len(self.paths))

    @property
    def last_drawn(self) -> Floats:
        """The log ratio on the last step, without EMS or dividends."""
        return np.asarray(self.rows[-1])


class FixingPaths:
    """One simulation for the dates of several expiries, of which the first is the longest."""

    def __init__(
        self, dynamics: Dynamics, expiries: Sequence[ContractDates], carry: float, draws: Draws, ems: bool
    ) -> None:
        self.dynamics, self.draws, cash = dynamics, draws, expiries[0].cash
        bridged = np.concatenate([one.steps[one.is_within] for one in expiries])
        steps = np.unique(
            np.concatenate([np.flatnonzero(cash), bridged - 1, *(one.steps for one in expiries)])
        )
        steps = steps[steps > 0]
        self.places = {step: place for place, step in enumerate(steps.tolist())}
        channels = [dynamics.programs.channels.variance] * bool(len(bridged))
        self.fixings = Fixings(steps.tolist(), cash[steps], ems, channels)
        self.paths = simulation(dynamics, "Q", int(steps[-1]), carry, draws, detailed=bool(channels))
        self.edges = self.paths.replicate_edges()

    def blocks(self, most: int) -> Iterator[PathBlock]:
        """Of at most that many paths, which is a multiple of the engine's block."""
        edges, together = self.edges, max(_AT_ONCE // (len(self.places) * self.edges[1]), 1)
        for first in range(0, len(edges) - 1, together):
            with explaining(self.dynamics, "Q"):
                rows = self.paths.ratios(self.fixings, edges[first : first + together + 1])
            for replicate in range(first, min(first + together, len(edges) - 1)):
                for start in range(edges[replicate], edges[replicate + 1], most):
                    paths = range(start, min(start + most, edges[replicate + 1]))
                    yield PathBlock(
                        self, replicate, paths, rows[:, start - edges[first] : paths.stop - edges[first]]
                    )
