"""Reads a table with several axes, from a tape whose own lookups have one."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.declare.functions import maximum, minimum
from pymodels.declare.traced import Traced, lift


class Axis(NamedTuple):
    """Evenly spaced nodes. A value beyond the ends counts as the end."""

    low: float
    high: float
    cells: int

    @property
    def nodes(self) -> Floats:
        return np.linspace(self.low, self.high, self.cells + 1)

    def within(self, value: Any) -> Any:
        return minimum(maximum(value, self.low), self.high)

    def position(self, value: Any) -> Any:
        return (self.within(lift(value)) - self.low) * (self.cells / (self.high - self.low))


def interpolated(table: int, *point: tuple[Axis, Any]) -> Any:
    """Linear along each axis, in a table that is flattened with the last axis fastest."""
    *outer, last = (axis.position(value) for axis, value in point)
    sizes, floors = [axis.cells + 1 for axis, _ in point], [np.floor(position) for position in outer]
    strides = [math.prod(sizes[k + 1 :]) for k in range(len(outer))]
    corner = sum((floor * stride for floor, stride in zip(floors, strides, strict=True)), last)

    def along(k: int, offset: int) -> Any:
        if k == len(outer):
            return Traced("lookup", (corner + offset,), number=table)
        low, high = along(k + 1, offset), along(k + 1, offset + strides[k])
        return low + (outer[k] - floors[k]) * (high - low)

    return along(0, 0)
