"""The lattice of a daily model. Expiries share one induction where their last days look alike.

With the same interest and carry each day, an option with n days left has the value that a longer one
will have n days before its expiry. So the longest expiry *leads*, and each one that *follows* takes a
layer from it a few days from today. It covers those days on a finer grid of its own, because errors
near the exercise boundary have no time left to average out. Vega and theta follow in the same way.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.concurrency import cached_property
from pymodels.data.timeline import Timeline
from pymodels.pricing.methods.exercise.grids import (
    REFINEMENT,
    WIDEST_SPACING,
    Grid,
    Layer,
    Layout,
    Stretch,
    Table,
)
from pymodels.pricing.methods.exercise.induction import Induction, Task, Variant, span
from pymodels.pricing.methods.exercise.transitions import Day, Transitions

_FINE_DAYS = 8
#: An expiry this many times shorter than the leader would find its grid too coarse.
_SHORTEST = 10


@dataclass(frozen=True, eq=False)
class DailyInduction(Induction):
    transitions: Transitions
    #: Those whose pilot sizes the grid. On one grid, the errors of scenarios cancel.
    sizing: Transitions
    #: Today's state.
    state: float

    tolerance, budget = 1e-5, 5e7

    @property
    def timeline(self) -> Timeline:
        return self.schedule.line

    @property
    def days(self) -> int:
        return self.timeline.count

    @property
    def fine_days(self) -> int:
        return min(self.days, _FINE_DAYS)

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

    def tables(self, level: int, days: range, scale: float) -> list[Table]:
        """One for each of these days. Days alike give the same object."""
        laws = list(zip(self.transitions.periods(self.days), self.timeline.steps, strict=True))[
            days.start : days.stop
        ]
        states, made = self.sizing.states(level), {}
        for period, step in set(laws):
            rows = states if period else np.array([self.state])
            made[period, step] = self.transitions.table(
                Day(period, step, scale), rows, states, level, self.days
            )
        return [made[law] for law in laws]

    def grid(self, layout: Layout) -> tuple[Grid, list[int]]:
        grid, (steps,) = self.grid_for(layout, [self.tables(layout.level, range(self.days), 1.0)])
        return grid, steps

    def grid_for(self, layout: Layout, stretches: Sequence[list[Table]]) -> tuple[Grid, list[list[int]]]:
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

    def follows(self, leader: Self) -> bool:
        if self.transitions is not leader.transitions or self.days * _SHORTEST < leader.days:
            return False
        shared = self.days - self.fine_days
        if not shared:
            return self.days == leader.days
        return bool(np.abs(self.daily_inputs[:, -shared:] - leader.daily_inputs[:, -shared:]).max() < 1e-13)

    @cached_property
    def forwards(self) -> Floats:
        """After each day's dividends."""
        return self.schedule.forwards(self.timeline)[1]

    def discount(self, day: int) -> float:
        return math.exp(-self.schedule.rate * self.timeline.years[day])

    @classmethod
    def solve(cls, inductions: Sequence[Self], level: int, scale: float = 1.0) -> list[Floats]:
        groups: dict[Self, list[Self]] = {}
        for one in sorted(inductions, key=lambda one: -one.days):
            groups.setdefault(next((leader for leader in groups if one.follows(leader)), one), []).append(one)
        results = {one: np.zeros((one.layers, 3, len(one.batch))) for one in inductions}
        for leader, group in groups.items():
            layouts = {one: one.layout(level) for one in group}
            parts = [
                _Part(one, task, layouts[one]) for one in group for task in one.tasks(layouts[one], 2 + level)
            ]
            ends = _shared_days(leader, parts, scale) if leader.days > _FINE_DAYS else [None] * len(parts)
            _own_days(leader, parts, ends, scale, results)
        return [results[one] for one in inductions]

    def shown(self, layout: Layout, sign: float, regions: Floats) -> tuple[Floats, Floats]:
        return self.transitions.shown(layout.level, self.days), regions


class _Part(NamedTuple):
    induction: DailyInduction
    task: Task
    layout: Layout


def _shared_days(leader: DailyInduction, parts: Sequence[_Part], scale: float) -> list[Layer]:
    """The layer at the end of each part's fine days, from one induction for each variant."""
    layout = parts[0].layout
    dates, shifts, bounds = [], [], []
    users: dict[Variant, list[int]] = {}
    for k, (one, task, own) in enumerate(parts):
        dates.append(leader.days - one.days + _FINE_DAYS)
        # The leader's log ratio at the same price is higher by the shift.
        shifts.append(math.log(one.forwards[_FINE_DAYS] / leader.forwards[dates[k]]))
        bounds.append(np.add(one.bounds(own, task.family), shifts[k]))
        users.setdefault(task.variant, []).append(k)
    tables = leader.tables(layout.level, range(_FINE_DAYS, leader.days), scale)
    grid, (steps,) = leader.grid_for(layout, [tables])
    stretches = []
    for variant, members in users.items():
        keep, reached = sorted({dates[k] for k in members}), np.array([bounds[k] for k in members])
        nodes, claim = span(layout.spacing, reached.min(), reached.max()), leader.claim(layout, variant)
        stretches.append(Stretch(claim, *nodes, steps[keep[0] - _FINE_DAYS :], keep[0], keep=keep))
    layers, solved = {}, _engine.solve_grid(grid, stretches, False, leader.threads)
    for members, stretch, found in zip(users.values(), stretches, solved, strict=True):
        kept = dict(zip(stretch.keep, found.holding.reshape(len(stretch.keep), -1), strict=True))
        for k in members:
            values = kept[dates[k]] * (parts[k].induction.discount(_FINE_DAYS) / leader.discount(dates[k]))
            lowest = stretch.first * layout.spacing - shifts[k]
            layers[k] = Layer(lowest, layout.spacing, stretch.nodes, values)
    return [layers[k] for k in range(len(parts))]


def _own_days(
    leader: DailyInduction,
    parts: Sequence[_Part],
    ends: Sequence[Layer | None],
    scale: float,
    results: Mapping[Any, Floats],
) -> None:
    """Takes each part from its layer to today, and adds it to its induction's result."""
    level, days = parts[0].layout.level, leader.fine_days
    group = dict.fromkeys(part.induction for part in parts)
    layouts = {one: one.layout(level, days) for one in group}
    grid, steps = leader.grid_for(layouts[leader], [one.tables(level, range(days), scale) for one in group])
    steps_of, stretches = dict(zip(group, steps, strict=True)), []
    for (one, task, _), end in zip(parts, ends, strict=True):
        nodes = span(grid.spacing, *one.bounds(layouts[one], task.family))
        stretches.append(Stretch(one.claim(layouts[one], task.variant), *nodes, steps_of[one], end=end))
    solved = _engine.solve_grid(grid, stretches, False, leader.threads)
    for (one, task, _), stretch, found in zip(parts, stretches, solved, strict=True):
        one.add(results[one], task, found.holding, stretch.first, grid.spacing)
