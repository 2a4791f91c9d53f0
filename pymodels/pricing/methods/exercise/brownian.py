"""The lattice at a constant volatility, where time is continuous and the grid has one row."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pymodels import _engine
from pymodels.arguments import Flags, Floats
from pymodels.pricing.methods.exercise.grids import REFINEMENT, WIDEST_SPACING, Grid, Layout, Stretch, Table
from pymodels.pricing.methods.exercise.induction import Induction, span
from pymodels.pricing.schedule import Schedule

#: Exercise every dt, not at any time, moves the boundary by this many standard deviations of a step
#: (Broadie, Glasserman and Kou's correction: -zeta(1/2) / sqrt(2 pi)).
_BOUNDARY_SHIFT = 0.5826
#: Continuous exercise starts from this many steps, and each level doubles them.
_FIRST_STEPS = 32
_CLAIMS_AT_ONCE = 64


def is_continuous(schedule: Schedule, signs: Floats) -> bool:
    """Whether any moment may be the one to exercise."""
    return schedule.exercise == "american" and any(map(schedule.waiting_costs, set(signs)))


@dataclass(frozen=True, eq=False)
class BrownianInduction(Induction):
    volatility: float
    continuous: bool

    tolerance, budget = 5e-7, 2e8

    @property
    def extrapolates(self) -> bool:
        return self.continuous

    def layout(self, level: int) -> Layout:
        """Every dividend, event and exercise date is a step's end."""
        schedule = self.schedule
        total = self.volatility * math.sqrt(schedule.years)
        opens = [one.opens / schedule.years for one in schedule.line.dividends if self.continuous]
        marks = np.array([0.0, 1.0, *schedule.marks, *opens])
        marks = marks[np.unique(marks.round(9), return_index=True)[1]]
        lengths, fewest = np.diff(marks), max(2, 25 * total**2)
        if self.continuous:
            first = max(_FIRST_STEPS, 2 ** math.ceil(math.log2(4 * fewest)))
            counts = np.ceil(lengths * first - 0.1).clip(1).astype(int) * 2**level
            spacing = total / math.sqrt(first * 2**level) / 1.25
        else:
            counts = np.ceil(lengths * fewest - 0.1).clip(1).astype(int)
            shortest = np.clip(min(lengths[0], np.median(lengths)), 1e-4, 1 / 64)
            spacing = min(total * math.sqrt(shortest), WIDEST_SPACING) / REFINEMENT**level
        times = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), marks)
        whole = math.sqrt(total**2 + schedule.event_variance)
        reach = whole * (5 + 0.1 * level + whole / 2)
        return Layout(schedule.line.by_years(times), spacing, 1, reach, reach, level)

    def grid(self, layout: Layout) -> tuple[Grid, list[int]]:
        whole = self.volatility**2 * self.schedule.years
        variances = whole * np.diff(layout.timeline.times) + layout.timeline.event_variances
        _, first, steps = np.unique(np.round(variances / whole, 13), return_index=True, return_inverse=True)
        tables = [_normal_table(math.sqrt(variance), layout.spacing) for variance in variances[first]]
        return Grid(layout.spacing, np.ones(1), tables), steps.tolist()

    @classmethod
    def solve(cls, inductions: Sequence[Self], level: int, scale: float = 1.0) -> list[Floats]:
        return [cls._solve(one, one.layout(level)) for one in inductions]

    def _solve(self, layout: Layout) -> Floats:
        (grid, steps), result = self.grid(layout), np.zeros((self.layers, 3, len(self.batch)))
        waiting = self.tasks(layout)
        while tasks := list(itertools.islice(waiting, _CLAIMS_AT_ONCE)):
            stretches = [
                Stretch(
                    self.claim(layout, task.variant),
                    *span(layout.spacing, *self.bounds(layout, task.family)),
                    steps,
                )
                for task in tasks
            ]
            solved = _engine.solve_grid(grid, stretches, False, self.threads)
            for task, stretch, found in zip(tasks, stretches, solved, strict=True):
                self.add(result, task, found.holding, stretch.first, layout.spacing)
        return result

    def exercised_today(self, level: int, holding: Floats) -> Flags | None:
        """Where the spot is past the boundary of continuous exercise."""
        if not self.continuous:
            return None
        batch = self.batch
        # Before a dividend that is due at once, there is no boundary that later chances could move.
        is_gradual = np.array([self.schedule.waiting_costs(sign) for sign in batch.sign])
        is_gradual &= all(one.years > 0 for one in self.schedule.line.dividends)
        move = -batch.sign * self.schedule.spot * self._boundary_shift(self.layout(level)) * is_gradual
        moved = holding[0] + move * (holding[1] + move * holding[2] / 2)
        pays = batch.intrinsic > np.maximum(holding[0], 0)
        return np.asarray(pays & (batch.intrinsic + batch.sign * move > moved))

    def shown(self, layout: Layout, sign: float, regions: Floats) -> tuple[Floats, Floats]:
        times = layout.timeline.times[:, None]
        if self.continuous and self.schedule.waiting_costs(sign):
            shift = np.exp(self._boundary_shift(layout) * (times < 1))
            regions = regions * np.stack([shift, 1 / shift], axis=-1)
            regions[regions[..., 0] > regions[..., 1]] = np.nan
        return np.full_like(times, self.volatility**2 / self.batch.clock.days_per_year), regions

    def days_to(self, layout: Layout) -> Floats:
        return layout.timeline.times * self.schedule.line.end.days

    def _boundary_shift(self, layout: Layout) -> float:
        longest = self.schedule.years * np.diff(layout.timeline.times).max()
        return _BOUNDARY_SHIFT * self.volatility * math.sqrt(longest)


def _normal_table(deviation: float, spacing: float) -> Table:
    """Outcomes on the grid's own nodes, where they are close enough: then nothing is interpolated."""
    step = spacing / math.ceil(1.2 * spacing / deviation)
    half = math.ceil((7.5 + deviation) * deviation / step)
    returns = np.linspace(-half * step, half * step, 2 * half + 1)[None]
    return Table.of(np.exp(-((returns / deviation + deviation / 2) ** 2) / 2), returns, np.ones(1))
