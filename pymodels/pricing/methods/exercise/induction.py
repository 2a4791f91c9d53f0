"""The contracts of one expiry on the lattice, at any level of refinement."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints
from pymodels.concurrency import cached_property
from pymodels.data.timeline import Timeline
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import Frontier
from pymodels.pricing.methods.exercise.grids import (
    REFINEMENT,
    WIDEST_SPACING,
    Grid,
    Layout,
    StepTable,
    Stretch,
)
from pymodels.pricing.methods.exercise.transitions import DayKind, Transitions
from pymodels.pricing.schedule import Claim, Schedule

_NEAR = np.arange(-2, 4)
#: Each expiry takes its first days on a finer grid of its own.
FINE_DAYS = 8
#: An expiry this many times shorter than another would find that one's grid too coarse.
_SHORTEST = 10


class Family(NamedTuple):
    """Contracts that are read from the induction for one strike, each at its own spot."""

    sign: float
    strike: float
    members: Ints
    #: The spot at which each is read, over the true one.
    ratios: Floats
    #: How much of each contract's value this family gives.
    weights: Floats | float = 1.0


class Variant(NamedTuple):
    """A contract as it is, or without early exercise, or with fractions for its cash dividends too."""

    sign: float
    strike: float
    early: bool
    cash: bool


class Task(NamedTuple):
    variant: Variant
    family: Family
    #: The layers of the result that it fills.
    layers: list[int]


@dataclass(frozen=True, eq=False)
class Induction:
    """Results are by layer, order of derivative in the spot and contract.

    The layers are holding, the European and, if projected, the European with fractions for cash.
    """

    schedule: Schedule
    #: The contracts, of which the signs and strikes are used.
    batch: Batch
    #: How many of the layers are wanted.
    layers: int
    threads: int
    transitions: Transitions
    #: Those whose pilot sizes the grid. On one grid, the errors of scenarios cancel.
    sizing: Transitions
    #: Today's state.
    state: float

    @property
    def timeline(self) -> Timeline:
        return self.schedule.line

    @property
    def days(self) -> int:
        return self.timeline.count

    @property
    def fine_days(self) -> int:
        return min(self.days, FINE_DAYS)

    def layout(self, level: int, days: int | None = None) -> Layout:
        """Around where a pilot simulation went in that many days; by default, to the expiry."""
        extent = self.sizing.extent(self.timeline.shares[:days])
        spacing = min(0.55 * math.sqrt(extent.daily * extent.total), WIDEST_SPACING) / REFINEMENT**level
        leap = math.sqrt(self.timeline.event_variances[:days].sum())
        down, up = (
            math.hypot(max(far, 3.5 * extent.total), 4.5 * leap) * (0.85 + 0.1 * level) + leap**2
            for far in (extent.down, extent.up)
        )
        # From so small a share of its forward, a price is too unlikely to come back.
        return Layout(self.timeline, spacing, len(self.sizing.states(level)), min(down, 8 + level), up, level)

    def tables(self, level: int, days: range, scale: float) -> list[StepTable]:
        """One for each of these days. Days alike give the same object."""
        laws = list(zip(self.transitions.periods(self.days), self.timeline.steps, strict=True))[
            days.start : days.stop
        ]
        states, made = self.sizing.states(level), {}
        for period, step in set(laws):
            rows = states if period else np.array([self.state])
            made[period, step] = self.transitions.table(
                DayKind(period, step, scale), rows, states, level, self.days
            )
        return [made[law] for law in laws]

    def grid_for(self, layout: Layout, stretches: Sequence[list[StepTable]]) -> tuple[Grid, list[list[int]]]:
        """A grid with the tables of several stretches, and the steps of each."""
        distinct = {id(table): table for tables in stretches for table in tables}
        places = {key: place for place, key in enumerate(distinct)}
        states = self.sizing.measure(self.sizing.states(layout.level))
        grid = Grid(layout.spacing, states, list(distinct.values()))
        return grid, [[places[id(table)] for table in tables] for tables in stretches]

    @cached_property
    def daily_inputs(self) -> Floats:
        """All that the value depends on besides the model, by day."""
        schedule, line = self.schedule, self.timeline
        before, after, paid = (column[1:] for column in schedule.forwards(line))
        nights = np.bincount(
            line.nearest([one for one in line.dividends if one.is_after]), minlength=self.days + 1
        )
        return np.array(
            [
                *np.outer([schedule.rate, schedule.carry], np.diff(line.years)),
                paid * before / schedule.spot,
                after / before / (1 - paid),
                nights[1:],
                schedule.allowed(line)[1:],
                line.shares,
                line.event_variances,
            ]
        )

    def follows(self, longer: Self) -> bool:
        """Whether its last days are like that one's, so that it can take its values from there."""
        if self.transitions is not longer.transitions or self.days * _SHORTEST < longer.days:
            return False
        shared = self.days - self.fine_days
        if not shared:
            return self.days == longer.days
        return bool(np.abs(self.daily_inputs[:, -shared:] - longer.daily_inputs[:, -shared:]).max() < 1e-13)

    @cached_property
    def forwards(self) -> Floats:
        """After each day's dividends."""
        return self.schedule.forwards(self.timeline)[1]

    def discount(self, day: int) -> float:
        return math.exp(-self.schedule.rate * self.timeline.years[day])

    def families(self, reach: float, most: int | None = None) -> Iterator[Family]:
        """Values scale with the strike, but strikes more than `reach` apart are cheaper on their own.

        A cash dividend does not scale. Then each strike needs its own induction, or else the value is
        interpolated in the dividend over the strike, from `most` of them and more for a wide range.
        """
        strikes, has_cash = self.batch.strike, self.schedule.has_cash
        for sign in np.unique(self.batch.sign):
            members = np.flatnonzero(self.batch.sign == sign)
            members = members[np.argsort(strikes[members], kind="stable")]
            for run in np.split(members, 1 + np.flatnonzero(np.diff(np.log(strikes[members])) > reach)):
                if has_cash:
                    yield from _cash_families(sign, strikes[run], run, most)
                else:
                    yield Family(sign, self.schedule.spot, run, self.schedule.spot / strikes[run])

    def tasks(self, layout: Layout, most: int | None = None) -> Iterator[Task]:
        schedule = self.schedule
        for family in self.families(layout.down + layout.up, most):
            kinds = [(schedule.is_early(family.sign), True), (False, True), (False, not schedule.has_cash)]
            for kind in dict.fromkeys(kinds[: self.layers]):
                layers = [k for k in range(self.layers) if kinds[k] == kind]
                yield Task(Variant(family.sign, family.strike, *kind), family, layers)

    def claim(self, layout: Layout, variant: Variant) -> Claim:
        sign, strike, early, cash = variant
        return self.schedule.claim(layout.timeline, sign, strike, early=early, cash=cash)

    def bounds(self, layout: Layout, family: Family) -> tuple[float, float]:
        """The log ratios between which paths from the family's ratios stay."""
        low, high = math.log(family.ratios.min()) - layout.down, math.log(family.ratios.max()) + layout.up
        # Beyond the grid the time value is lost, so an edge keeps clear of the strike, where that is largest.
        strike = math.log(family.strike / self.schedule.spot)
        low = min(low, max(strike - 0.75 * layout.down, low - 0.6 * layout.down))
        high = max(high, min(strike + 0.75 * layout.up, high + 0.6 * layout.up))
        if not self.schedule.has_cash or low < -30:
            return low, high
        # Cash dividends leave a low price lower still, and a high one higher, against the forward.
        kept = float((1 - self.schedule.drops()[0]).prod())
        lowered = math.log(max(1 + math.expm1(low) / kept, math.exp(low - 3)))
        return min(low, lowered), high - math.log(kept)

    def add(self, result: Floats, task: Task, holding: Floats, first: int, spacing: float) -> None:
        """Adds a task's share to the result, from today's values on its nodes."""
        family = task.family
        estimates = _read(holding, first, spacing, family.ratios) * (family.weights / family.ratios)
        unit = self.schedule.ex_spot if task.variant.cash else self.schedule.spot
        for layer in task.layers:
            result[layer][:, family.members] += estimates / unit ** np.arange(3)[:, None]

    def frontiers(self, level: int) -> Iterator[tuple[int, Frontier]]:
        """On grids around the boundary, wherever the spot is."""
        layout, schedule = self.layout(level), self.schedule
        grid, (steps,) = self.grid_for(layout, [self.tables(level, range(self.days), 1.0)])
        forwards, variances = schedule.forwards(layout.timeline)[0], self.transitions.shown(level, self.days)
        reach = max(layout.down, layout.up)
        for sign, strike, members, *_ in self.families(math.inf):
            # Close to the expiry the boundary tends to where interest and the yield balance.
            payout = schedule.rate - schedule.carry
            balance = np.clip(schedule.rate / payout, 0.02, 50) if schedule.rate * payout > 1e-12 else 1.0
            marks = strike * np.outer([1.0, balance], 1 / forwards)
            low, high = self.bounds(
                layout._replace(down=reach, up=reach), Family(sign, strike, members, marks)
            )
            claim = self.claim(layout, Variant(sign, strike, schedule.is_early(sign), True))
            stretch = Stretch(claim, *span(layout.spacing, low - reach / 2, high + reach / 2), steps)
            (found,) = _engine.solve_grid(grid, [stretch], True, 1)
            regions = found.regions.reshape(len(forwards), -1, 2)
            # Near the grid's edges, holding is undervalued.
            regions[(regions[..., 1] < math.exp(low)) | (regions[..., 0] > math.exp(high))] = np.nan
            regions[regions < math.exp(low)], regions[regions > math.exp(high)] = 0, np.inf
            for k in members:
                prices = schedule.prices(layout.timeline, sign, regions) * self.batch.strike[k] / strike
                yield k, Frontier(schedule.allowed(self.timeline), self.timeline.days, variances, prices)


