"""Hands dynamics with one state to the engine's transform, and reads values from the result."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints
from pymodels.compiler.dynamics import Varies
from pymodels.compiler.layouts import Measure
from pymodels.compiler.quantiles import TAIL_SCORE
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.tables import tables


class Walk(NamedTuple):
    """A day's transition with its numbers, and the states that it starts from."""

    transition: _engine.Day
    parameters: list[float]
    tables: list[Floats]
    #: Of the table of shocks; None for normal ones.
    last_score: float | None
    #: The values that the state can take.
    domain: Literal["constant", "positive", "probability", "real"]
    measure: Measure
    starts: Floats
    threads: int


class SpecialDay(NamedTuple):
    """A day unlike the others, such as one with a scheduled event."""

    #: From 1 on.
    day: int
    #: They take the place of the tape's last parameters.
    settings: tuple[float, ...]


class Horizon(NamedTuple):
    days: int
    #: In order.
    special: tuple[SpecialDay, ...]
    #: The error allowed at a strike equal to a forward of 1.
    tolerance: float

    def through(self, ahead: tuple[SpecialDay, ...]) -> "Horizon":
        """With those of these special days that it spans."""
        return Horizon(self.days, tuple(one for one in ahead if one.day <= self.days), self.tolerance)


class Horizons:
    """Gathers the distinct horizons of some points, each with the least of their tolerances."""

    def __init__(self) -> None:
        self.all: list[Horizon] = []
        self._places: dict[tuple[int, tuple[SpecialDay, ...]], int] = {}

    def add(self, dynamics: Dynamics, days: Ints, tolerance: Any) -> Ints:
        """Returns each point's horizon."""
        distinct, index = np.unique(days, return_inverse=True)
        least = np.full(len(distinct), np.inf)
        np.minimum.at(least, index, tolerance)
        ahead, places = special_days(dynamics), []
        for count, allowed in zip(distinct.tolist(), least.tolist(), strict=True):
            horizon = Horizon(count, (), allowed).through(ahead)
            place = self._places.setdefault((count, horizon.special), len(self.all))
            if place == len(self.all):
                self.all.append(horizon)
            elif allowed < self.all[place].tolerance:
                self.all[place] = horizon
            places.append(place)
        return np.asarray(np.array(places)[index])


def special_days(dynamics: Dynamics) -> tuple[SpecialDay, ...]:
    return tuple(SpecialDay(day, step) for day, step in dynamics.special)


def has_transform(dynamics: Dynamics) -> bool:
    return dynamics.programs.structure.has_scalar_state


def start_of(dynamics: Dynamics) -> float:
    """The one state: the variance, or a mixture's named one."""
    return next(iter(dynamics.state.named.values()), dynamics.variance)


def walk_of(
    dynamics: Dynamics,
    measure: Measure,
    carry: float,
    starts: Sequence[float],
    threads: int,
    varies: Varies = frozenset(),
) -> Walk:
    """`carry` is the daily rate less the yield, which the returns of the walk leave out.

    `varies` makes room for the special steps of other horizons than those of these dynamics.
    """
    varies |= dynamics.varies
    compiled, day = dynamics.quadrature(measure, varies, "transform")
    return Walk(
        day,
        dynamics.parameters(carry if compiled.reads_carry else 0.0, varies),
        tables(dynamics, measure, carry),
        TAIL_SCORE if dynamics.parts.is_tabulated else None,
        dynamics.holding.domain,
        measure,
        np.array(starts, dtype=float),
        threads,
    )


def invert(
    spectrum: _engine.Spectrum, horizon: Ints, start: Any, strike: Floats, orders: int, *, wings: bool = False
) -> Floats:
    """By order of derivative in the strike, row and point. Row 0 is the value, and the others deviations.

    Under Q, `strike` is ln(K / F), and order 0 is the undiscounted option that is out of the money (the put
    below 0, else the call) on a forward of 1. Derivatives are in K / F. With `wings`, values that their error
    would hide come from the smile continued. Under P, order 0 is E[max(strike - x, 0)] of the log return
    less the carry, so order 1 is its distribution function.
    """
    found = spectrum.invert(horizon, start + np.zeros_like(horizon), strike, orders, wings)
    return np.concatenate([found.values[:, None], found.deviations], axis=1)
