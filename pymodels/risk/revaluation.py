"""Options revalued in many scenarios, from one table of values over the spot and the state.

The state's axis is the next day's variance. That is the whole state of a one-state model. Any other model
gets, at each variance, the average state of the scenarios there, which is an approximation. Where implied
volatility also moves on its own, further layers of the table hold what that adds.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline

from pymodels.arguments import Floats, FrozenDict, Ints
from pymodels.pricing.batch import Batch, stacked
from pymodels.pricing.methods.base import Method
from pymodels.pricing.physical import PhysicalPaths
from pymodels.pricing.subject import Subject
from pymodels.risk.implied import as_vanilla, flat_value, vols_of
from pymodels.risk.vol_noise import LARGEST, VolNoise
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.state import Past, State

#: The spacing of the table's rows in the log variance, and how many paths' states are averaged for one.
_VARIANCE_STEP, _MOST_ROWS, _NEIGHBOURS = 0.6, 13, 16
#: That of its columns, in standard deviations of what is left of the shortest option.
_SPOT_STEP, _FEWEST_COLUMNS, _MOST_COLUMNS = 0.5, 25, 257
#: Those of the shock that implied volatilities share, in standard deviations.
_NOISE_NODES = LARGEST * np.array([-1, -0.55, -0.25, 0, 0.25, 0.55, 1])


def _states(paths: PhysicalPaths) -> list[Dynamics]:
    """Those that span the scenarios, by rising variance."""
    levels = paths.priced_variances
    span = float(np.ptp(levels))
    if span < 1e-9:
        return [paths.at_end_of(0)]
    count = int(np.clip(math.ceil(span / _VARIANCE_STEP) + 1, 5, _MOST_ROWS))
    rows: list[Dynamics] = []
    for level in np.linspace(levels.min(), levels.max(), count):
        gaps = np.abs(levels - level)
        nearest = np.argpartition(gaps, _NEIGHBOURS)[:_NEIGHBOURS]
        ends = [paths.at_end_of(path) for path in nearest[gaps[nearest] <= gaps.min() + 0.05]]
        row = replace(ends[0], state=_average([one.state for one in ends]))
        if not rows or math.log(row.variance / rows[-1].variance) > span / count / 4:
            rows.append(row)
    return rows


def _average(states: list[State]) -> State:
    def mean(values: Iterable[Any]) -> Any:
        return sum(values) / len(states)

    pasts = zip(*(one.pasts for one in states), strict=True)
    return replace(
        states[0],
        variance=mean(one.variance for one in states),
        named=FrozenDict({name: mean(one.named[name] for one in states) for name in states[0].named}),
        previous_return=mean(one.previous_return for one in states),
        pasts=tuple(Past(mean(one.recent for one in own), own[0].earlier) for own in pasts),
    )


class TableAxis(NamedTuple):
    """The table's nodes, and where each scenario lies among them."""

    nodes: Floats
    scenarios: Floats

    def weights(self, chosen: Any) -> Floats:
        """By chosen scenario and node: what a cubic spline takes from each."""
        at = self.scenarios[chosen]
        if len(self.nodes) == 1:
            return np.ones((len(at), 1))
        return np.asarray(CubicSpline(self.nodes, np.eye(len(self.nodes)))(at))


@dataclass(frozen=True)
class ValueTable:
    variances: TableAxis
    spots: TableAxis
    #: By layer, variance, spot and contract.
    values: Floats
    #: By scenario and layer: what each adds up to its value with.
    layers: Floats
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        subject: Subject,
        paths: PhysicalPaths,
        today: Batch,
        later: Batch,
        method: Method | None,
        noise: VolNoise | None,
    ) -> Self:
        """`later` has the contracts as they stand at the horizon, at today's spot."""
        rows, daily = _states(paths), math.exp(float(np.median(paths.priced_variances)) / 2)
        spots = _spot_nodes(paths.moves, daily * math.sqrt(max(later.days.min(), 1e-3)))
        found = [subject.revalued(today, later, dynamics, spots, method) for dynamics in rows]
        values, layers = np.array([[one.value for one in found]]), np.ones((len(paths.moves), 1))
        if noise is not None:
            vanillas = found
            if later.terms.pays_cash:
                vanillas = [
                    subject.revalued(as_vanilla(today), as_vanilla(later), one, spots, method) for one in rows
                ]
            loadings = noise.loadings((today.days + later.days + 1) / 2)
            changes = [
                _changes(later, spots, one.value, row, loadings)
                for one, row in zip(vanillas, rows, strict=True)
            ]
            values = np.concatenate([values, np.stack(changes, axis=1)])
            layers = np.column_stack(
                [layers, TableAxis(_NOISE_NODES, noise.level).weights(np.s_[:]), noise.slope]
            )
        levels, notes = (
            np.log([row.variance for row in rows]),
            dict.fromkeys(x for one in found for x in one.notes),
        )
        return cls(
            TableAxis(levels, paths.priced_variances),
            TableAxis(spots, paths.moves),
            values,
            layers,
            tuple(notes),
        )

    def total(self, quantity: Floats) -> Floats:
        """The positions' value in each scenario."""
        weights, found = self.variances.weights(np.s_[:]), np.zeros(len(self.layers))
        for share, layer in zip(self.layers.T, self.values @ quantity, strict=True):
            found += share * np.einsum(
                "sv,sv->s", CubicSpline(self.spots.nodes, layer.T)(self.spots.scenarios), weights
            )
        return found

    def each(self, chosen: Ints) -> Floats:
        """By chosen scenario and contract."""
        weights = np.einsum("kl,kv->klv", self.layers[chosen], self.variances.weights(chosen))
        weights = weights[..., None] * self.spots.weights(chosen)[:, None, None]
        return np.asarray(weights.reshape(len(chosen), -1) @ self.values.reshape(-1, self.values.shape[-1]))


def _changes(
    batch: Batch, moves: Floats, vanillas: Floats, dynamics: Dynamics, loadings: tuple[Floats, Floats]
) -> Floats:
    """By layer, spot and contract: the gain at each node of the common shock, and for a unit of the other."""
    # A change of the spot is one of the strike and the unit.
    growth = np.repeat(np.exp(moves), len(batch))
    moved = stacked([batch] * len(moves))
    moved = replace(moved, strike=moved.strike / growth)
    vols, (level, slope) = (
        vols_of(as_vanilla(moved), vanillas.ravel() / growth, dynamics),
        np.tile(loadings, len(moves)),
    )

    def value(shift: Floats) -> Floats:
        return flat_value(moved, vols * np.exp(shift)) * (1.0 if batch.terms.pays_cash else growth)

    at_nodes = np.array([value(node * level) for node in _NOISE_NODES])
    gains = [*(at_nodes - at_nodes[len(at_nodes) // 2]), (value(slope) - value(-slope)) / 2]
    return np.reshape(gains, (len(gains), len(moves), len(batch)))


def _spot_nodes(moves: Floats, deviation: float) -> Floats:
    """Close together where the scenarios are, and spreading out to the farthest."""
    scale = 3 * float(moves.std())
    low, high = np.arcsinh(np.array([moves.min(), moves.max()]) / scale)
    count = np.clip(
        math.ceil((high - low) * scale / (_SPOT_STEP * deviation)), _FEWEST_COLUMNS, _MOST_COLUMNS
    )
    return np.asarray(scale * np.sinh(np.linspace(low, high, count)))