def span(spacing: float, low: float, high: float) -> tuple[int, int]:
    """The first node and the number of nodes that hold these log ratios."""
    first = math.floor(low / spacing) - len(_NEAR)
    return first, math.ceil(high / spacing) + len(_NEAR) - first


def _cash_families(sign: float, strikes: Floats, members: Ints, most: int | None) -> Iterator[Family]:
    distinct = np.unique(strikes)
    count = math.inf if most is None else most + math.ceil(most * math.log(strikes[-1] / strikes[0]))
    # An interpolated induction is wider, so it must save half of them.
    if 2 * count > len(distinct):
        for strike in distinct:
            own = members[strikes == strike]
            yield Family(sign, strike, own, np.ones(len(own)))
        return
    # Chebyshev points in the log strike.
    ends, logs = np.log(distinct[[0, -1]]), np.log(strikes)
    nodes = ends.mean() + (ends[1] - ends[0]) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    for k, node in enumerate(nodes):
        others = np.delete(nodes, k)[:, None]
        weights = ((logs - others) / (node - others)).prod(axis=0)
        yield Family(sign, math.exp(node), members, math.exp(node) / strikes, weights)


def _read(values: Floats, first: int, spacing: float, ratios: Floats) -> Floats:
    """The value at each ratio, and its first two derivatives in a factor on that ratio."""
    cells = np.floor(np.log(ratios) / spacing)
    nodes = np.expm1(_NEAR * spacing) / spacing
    within = ratios / np.exp(cells * spacing)
    # Newton's divided differences, and Horner's rule for the polynomial with its derivatives.
    differences = values[cells.astype(int) - first + _NEAR[:, None]]
    for k in range(1, len(nodes)):
        differences[k:] = (differences[k:] - differences[k - 1 : -1]) / (nodes[k:] - nodes[:-k])[:, None]
    value, slope, curvature = np.zeros((3, len(ratios)))
    for node, term in zip(nodes[::-1], differences[::-1], strict=True):
        gap = (within - 1) / spacing - node
        value, slope, curvature = value * gap + term, slope * gap + value, curvature * gap + 2 * slope
    return np.array([value, slope * within / spacing, curvature * (within / spacing) ** 2])
