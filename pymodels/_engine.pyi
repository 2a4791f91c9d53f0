from collections.abc import Callable, Sequence
from typing import Self, TypeAlias, final

import numpy as np
import numpy.typing as npt

from pymodels.compiler.layouts import Transition
from pymodels.compiler.tape import Tape
from pymodels.estimation.ascent import Free, Height
from pymodels.pricing.american import Americans
from pymodels.pricing.methods.exercise.grids import Grid, Stretch
from pymodels.pricing.methods.exercise.tree import Branches
from pymodels.pricing.methods.on_expiries import Vanillas
from pymodels.pricing.schedule import Claim
from pymodels.runtime.simulate import Draws, Fixings
from pymodels.runtime.state import Start
from pymodels.runtime.transform import Horizon, Walk

_Floats: TypeAlias = npt.NDArray[np.float64]

__all__ = [
    "BLOCK",
    "MAX_ARRAY_VALUES",
    "MAX_DAILY_NODES",
    "MAX_LAGS",
    "MAX_LATTICE_NODES",
    "MAX_PARAMETERS",
    "MAX_PATH_STEPS",
    "MAX_STEPS",
    "MAX_TAPE_NODES",
    "MAX_TREE_STEPS",
    "SOBOL_UNIT",
    "Day",
    "Estimates",
    "Filter",
    "Filtered",
    "Formula",
    "Likelihood",
    "Maximum",
    "Quadrature",
    "Simulation",
    "Simulator",
    "Solution",
    "Spectrum",
    "Stopped",
    "Sums",
    "Valued",
    "american_frontiers",
    "american_implied_vol",
    "american_value",
    "american_valued",
    "black_implied_vol",
    "black_price",
    "feasible_step",
    "maximize",
    "simd_levels",
    "solve_grid",
    "solve_least_squares",
    "solve_tree",
]

BLOCK: int
MAX_ARRAY_VALUES: int
MAX_DAILY_NODES: int
MAX_LAGS: int
MAX_LATTICE_NODES: int
MAX_PARAMETERS: int
MAX_PATH_STEPS: int
MAX_STEPS: int
MAX_TAPE_NODES: int
MAX_TREE_STEPS: int
SOBOL_UNIT: int

def american_value(options: Americans, vol: _Floats, resolution: float, threads: int) -> _Floats: ...
def american_valued(options: Americans, vol: _Floats, resolution: float, threads: int) -> Valued: ...
def american_frontiers(
    options: Americans, vol: _Floats, resolution: float, threads: int
) -> list[_Floats]: ...
def american_implied_vol(options: Americans, price: _Floats, tolerance: float, threads: int) -> _Floats: ...
def black_price(strike: _Floats, total_vol: _Floats, sign: _Floats) -> _Floats: ...
def black_implied_vol(strike: _Floats, price: _Floats, sign: _Floats) -> _Floats: ...
def simd_levels() -> list[str]: ...
def feasible_step(
    hessian: _Floats, gradient: _Floats, normals: _Floats, slack: _Floats
) -> _Floats | None: ...
def solve_grid(grid: Grid, stretches: Sequence[Stretch], regions: bool, threads: int) -> list[Solution]: ...
def solve_tree(
    branches: Branches, claims: Sequence[Claim], regions: bool, threads: int
) -> list[Solution]: ...
def solve_least_squares(
    training: Simulation, valuation: Simulation, variance: int, events_ahead: _Floats, claims: Sequence[Claim]
) -> Stopped: ...

@final
class Solution:
    holding: _Floats
    regions: _Floats

@final
class Valued:
    own: _Floats
    european: _Floats
    may_stop: list[bool]

@final
class Stopped:
    sizes: list[int]
    sums: _Floats

@final
class Sums:
    sizes: list[int]
    payoffs: _Floats
    prices: _Floats
    squares: list[float]
    largest: list[float]
    ruined: int

@final
class Filtered:
    outputs: _Floats
    states: list[float]
    recent: list[_Floats]
    earlier: list[float]

@final
class Likelihood:
    value: float
    gradient: _Floats
    outer_product: _Floats

@final
class Maximum:
    parameters: list[float]
    loglik: float
    outcome: str
    evaluations: int
    binding: list[int]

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
        self, parameters: Sequence[float], columns: Sequence[_Floats], resume: Start | None
    ) -> Filtered: ...
    def loglik(self, parameters: Sequence[float], columns: Sequence[_Floats]) -> float: ...
    def likelihood(self, parameters: Sequence[float], columns: Sequence[_Floats]) -> Likelihood: ...
    def maximize(
        self,
        start: Sequence[float],
        free: Sequence[Free],
        columns: Sequence[_Floats],
        iterations: int,
    ) -> Maximum: ...

@final
class Day:
    def __new__(cls, transition: Transition) -> Self: ...

@final
class Quadrature:
    def __new__(cls, transition: Transition) -> Self: ...
    def outcomes(
        self, parameters: Sequence[float], tables: Sequence[_Floats], columns: Sequence[_Floats]
    ) -> _Floats: ...

@final
class Estimates:
    @property
    def values(self) -> _Floats: ...
    @property
    def deviations(self) -> _Floats: ...

@final
class Spectrum:
    def __new__(
        cls, walk: Walk, horizons: Sequence[Horizon], *, order: int = 0, curvature: bool = False
    ) -> Self: ...
    def moved(self, walk: Walk) -> Spectrum: ...
    def changes(
        self,
        walks: Sequence[Walk],
        horizons: Sequence[Sequence[Horizon]],
        horizon: npt.NDArray[np.int64],
        strike: _Floats,
    ) -> _Floats: ...
    def invert(
        self,
        horizon: npt.NDArray[np.int64],
        start: npt.NDArray[np.int64],
        strike: _Floats,
        orders: int,
        wings: bool,
    ) -> Estimates: ...

@final
class Simulator:
    def __new__(cls, transition: Transition) -> Self: ...

@final
class Simulation:
    def __new__(
        cls,
        simulator: Simulator,
        parameters: Sequence[float],
        tables: Sequence[_Floats],
        start: Start,
        draws: Draws,
        daily: Sequence[Sequence[float]] = ...,
        ceiling: float | None = None,
    ) -> Self: ...
    def record(self, channels: Sequence[int], days: Sequence[int]) -> _Floats: ...
    def means(self, channels: Sequence[int], days: Sequence[int]) -> _Floats: ...
    def affine_means(
        self, nodes: _Floats, weights: _Floats, channel: int, days: int
    ) -> list[float] | None: ...
    def european(
        self,
        days: Sequence[int],
        options: Vanillas,
        ems: Sequence[bool],
        control: _Floats | tuple[Simulation, Sequence[int]] | None,
    ) -> Sums: ...
    def replicate_edges(self) -> list[int]: ...
    def ratios(self, fixings: Fixings, edges: Sequence[int]) -> _Floats: ...

def maximize(
    likelihood: Callable[[list[float]], Height], start: Sequence[float], free: Sequence[Free], iterations: int
) -> Maximum: ...
