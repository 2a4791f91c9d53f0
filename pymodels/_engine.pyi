from collections.abc import Sequence
from typing import Self, TypeAlias, final

import numpy as np
import numpy.typing as npt

from pymodels.declare.tape import Tape
from pymodels.paths import Draws
from pymodels.pricing.exercise.grids import Grid

_Floats: TypeAlias = npt.NDArray[np.float64]
_Snapshot: TypeAlias = tuple[Sequence[float], Sequence[tuple[_Floats, float]]]
_Sums: TypeAlias = tuple[list[int], _Floats, _Floats]
_Solutions: TypeAlias = list[tuple[_Floats, _Floats]]

__all__ = [
    "MAX_ARRAY_VALUES",
    "MAX_LAGS",
    "MAX_LATTICE_NODES",
    "MAX_PATH_STEPS",
    "MAX_STEPS",
    "MAX_TAPE_NODES",
    "MAX_TREE_STEPS",
    "SOBOL_UNIT",
    "Dynamics",
    "Filter",
    "Formula",
    "Simulation",
    "black_implied_vol",
    "black_price",
    "simd_levels",
    "solve_grid",
    "solve_least_squares",
    "solve_tree",
]

MAX_ARRAY_VALUES: int
MAX_LAGS: int
MAX_LATTICE_NODES: int
MAX_PATH_STEPS: int
MAX_STEPS: int
MAX_TAPE_NODES: int
MAX_TREE_STEPS: int
SOBOL_UNIT: int

def black_price(strike: _Floats, total_vol: _Floats, sign: _Floats) -> _Floats: ...
def black_implied_vol(strike: _Floats, price: _Floats, sign: _Floats) -> _Floats: ...
def simd_levels() -> list[str]: ...
def solve_grid(
    grid: Grid, claims: Sequence[tuple[_Floats, int, int]], regions: bool, threads: int
) -> _Solutions: ...
def solve_tree(
    branches: tuple[Sequence[float], float, float], claims: Sequence[_Floats], regions: bool, threads: int
) -> _Solutions: ...
def solve_least_squares(
    training: Simulation, valuation: Simulation, variance: int, claims: Sequence[_Floats]
) -> tuple[list[int], _Floats]: ...

@final
class Formula:
    def __new__(cls, tape: Tape) -> Self: ...
    def evaluate(
        self, parameters: Sequence[float], tables: Sequence[_Floats], columns: Sequence[_Floats]
    ) -> _Floats: ...

@final
class Filter:
    def __new__(cls, tape: Tape, estimated: int) -> Self: ...
    def run(
        self, parameters: Sequence[float], columns: Sequence[_Floats], resume: _Snapshot | None
    ) -> tuple[_Floats, list[float], list[tuple[_Floats, float]]]: ...
    def likelihood(
        self, parameters: Sequence[float], columns: Sequence[_Floats]
    ) -> tuple[float, _Floats, _Floats]: ...
    def maximize(
        self,
        start: Sequence[float],
        free: Sequence[tuple[int, float, float, bool]],
        columns: Sequence[_Floats],
        iterations: int,
    ) -> tuple[list[float], float, str, int, list[int]]: ...

@final
class Dynamics:
    def __new__(cls, tape: Tape) -> Self: ...

@final
class Simulation:
    def __new__(
        cls,
        dynamics: Dynamics,
        parameters: Sequence[float],
        tables: Sequence[_Floats],
        start: _Snapshot,
        draws: Draws,
    ) -> Self: ...
    def record(self, channels: Sequence[int], days: Sequence[int]) -> _Floats: ...
    def means(self, channels: Sequence[int], days: Sequence[int]) -> _Floats: ...
    def affine_means(
        self, nodes: _Floats, weights: _Floats, channel: int, days: int
    ) -> list[float] | None: ...
    def european(
        self,
        days: Sequence[int],
        options: Sequence[tuple[int, float, float]],
        ems: bool,
        control: Sequence[float],
    ) -> _Sums: ...
    def exotic(
        self, name: str, options: Sequence[tuple[int, float, float, float, float]], ems: bool
    ) -> _Sums: ...
