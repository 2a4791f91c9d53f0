"""Solves several expiries at once. They share one induction where their last days look alike.

With the same interest and carry each day, an option with n days left has the value that a longer one
will have n days before its expiry. So each shorter expiry takes a layer from the longest, a few days
from today. It covers those days on a finer grid of its own, because errors near the exercise boundary
have no time left to average out. Vega and theta share it in the same way.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.pricing.methods.exercise.grids import (
    Layer,
    Layout,
    Stretch,
)
from pymodels.pricing.methods.exercise.induction import FINE_DAYS, Induction, Task, Variant, span


def solve_together(inductions: Sequence[Induction], level: int, scale: float) -> list[Floats]:
    """The result of each, with every return times `scale`."""
    groups: dict[Induction, list[Induction]] = {}
    for one in sorted(inductions, key=lambda one: -one.days):
        groups.setdefault(next((longest for longest in groups if one.follows(longest)), one), []).append(one)
    results = {one: np.zeros((one.layers, 3, len(one.batch))) for one in inductions}
    for longest, group in groups.items():
        layouts = {one: one.layout(level) for one in group}
        parts = [
            _Part(one, task, layouts[one]) for one in group for task in one.tasks(layouts[one], 2 + level)
        ]
        ends = _shared_days(longest, parts, scale) if longest.days > FINE_DAYS else [None] * len(parts)
        _own_days(longest, parts, ends, scale, results)
    return [results[one] for one in inductions]


class _Part(NamedTuple):
    induction: Induction
    task: Task
    layout: Layout


def _shared_days(longest: Induction, parts: Sequence[_Part], scale: float) -> list[Layer]:
    """The layer at the end of each part's fine days, from one induction for each variant."""
    layout = parts[0].layout
    dates, shifts, bounds = [], [], []
    users: dict[Variant, list[int]] = {}
    for k, (one, task, own) in enumerate(parts):
        dates.append(longest.days - one.days + FINE_DAYS)
        # The longest's log ratio at the same price is higher by the shift.
        shifts.append(math.log(one.forwards[FINE_DAYS] / longest.forwards[dates[k]]))
        bounds.append(np.add(one.bounds(own, task.family), shifts[k]))
        users.setdefault(task.variant, []).append(k)
    tables = longest.tables(layout.level, range(FINE_DAYS, longest.days), scale)
    grid, (steps,) = longest.grid_for(layout, [tables])
    stretches = []
    for variant, members in users.items():
        keep, reached = sorted({dates[k] for k in members}), np.array([bounds[k] for k in members])
        nodes, claim = span(layout.spacing, reached.min(), reached.max()), longest.claim(layout, variant)
        stretches.append(Stretch(claim, *nodes, steps[keep[0] - FINE_DAYS :], keep[0], keep=keep))
    layers, solved = {}, _engine.solve_grid(grid, stretches, False, longest.threads)
    for members, stretch, found in zip(users.values(), stretches, solved, strict=True):
        kept = dict(zip(stretch.keep, found.holding.reshape(len(stretch.keep), -1), strict=True))
        for k in members:
            values = kept[dates[k]] * (parts[k].induction.discount(FINE_DAYS) / longest.discount(dates[k]))
            lowest = stretch.first * layout.spacing - shifts[k]
            layers[k] = Layer(lowest, layout.spacing, stretch.nodes, values)
    return [layers[k] for k in range(len(parts))]


def _own_days(
    longest: Induction,
    parts: Sequence[_Part],
    ends: Sequence[Layer | None],
    scale: float,
    results: Mapping[Any, Floats],
) -> None:
    """Takes each part from its layer to today, and adds it to its induction's result."""
    level, days = parts[0].layout.level, longest.fine_days
    group = dict.fromkeys(part.induction for part in parts)
    layouts = {one: one.layout(level, days) for one in group}
    grid, steps = longest.grid_for(layouts[longest], [one.tables(level, range(days), scale) for one in group])
    steps_of, stretches = dict(zip(group, steps, strict=True)), []
    for (one, task, _), end in zip(parts, ends, strict=True):
        nodes = span(grid.spacing, *one.bounds(layouts[one], task.family))
        stretches.append(Stretch(one.claim(layouts[one], task.variant), *nodes, steps_of[one], end=end))
    solved = _engine.solve_grid(grid, stretches, False, longest.threads)
    for (one, task, _), stretch, found in zip(parts, stretches, solved, strict=True):
        one.add(results[one], task, found.holding, stretch.first, grid.spacing)
