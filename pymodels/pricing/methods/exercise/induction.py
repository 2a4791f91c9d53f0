"""The contracts of one expiry on the lattice, at any level of refinement."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import (
    Frontier,
)
from pymodels.pricing.methods.exercise import grids
from pymodels.pricing.methods.exercise.grids import Grid, Layout
from pymodels.pricing.methods.exercise.projection import Projection
from pymodels.pricing.methods.exercise.transitions import Transitions
from pymodels.pricing.schedule import Claim, Schedule
from pymodels.runtime.dynamics import Dynamics

#: Exercise every dt, not at any time, moves the boundary by this many standard deviations of a step
#: (Broadie, Glasserman and Kou's correction: -zeta(1/2) / sqrt(2 pi)).
BOUNDARY_SHIFT = 0.5826
_NEAR = np.arange(-2, 4)
_CLAIMS_AT_ONCE = 64


class Placed(NamedTuple):
    """A claim, and the nodes of the grid that it is solved on."""

    claim: Claim
    first: int
    nodes: int


@dataclass(frozen=True)
class Induction:
    dynamics: Dynamics
    schedule: Schedule
    #: The contracts, of which the signs and strikes are used.
    batch: Batch
    threads: int
    #: For a daily model: its transitions, and those whose pilot sizes the grid.
    transitions: Transitions | None
    sizing: Transitions | None
    #: The volatility is constant and exercise continuous, so the levels must be extrapolated.
    continuous: bool

    @property
    def is_projected(self) -> bool:
        return isinstance(self.transitions, Projection)

    @property
    def volatility(self) -> float:
        return self.dynamics.annual_volatility or math.nan

    def layout(self, level: int) -> Layout:
        if self.sizing is None:
            return grids.brownian_layout(self.volatility, self.schedule, self.continuous, level)
        return grids.daily_layout(self.sizing, self.schedule, level)

    def _grid(self, layout: Layout, scale: float = 1.0) -> Grid:
        if self.transitions is None:
            return grids.brownian_grid(self.volatility, self.schedule, layout)
        return grids.daily_grid(self.transitions, layout, scale)

    def _families(self, reach: float) -> Iterator[tuple[float, float, Ints]]:
        """A sign, a strike, and the contracts that one induction for that strike serves.

        Values scale with the strike, unless there is cash. Strikes far apart are cheaper on their own.
        """
        for sign in np.unique(self.batch.sign):
            members = np.flatnonzero(self.batch.sign == sign)
            members = members[np.argsort(self.batch.strike[members], kind="stable")]
            gaps = np.diff(np.log(self.batch.strike[members]))
            for family in np.split(
                members, 1 + np.flatnonzero(gaps > (0 if self.schedule.has_cash else reach))
            ):
                yield (
                    sign,
                    self.batch.strike[family[0]] if self.schedule.has_cash else self.schedule.spot,
                    family,
                )

    def solve(self, level: int, scale: float = 1.0) -> Floats:
        """By layer, order of derivative and contract.

        The layers are holding, the European and, if projected, the European with fractions for cash.
        """
        layout, schedule = self.layout(level), self.schedule
        grid, families = self._grid(layout, scale), list(self._families(layout.down + layout.up))
        result = np.empty((2 + self.is_projected, 3, len(self.batch)))
        for start in range(0, len(families), _CLAIMS_AT_ONCE):
            claims, uses = [], []
            for sign, strike, family in families[start : start + _CLAIMS_AT_ONCE]:
                ratios = strike / self.batch.strike[family]
                span = _span(layout, math.log(ratios.min()) - layout.down, math.log(ratios.max()) + layout.up)
                kinds = [(schedule.is_early(sign), True), (False, True), (False, not schedule.has_cash)][
                    : len(result)
                ]
                for early, cash in dict.fromkeys(kinds):
                    claims.append(
                        Placed(schedule.claim(layout.timeline, sign, strike, early=early, cash=cash), *span)
                    )
                    uses.append(
                        ([k for k, kind in enumerate(kinds) if kind == (early, cash)], family, ratios)
                    )
            solved = _engine.solve_grid(grid, claims, False, self.threads)
            for found, placed, (layers, family, ratios) in zip(solved, claims, uses, strict=True):
                estimates = (
                    _read(found.holding, placed.first, layout.spacing, ratios)
                    / ratios
                    / schedule.spot ** np.arange(3)[:, None]
                )
                for layer in layers:
                    result[layer][:, family] = estimates
        return result

    def frontiers(self, level: int) -> Iterator[tuple[int, Frontier]]:
        """On grids around the boundary, wherever the spot is."""
        layout, schedule = self.layout(level), self.schedule
        grid, forwards = self._grid(layout), schedule.forwards(layout.timeline)[0]
        reach = max(layout.down, layout.up)
        for sign, strike, family in self._families(math.inf):
            # Close to the expiry the boundary tends to where interest and the yield balance.
            payout = schedule.rate - schedule.carry
            balance = np.clip(schedule.rate / payout, 0.02, 50) if schedule.rate * payout > 1e-12 else 1.0
            marks = np.log(strike * np.outer([1.0, balance], 1 / forwards))
            low, high = marks.min() - reach, marks.max() + reach
            claim = schedule.claim(layout.timeline, sign, strike, early=schedule.is_early(sign))
            span = _span(layout, low - reach / 2, high + reach / 2)
            (found,) = _engine.solve_grid(grid, [Placed(claim, *span)], True, 1)
            regions = found.regions.reshape(len(forwards), -1, 2)
            # Near the grid's edges, holding is undervalued.
            regions[(regions[..., 1] < math.exp(low)) | (regions[..., 0] > math.exp(high))] = np.nan
            regions[regions < math.exp(low)], regions[regions > math.exp(high)] = 0, np.inf
            if self.continuous and schedule.waiting_costs(sign):
                shift = np.exp(self.boundary_shift(layout) * (layout.timeline.times < 1))[:, None]
                regions[..., 0] *= shift
                regions[..., 1] /= shift
                regions[regions[..., 0] > regions[..., 1]] = np.nan
            for k in family:
                prices = schedule.prices(layout.timeline, sign, regions) * self.batch.strike[k] / strike
                yield k, Frontier(schedule, layout.timeline, self._shown_variances(layout), prices)

    def boundary_shift(self, layout: Layout) -> float:
        return (
            BOUNDARY_SHIFT
            * self.volatility
            * math.sqrt(self.schedule.years * np.diff(layout.timeline.times).max())
        )

    def _shown_variances(self, layout: Layout) -> Floats:
        shown = np.tile(layout.variances, (len(layout.timeline.times), 1))
        if self.transitions is None:
            return shown * self.volatility**2 / self.batch.clock.days_per_year
        _, low, _, high, _ = self.transitions.extent.log_variances
        today = math.log(self.dynamics.variance)
        first, last = np.searchsorted(np.log(layout.variances), [min(low, today), max(high, today)])
        shown[:, : max(first - 1, 0)] = shown[:, last + 1 :] = shown[0] = np.nan
        shown[0, 0] = self.dynamics.variance
        return shown


def _span(layout: Layout, low: float, high: float) -> tuple[int, int]:
    first = math.floor(low / layout.spacing) - len(_NEAR)
    return first, math.ceil(high / layout.spacing) + len(_NEAR) - first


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
