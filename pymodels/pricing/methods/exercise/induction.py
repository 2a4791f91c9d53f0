"""The contracts of one expiry on the lattice, at any level of refinement."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pymodels import _engine
from pymodels.arguments import Flags, Floats, Ints
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import Frontier
from pymodels.pricing.methods.exercise.grids import Grid, Layout, Stretch
from pymodels.pricing.schedule import Claim, Schedule

_NEAR = np.arange(-2, 4)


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

    #: The default tolerance as a share of the spot, and the nodes past which refinement would take seconds.
    tolerance: ClassVar[float]
    budget: ClassVar[float]

    @property
    def extrapolates(self) -> bool:
        """Whether the error is of first order, so that each estimate takes two levels."""
        return False

    def layout(self, level: int) -> Layout:
        raise NotImplementedError

    def grid(self, layout: Layout) -> tuple[Grid, list[int]]:
        """The grid for the whole life, and the table of each step."""
        raise NotImplementedError

    @classmethod
    def solve(cls, inductions: Sequence[Self], level: int, scale: float = 1.0) -> list[Floats]:
        """The result of each, with every return times `scale`."""
        raise NotImplementedError

    def exercised_today(self, level: int, holding: Floats) -> Flags | None:
        """Given the finest level's holding, where that takes more than a comparison with the payoff."""
        return None

    def shown(self, layout: Layout, sign: float, regions: Floats) -> tuple[Floats, Floats]:
        """The daily variances by step and row, NaN where unwanted, and the regions to report."""
        raise NotImplementedError

    def days_to(self, layout: Layout) -> Floats:
        """The trading days to each step's end."""
        return layout.timeline.days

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
        (grid, steps), forwards = self.grid(layout), schedule.forwards(layout.timeline)[0]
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
            variances, regions = self.shown(layout, sign, regions)
            for k in members:
                prices = schedule.prices(layout.timeline, sign, regions) * self.batch.strike[k] / strike
                yield k, Frontier(schedule, layout.timeline, self.days_to(layout), variances, prices)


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
