"""What the methods with early exercise share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from pymodels import paths
from pymodels.arguments import Floats, FrozenDict, Ints
from pymodels.declare.transition import transition
from pymodels.errors import InputError
from pymodels.pricing import jets
from pymodels.pricing.contracts import Option
from pymodels.pricing.jets import Case
from pymodels.pricing.lives import Clock, Life
from pymodels.pricing.method import Threaded, Valuation, at_expiry
from pymodels.pricing.terms import Terms, on_daily_clock
from pymodels.process import Process, constant_volatility

Flags = npt.NDArray[np.bool_]


@dataclass(frozen=True)
class Piece:
    """Jets of some of the contracts."""

    positions: Ints
    #: The value if not exercised today, and that of the European twin.
    holding: Floats
    european: Floats
    #: Where exercising today is both allowed and conceivably the best.
    may_stop: Flags
    #: Where it is the best.
    exercise_now: Flags | bool = False
    paths: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: False for a tree, which has its own forward and may have its own interest.
    keeps_parity: bool = True

    def values(self, terms: Terms) -> tuple[Floats, Floats, Floats]:
        """The value, its error and the European's value, within the bounds that the true ones respect."""
        holding, error = self.holding[0, 0, 0], jets.error(self.holding[0, 0])
        floor = terms.parity if self.keeps_parity and not terms.has_cash else 0
        european = np.maximum(self.european[0, 0, 0], floor).clip(0)
        payoff = np.where(self.may_stop, terms.intrinsic, -np.inf)
        value = np.where(self.exercise_now, payoff, np.maximum.reduce([holding, european, payoff]))
        # Far inside the exercise region, no error in the value of holding reaches the price.
        error = np.where(self.exercise_now, np.clip(holding + 3 * error - payoff, 0, error), error)
        return value + 0.0, error, np.minimum(european, value) + 0.0


class Frontier(NamedTuple):
    """Where to exercise one contract."""

    life: Life
    clock: Clock
    #: Daily, by step and then level of the variance; NaN where that level is not wanted.
    variances: Floats
    #: In the same order, the lowest and the highest price at which to exercise.
    regions: Floats


class EarlyExercise(Threaded):
    def _pieces(self, cases: Sequence[Case], orders: int) -> Iterator[Piece]:
        """For unexpired contracts. With `orders=1`, derivatives may be left out."""
        raise NotImplementedError

    def _frontiers(self, process: Process, terms: Terms) -> Iterator[tuple[int, Frontier]]:
        """For unexpired contracts, each with its position."""
        raise NotImplementedError

    def _value(self, process: Process, terms: Terms) -> Valuation:
        if not isinstance(terms.contract, Option):
            raise InputError(f"pm.{type(self).__name__} prices calls and puts only; leave the method out")
        value, european, stderr = at_expiry(terms), at_expiry(terms), np.zeros(len(terms))
        if terms.contract.exercise == "american":
            value = np.maximum(value, terms.intrinsic)
        exercise_now, used = value > 0, 0
        notes: dict[str, None] = {}
        alarms: dict[str, None] = {}
        live, remaining = unexpired(process, terms)
        for piece in self._pieces([Case(process, remaining)], 1) if len(live) else ():
            at = live[piece.positions]
            value[at], stderr[at], european[at] = piece.values(remaining[piece.positions])
            exercise_now[at], used = piece.exercise_now, max(used, piece.paths)
            notes |= dict.fromkeys(piece.notes)
            alarms |= dict.fromkeys(piece.warnings)
        return Valuation(value, stderr, used, tuple(notes), tuple(alarms), european, exercise_now)


def unexpired(process: Process, terms: Terms) -> tuple[Ints, Terms]:
    """The positions of the contracts with time left, and those contracts: in whole days for a daily model."""
    if process._annual_volatility is not None:
        return np.flatnonzero(terms.years > 0), terms[terms.years > 0]
    for positions, _, rounded in on_daily_clock(process, terms):
        return positions, rounded
    return np.arange(0), terms[:0]


def expiries(cases: Sequence[Case]) -> Iterator[tuple[Ints, list[Life]]]:
    """The positions of contracts that share a life, and that life in each case."""
    for positions in cases[0].terms.alike():
        yield positions, [case.terms.life(positions[0]) for case in cases]


def decided(piece: Piece, terms: Terms) -> Piece:
    """With exercise today wherever it pays at least as much as holding."""
    best = np.maximum(piece.holding[0, 0, 0], piece.european[0, 0, 0])
    return replace(piece, exercise_now=piece.may_stop & (terms.intrinsic > 0) & (terms.intrinsic >= best))


def may_stop(life: Life, sign: Floats) -> Flags:
    # With a dividend ahead but no cost to waiting, a call is held until just before it.
    is_american = life.exercise == "american"
    call, put = (life.waiting_costs(side) if is_american else life.is_early(side) for side in (1, -1))
    return np.asarray(life.starts_today & np.where(sign > 0, call, put))


def as_flat(process: Process) -> Process | None:
    """The bundled constant model with the same law under Q, if there is one."""
    if process._annual_volatility is not None:
        return process
    programs = process.model._programs
    if not programs.structure.is_constant or programs.is_tabulated or programs.structure.observables:
        return None
    if programs.structure.is_one_state:
        columns = [np.array([process.variance]), np.zeros(1)]
        later = float(transition(programs, False).evaluate(paths.parameters(process, 0.0), [], columns)[1, 0])
    else:
        later = float(process.forecast(2)[1])
    scale, flat = 1 + process.variance_premium, constant_volatility(1.0)
    params = FrozenDict(variance=later * scale)
    return replace(flat, params=params, variance=process.variance * scale, _annual_volatility=None)
