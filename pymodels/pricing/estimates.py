"""Simulated values by independent group of paths, from which any combination gets its error."""

from dataclasses import dataclass

import numpy as np

from pymodels.arguments import Floats


@dataclass(frozen=True)
class Groups:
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

    def controlled(self, control: Floats) -> "Groups":
        """Less the best multiple of `control`, which has the shape of `values` and mean zero."""
        weights = self.sizes[:, None]
        centred = control - Groups(self.sizes, control).mean
        spread = (weights * centred**2).sum(axis=0)
        slope = (weights * centred * (self.values - self.mean)).sum(axis=0) / np.where(
            spread > 0, spread, np.inf
        )
        # Where the control rarely pays, an unbounded slope would be mostly noise.
        return Groups(self.sizes, self.values - np.clip(slope, 0, 2) * control)
