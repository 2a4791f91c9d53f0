"""Grids for the lattice, each level finer and wider than the last."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.pricing.methods.exercise.transitions import Table, Transitions, normal_table
from pymodels.pricing.schedule import Schedule, Timeline

#: From one level to the next, spacings shrink by this.
REFINEMENT = 1.5
#: Continuous exercise starts from this many steps, and each level doubles them.
_FIRST_STEPS = 32
#: The engine's polynomials in the price need log spacings below this.
_WIDEST_SPACING = 0.1


@dataclass(frozen=True)
class Grid:
    """The engine's `Grid`."""

    spacing: float
    resolution: float
    variances: Floats
    tables: list[Table]
    steps: list[int]


class Layout(NamedTuple):
    """A grid's size, which is cheap to know, and what it takes to build the rest."""

    timeline: Timeline
    spacing: float
    variances: Floats
    #: How far below and above its start the log of the price over its forward is followed.
    down: float
    up: float
    level: int

    def widened(self, schedule: Schedule) -> "Layout":
        """Cash dividends leave a low price lower still, and a high one higher, against the forward."""
        if not schedule.has_cash or self.down > 30:
            return self
        kept = float((1 - schedule.drops()[0]).prod())
        lowest = max(1 + math.expm1(-self.down) / kept, math.exp(-self.down - 3))
        return self._replace(down=-math.log(lowest), up=self.up - math.log(kept))

    @property
    def nodes(self) -> float:
        return (self.down + self.up) / self.spacing * len(self.variances) * (len(self.timeline.times) - 1)


def is_continuous(schedule: Schedule, signs: Floats) -> bool:
    """Whether, at a constant volatility, any moment may be the one to exercise."""
    return schedule.exercise == "american" and any(map(schedule.waiting_costs, set(signs)))


def brownian_layout(vol: float, schedule: Schedule, continuous: bool, level: int) -> Layout:
    """For a constant volatility. Every dividend and exercise date is a step's end."""
    total = vol * math.sqrt(schedule.years)
    events = np.unique(np.round([0.0, 1.0, *schedule.moments[:, 1], *schedule.dates[:, 1]], 9))
    lengths, fewest = np.diff(events), max(2, 25 * total**2)
    if continuous:
        first = max(_FIRST_STEPS, 2 ** math.ceil(math.log2(4 * fewest)))
        counts = np.ceil(lengths * first - 0.1).clip(1).astype(int) * 2**level
        spacing = total / math.sqrt(first * 2**level) / 1.25
    else:
        counts = np.ceil(lengths * fewest - 0.1).clip(1).astype(int)
        shortest = np.clip(min(lengths[0], np.median(lengths)), 1e-4, 1 / 64)
        spacing = min(total * math.sqrt(shortest), _WIDEST_SPACING) / REFINEMENT**level
    times = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), events)
    reach = total * (5 + 0.1 * level + total / 2)
    return Layout(Timeline(times), spacing, np.ones(1), reach, reach, level).widened(schedule)


def brownian_grid(vol: float, schedule: Schedule, layout: Layout) -> Grid:
    lengths = np.diff(layout.timeline.times)
    _, first, steps = np.unique(np.round(lengths, 13), return_index=True, return_inverse=True)
    tables = [normal_table(vol * math.sqrt(schedule.years * lengths[k]), layout.spacing) for k in first]
    return Grid(layout.spacing, math.inf, layout.variances, tables, steps.tolist())


def daily_layout(transitions: Transitions, schedule: Schedule, level: int) -> Layout:
    """For a daily model, around where a pilot simulation went."""
    extent, fineness = transitions.extent, REFINEMENT**level
    spacing = min(0.55 * math.sqrt(extent.daily * extent.total), _WIDEST_SPACING) / fineness
    down, up = (max(far, 3.5 * extent.total) * (0.85 + 0.1 * level) for far in (extent.down, extent.up))
    lowest, _, middle, _, highest = extent.log_variances
    if highest - lowest < 1e-9:
        variances = np.exp([middle])
    else:
        # The pilot's few paths leave the long upper tail unseen. Rows spread out as they get unlikely.
        lowest -= 0.1 + (middle - lowest) * (0.25 + 0.05 * level)
        highest += 0.1 + (highest - middle) * (0.25 + 0.1 * level)
        highest = min(highest, max(math.log(0.1 * fineness), middle + 1))
        ends = np.arcsinh((np.array([lowest, highest]) - middle) / 2)
        cells = math.ceil(max((ends[1] - ends[0]) * 2 / 0.42, 4) * fineness)
        variances = np.exp(middle + 2 * np.sinh(np.linspace(ends[0], ends[1], cells + 1)))
    return Layout(Timeline.even(round(schedule.days), True), spacing, variances, down, up, level).widened(
        schedule
    )


def daily_grid(transitions: Transitions, layout: Layout, scale: float = 1.0) -> Grid:
    """`scale` multiplies every return."""
    fineness = REFINEMENT**layout.level
    tables, steps = transitions.tables(layout.variances, len(layout.timeline.times) - 1, fineness, scale)
    return Grid(layout.spacing, 0.9 + 0.3 * fineness, layout.variances, tables, steps)
