"""Values and their derivatives in the spot, with errors that survive differencing.

*Estimates* are an array by scenario, order of derivative, row and contract. Row 0 is the estimate. The other
rows are deviations, such as those of independent groups of paths: in any linear combination of scenarios
the root of their sum of squares is the error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats

#: The first place on the axes of scenarios, of orders and of rows.
GIVEN = VALUE = ESTIMATE = 0


@dataclass(frozen=True)
class Groups:
    """Simulated values by independent group of paths."""

    #: Paths in each group.
    sizes: Floats
    #: The mean value in each group (rows) of each contract (columns).
    values: Floats

    @property
    def paths(self) -> int:
        return int(self.sizes.sum())

    @property
    def mean(self) -> Floats:
        # Not a matrix product, whose bits could depend on the BLAS threads.
        return np.asarray((self.values * self.sizes[:, None]).sum(axis=0) / self.paths)

    @property
    def stderr(self) -> Floats:
        squares = ((self.values - self.mean) ** 2 * self.sizes[:, None]).sum(axis=0)
        return np.asarray(np.sqrt(squares / (len(self.sizes) - 1) / self.paths))

    def extended(self, more: "Groups") -> "Groups":
        """With further paths dealt out over the same groups."""
        sizes, sums = self.sizes.copy(), self.values * self.sizes[:, None]
        rows = np.arange(len(more.sizes)) % len(sizes)
        np.add.at(sizes, rows, more.sizes)
        np.add.at(sums, rows, more.values * more.sizes[:, None])
        return Groups(sizes, sums / sizes[:, None])

    def controlled(self, control: Floats, bounds: tuple[float, float]) -> "Groups":
        """Less the best multiple of `control`, which has the shape of `values` and mean zero."""
        weights = self.sizes[:, None]
        centred = control - Groups(self.sizes, control).mean
        spread = (weights * centred**2).sum(axis=0)
        slope = (weights * centred * (self.values - self.mean)).sum(axis=0) / np.where(
            spread > 0, spread, np.inf
        )
        # Where the control rarely pays, an unbounded slope would be mostly noise.
        return Groups(self.sizes, self.values - np.clip(slope, *bounds) * control)


def error_of(rows: Floats) -> Floats:
    return np.asarray(np.sqrt((rows[..., 1:, :] ** 2).sum(axis=-2)))


def value_of(estimates: Floats) -> Floats:
    """For each contract, in the scenario that was asked for."""
    return np.asarray(estimates[GIVEN, VALUE, ESTIMATE])


def as_rows(groups: Groups) -> Floats:
    mean, shares = groups.mean, groups.sizes / groups.paths / (len(groups.sizes) - 1)
    return np.vstack([mean, (groups.values - mean) * np.sqrt(shares)[:, None]])


def independent_sum(first: Floats, second: Floats) -> Floats:
    means = first[..., :1, :] + second[..., :1, :]
    return np.concatenate([means, first[..., 1:, :], second[..., 1:, :]], axis=-2)


def derivatives(offsets: Floats, values: Floats, unit: Floats | float) -> Floats:
    """The value, slope and curvature at 0 of the polynomial through `values[k]` at `offsets[k] * unit`."""
    weights = np.linalg.inv(np.vander(offsets, increasing=True))[:3] * [[1], [1], [2]]
    # Not a matrix product, whose bits could depend on the BLAS threads.
    sums = [sum(weight * value for weight, value in zip(row, values, strict=True)) for row in weights]
    return np.array([total / unit**order for order, total in enumerate(sums)])


class Simulated(NamedTuple):
    #: The contracts' values. Those of one round are followed by any controls.
    groups: Groups
    warnings: tuple[str, ...]
    #: Rows of deviations that the groups do not show, such as the error of a control's exact value.
    unseen: Floats = np.empty((0, 1))

    @property
    def rows(self) -> Floats:
        own = as_rows(self.groups)
        return np.vstack([own, np.broadcast_to(self.unseen, (len(self.unseen), own.shape[1]))])
