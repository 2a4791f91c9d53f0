"""The contracts of one expiry on the lattice, at any level of refinement."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints
from pymodels.pricing.exercise import grids
from pymodels.pricing.exercise.base import Frontier
from pymodels.pricing.exercise.grids import Grid, Layout
from pymodels.pricing.exercise.laws import Law
from pymodels.pricing.exercise.projection import Projection
from pymodels.pricing.lives import Claim, Life
from pymodels.pricing.terms import Terms
from pymodels.process import Process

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
    process: Process
    life: Life
    #: The contracts, of which the signs and strikes are used.
    terms: Terms
    threads: int
    #: For a daily model: its law, and the law whose pilot sizes the grid.
    law: Law | None
    sizing: Law | None
    #: The volatility is constant and exercise continuous, so the levels must be extrapolated.
    continuous: bool

    @property
    def is_projected(self) -> bool:
        return isinstance(self.law, Projection)

    @property
    def volatility(self) -> float:
        return self.process._annual_volatility or math.nan

    def layout(self, level: int) -> Layout:
        if self.sizing is None:
            return grids.brownian_layout(self.volatility, self.life, self.continuous, level)
        return grids.daily_layout(self.sizing, self.life, level)

    def _grid(self, layout: Layout, scale: float = 1.0) -> Grid:
        if self.law is None:
            return grids.brownian_grid(self.volatility, self.life, layout)
        return grids.daily_grid(self.law, layout, scale)

    def _families(self, reach: float) -> Iterator[tuple[float, float, Ints]]:
        """A sign, a strike, and the contracts that one induction for that strike serves.

        Values scale with the strike, unless there is cash. Strikes far apart are cheaper on their own.
        """
        for sign in np.unique(self.terms.sign):
            members = np.flatnonzero(self.terms.sign == sign)
            members = members[np.argsort(self.terms.strike[members], kind="stable")]
            gaps = np.diff(np.log(self.terms.strike[members]))
            for family in np.split(members, 1 + np.flatnonzero(gaps > (0 if self.life.has_cash else reach))):
                yield sign, self.terms.strike[family[0]] if self.life.has_cash else self.life.spot, family

    def solve(self, level: int, scale: float = 1.0) -> Floats:
        """By layer, order of derivative and contract.

        The layers are holding, the European and, if projected, the European with fractions for cash.
        """
        layout, life = self.layout(level), self.life
        grid, families = self._grid(layout, scale), list(self._families(layout.down + layout.up))
        result = np.empty((2 + self.is_projected, 3, len(self.terms)))
        for start in range(0, len(families), _CLAIMS_AT_ONCE):
            claims, uses = [], []
            for sign, strike, family in families[start : start + _CLAIMS_AT_ONCE]:
                ratios = strike / self.terms.strike[family]
                span = _span(layout, math.log(ratios.min()) - layout.down, math.log(ratios.max()) + layout.up)
                kinds = [(life.is_early(sign), True), (False, True), (False, not life.has_cash)][
                    : len(result)
                ]
                for early, cash in dict.fromkeys(kinds):
                    claims.append(
                        Placed(life.claim(layout.clock, sign, strike, early=early, cash=cash), *span)
                    )
                    uses.append(
                        ([k for k, kind in enumerate(kinds) if kind == (early, cash)], family, ratios)
                    )
            solved = _engine.solve_grid(grid, claims, False, self.threads)
            for found, placed, (layers, family, ratios) in zip(solved, claims, uses, strict=True):
                jet = (
                    _read(found.holding, placed.first, layout.spacing, ratios)
                    / ratios
                    / life.spot ** np.arange(3)[:, None]
                )
                for layer in layers:
                    result[layer][:, family] = jet
        return result

    def frontiers(self, level: int) -> Iterator[tuple[int, Frontier]]:
        """On grids around the boundary, wherever the spot is."""
        layout, life = self.layout(level), self.life
        grid, forwards = self._grid(layout), life.forwards(layout.clock)[0]
        reach = max(layout.down, layout.up)
        for sign, strike, family in self._families(math.inf):
            # Close to the expiry the boundary tends to where interest and the yield balance.
            payout = life.rate - life.carry
            balance = np.clip(life.rate / payout, 0.02, 50) if life.rate * payout > 1e-12 else 1.0
            marks = np.log(strike * np.outer([1.0, balance], 1 / forwards))
            low, high = marks.min() - reach, marks.max() + reach
            claim = life.claim(layout.clock, sign, strike, early=life.is_early(sign))
            span = _span(layout, low - reach / 2, high + reach / 2)
            (found,) = _engine.solve_grid(grid, [Placed(claim, *span)], True, 1)
            regions = found.regions.reshape(len(forwards), -1, 2)
            # Near the grid's edges, holding is undervalued.
            regions[(regions[..., 1] < math.exp(low)) | (regions[..., 0] > math.exp(high))] = np.nan
            regions[regions < math.exp(low)], regions[regions > math.exp(high)] = 0, np.inf
            if self.continuous and life.waiting_costs(sign):
                shift = np.exp(self.boundary_shift(layout) * (layout.clock.times < 1))[:, None]
                regions[..., 0] *= shift
                regions[..., 1] /= shift
                regions[regions[..., 0] > regions[..., 1]] = np.nan
            for k in family:
                prices = life.prices(layout.clock, sign, regions) * self.terms.strike[k] / strike
                yield k, Frontier(life, layout.clock, self._shown_variances(layout), prices)

    def boundary_shift(self, layout: Layout) -> float:
        return (
            BOUNDARY_SHIFT * self.volatility * math.sqrt(self.life.years * np.diff(layout.clock.times).max())
        )

    def _shown_variances(self, layout: Layout) -> Floats:
        shown = np.tile(layout.variances, (len(layout.clock.times), 1))
        if self.law is None:
            return shown * self.volatility**2 / self.terms.market.days_per_year
        _, low, _, high, _ = self.law.extent.log_variances
        today = math.log(self.process.variance)
        first, last = np.searchsorted(np.log(layout.variances), [min(low, today), max(high, today)])
        shown[:, : max(first - 1, 0)] = shown[:, last + 1 :] = shown[0] = np.nan
        shown[0, 0] = self.process.variance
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
    terms = values[cells.astype(int) - first + _NEAR[:, None]]
    for k in range(1, len(nodes)):
        terms[k:] = (terms[k:] - terms[k - 1 : -1]) / (nodes[k:] - nodes[:-k])[:, None]
    value, slope, curvature = np.zeros((3, len(ratios)))
    for node, term in zip(nodes[::-1], terms[::-1], strict=True):
        gap = (within - 1) / spacing - node
        value, slope, curvature = value * gap + term, slope * gap + value, curvature * gap + 2 * slope
    return np.array([value, slope * within / spacing, curvature * (within / spacing) ** 2])
