"""What the engine's search takes and gives."""

from __future__ import annotations

from typing import NamedTuple

from pymodels.arguments import Floats


class Free(NamedTuple):
    """A parameter that the engine's search may move."""

    position: int
    lower: float
    upper: float
    in_logs: bool


class Height(NamedTuple):
    """A likelihood at one point, as the engine's search takes it. Matrices are flat."""

    value: float
    gradient: Floats
    curvature: Floats
    constraints: Floats
    constraint_slopes: Floats


class Peak(NamedTuple):
    """Where one search ended."""

    parameters: list[float]
    loglik: float
    #: "converged", "bad start", "stalled", "iteration limit" or "lost".
    outcome: str
    #: The positions of the constraints that hold it back.
    binding: list[int]
