"""The tables of observed columns that are not normal, and of shock laws whose shape moves."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.compiler import moving_law, observations
from pymodels.compiler.grids import Axis
from pymodels.compiler.laws import compile_column_law, compile_shaped_density
from pymodels.compiler.layouts import Measure
from pymodels.compiler.mixture import capped
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.compiler.quantiles import PIVOT
from pymodels.concurrency import cached_property
from pymodels.declare.day import GAMMA
from pymodels.errors import DeclarationError

#: The shapes at which a state's effect on the law is measured, to place the nodes of its axis.
_PROBES = 65


def quantiles_of(
    name: str,
    density: _engine.Formula,
    parameters: Sequence[float],
    shapes: Floats,
    scores: Axis,
    points: int,
    reach: float = 10.0,
) -> Floats:
    """A row of quantiles for each row of `shapes`, which are the density's further columns."""
    from scipy.special import ndtr

    grid, spacing = np.linspace(-reach, reach, points, retstep=True)
    z = 0.2 * np.sinh(grid)
    columns = [np.tile(z, len(shapes)), *np.repeat(shapes.T, points, axis=1)]
    with np.errstate(over="ignore", under="ignore"):
        weights = np.exp(density.evaluate(parameters, [], columns)[0]).reshape(-1, points)
    weights *= 0.2 * np.cosh(grid) * spacing
    rows = []
    for mass, shape in zip((weights[:, 1:] + weights[:, :-1]) / 2, shapes, strict=True):
        if not abs(mass.sum() - 1) < 5e-3:
            where = f" with its states at {shape.round(4).tolist()}" if len(shape) else ""
            raise DeclarationError(
                f"the density of {name!r} integrates to {mass.sum():.4g}, not 1{where}; check log_density "
                "and the bounds"
            )
        # Each tail is summed from its own end, where it is exact.
        lower = np.interp(ndtr(scores.nodes), np.cumsum(mass) / mass.sum(), z[1:])
        upper = np.interp(ndtr(-scores.nodes), np.cumsum(mass[::-1]) / mass.sum(), z[-2::-1])
        rows.append(np.where(scores.nodes < 0, lower, upper))
    return np.array(rows)


def _chances(scores: Axis, shifts: Any = 0.0) -> Floats:
    """For each shift, the weights on the nodes that give a table's mean at a normal less that shift."""
    from scipy.special import ndtr

    # Exact for straight lines between the nodes: the second differences of E[max(normal - x, 0)].
    x = scores.nodes + np.atleast_1d(shifts)[:, None]
    excess = np.exp(-x * x / 2) / np.sqrt(2 * np.pi) - x * ndtr(-x)
    slopes = np.diff(excess) / np.diff(scores.nodes)
    return np.asarray(np.maximum(np.diff(slopes, prepend=-1.0, append=0.0), 1e-300))


def log_moments(shocks: Floats, chances: Floats, ratios: Floats) -> Floats:
    """ln E[exp(vol z)] / vol under the cap, by row of chances, row of shocks and `vol / (vol + PIVOT)`."""
    vols = (PIVOT * ratios / (1 - ratios).clip(1e-9))[1:]
    found = []
    for row in shocks:
        noise = capped(vols, row[:, None], np.maximum, np.minimum)
        growth = np.exp(noise - noise[-1])
        # A calibration asks for one row at each trial, and BLAS's idle threads would spin against ours.
        sums = np.einsum("ij,jk->ik", chances, growth) if len(chances) == 1 else chances @ growth
        found.append(np.column_stack([chances @ row, (np.log(sums) + noise[-1]) / vols]))
    return np.stack(found, axis=1).ravel()


@cache
def _gamma_table() -> Floats:
    """The log of the quantile over the mean."""
    from scipy.special import gammainccinv, ndtr

    spreads = observations.GAMMA_SPREAD.nodes[1:, None]
    ratios = gammainccinv(((1 - spreads) / spreads) ** 2, ndtr(-observations.SCORE.nodes)).clip(1e-200)
    ratios /= (ratios * _chances(observations.SCORE)).sum(axis=1, keepdims=True)
    return np.asarray(np.append(np.zeros(ratios.shape[1]), np.log(ratios)))


@lru_cache(maxsize=16)
def _column_table(parts: Parts, index: int, shape: tuple[float, ...]) -> Floats:
    law = compile_column_law(parts, index)
    return quantiles_of(law.name, law.density, shape, np.empty((1, 0)), observations.SCORE, 20_001).ravel()


def column_tables(parts: Parts, values: Sequence[float]) -> list[Floats]:
    observables, found = programs(parts).structure.observables, []
    for index in observations.tabulated(observables):
        if observables[index].law == GAMMA:
            found.append(_gamma_table())
        else:
            shape = compile_column_law(parts, index).shape.evaluate(values, [], []).ravel()
            found.append(_column_table(parts, index, tuple(shape.tolist())))
    return found


class _MovingLaw:
    def __init__(self, parts: Parts, values: Sequence[float]) -> None:
        self.parts, self.values = parts, values
        self.ranges = [moving_law.range_of(state) for state in parts.law_states.values()]
        nodes = [self._nodes(k) for k in range(len(self.ranges))]
        self.maps = [
            np.interp(axis.nodes, own, moving_law.shape_axis(parts).nodes)
            for axis, own in zip(self.ranges, nodes, strict=True)
        ]
        self.quantiles = self._at(nodes, 2001)

    def _at(self, nodes: Sequence[Floats], points: int) -> Floats:
        shapes = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1).T
        density = compile_shaped_density(self.parts).formula
        return quantiles_of(self.parts.shocks.name, density, self.values, shapes, moving_law.SCORE, points)

    def _nodes(self, k: int) -> Floats:
        """Values of one state, from the nodes of its range, between which the law changes alike."""
        axis, cells = self.ranges[k], moving_law.shape_axis(self.parts).cells
        probes = axis.low + (axis.high - axis.low) * (1 - np.cos(np.linspace(0, np.pi, _PROBES))) / 2
        nodes = [probes if j == k else np.array([sum(one[:2]) / 2]) for j, one in enumerate(self.ranges)]
        steps = np.sqrt(
            (np.diff(self._at(nodes, 2001), axis=0) ** 2 * _chances(moving_law.SCORE)).sum(axis=1)
        )
        steps = steps / (steps.sum() or 1.0) + 0.2 * np.diff(probes) / (axis.high - axis.low)
        wanted = np.interp(np.linspace(0, steps.sum(), cells + 1), np.append(0, np.cumsum(steps)), probes)
        # Less the count, which keeps them apart however close they were.
        places = np.rint((wanted - axis.low) / (axis.high - axis.low) * axis.cells).astype(int) - np.arange(
            cells + 1
        )
        return np.asarray(
            axis.nodes[np.maximum.accumulate(places).clip(0, axis.cells - cells) + np.arange(cells + 1)]
        )

    @cached_property
    def moments(self) -> Floats:
        return log_moments(
            self.quantiles, _chances(moving_law.SCORE, moving_law.SHIFT.nodes), moving_law.VOL.nodes
        )


_moving_law = lru_cache(maxsize=4)(_MovingLaw)


def moving_tables(parts: Parts, values: Sequence[float], measure: Measure) -> list[Floats]:
    # The parameters that only move the states leave the tables as they are.
    read = compile_shaped_density(parts).reads
    law = _moving_law(parts, tuple(value if k in read else 0.0 for k, value in enumerate(values)))
    return [law.quantiles.ravel(), *law.maps, *([law.moments] if measure == "Q" else [])]
