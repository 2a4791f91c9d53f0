"""What every pricing method provides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pymodels.arguments import Flags, Floats, Ints, whole
from pymodels.errors import call
from pymodels.pricing.batch import Batch, unexpired
from pymodels.pricing.methods.estimates import GIVEN, VALUE, error_of, value_of
from pymodels.records import Recorded
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import default_threads


@dataclass(frozen=True)
class Valuation:
    """A value and an error for each contract of some `Batch`."""

    value: Floats
    stderr: Floats
    paths: int = 0
    notes: tuple[str, ...] = ()
    #: Notes that are also raised as warnings.
    warnings: tuple[str, ...] = ()
    #: From methods with early exercise: the European equivalent's value, and whether to exercise today.
    european: Floats | None = None
    exercise_now: Flags | None = None
    #: The method that took over, if the one that was asked handed the job on.
    method: "Method | None" = None


class Scenario(NamedTuple):
    """The first of a list is what was asked for, and the others are slight changes to it."""

    dynamics: Dynamics
    batch: Batch


@dataclass(frozen=True)
class Sensitivities:
    """Of some of a batch's contracts. The arrays are laid out as `estimates` describes."""

    positions: Ints
    #: The value if not exercised today, and that of the European equivalent.
    holding: Floats
    european: Floats
    #: Where exercising today is both allowed and conceivably the best.
    may_stop: Flags | bool = False
    #: Where it is the best.
    exercise_now: Flags | bool = False
    paths: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: False where the method has a forward of its own, as a tree does.
    keeps_parity: bool = True
    method: "Method | None" = None

    def values(self, batch: Batch) -> tuple[Floats, Floats, Floats]:
        """The value, its error and the European's value, within the bounds that the true ones respect."""
        holding, error = value_of(self.holding), error_of(self.holding[GIVEN, VALUE])
        has_parity = self.keeps_parity and batch.terms.is_vanilla and not batch.has_cash
        floor = np.maximum(batch.parity, 0) if has_parity else 0 if batch.terms.has_strike else -np.inf
        european = np.maximum(value_of(self.european), floor)
        if self.may_stop is False:
            return np.maximum(holding, european) + 0.0, error, european + 0.0
        payoff = np.where(self.may_stop, batch.intrinsic, -np.inf)
        value = np.where(self.exercise_now, payoff, np.maximum.reduce([holding, european, payoff]))
        # Far inside the exercise region, no error in the value of holding reaches the price.
        error = np.where(self.exercise_now, np.clip(holding + 3 * error - payoff, 0, error), error)
        return value + 0.0, error, np.minimum(european, value) + 0.0


class Frontier(NamedTuple):
    """Where to exercise one contract."""

    #: 1 for each step on which it may be exercised, else 0.
    allowed: Floats
    #: The trading days from today to each step's end.
    days: Floats
    #: Daily, by step and then level of the variance; NaN where that level is not wanted.
    variances: Floats
    #: In the same order, the lowest and the highest price at which to exercise.
    regions: Floats


class Method(Recorded):
    """The settings that a user chooses. A `Pricer` does the work, out of the public surface."""


class Threaded(Method):
    """A method whose `threads` is a number, or None for every core."""

    threads: int | None

    def _check_threads(self) -> None:
        if self.threads is not None:
            object.__setattr__(self, "threads", whole("threads", self.threads, most=1024))


M = TypeVar("M", bound=Method)


class Pricer(Generic[M]):
    """The one interface of every method."""

    #: The relative change in the volatility that Greeks are differenced over.
    bump: float = 2e-2

    def __init__(self, method: M) -> None:
        self.method = method

    @property
    def name(self) -> str:
        return call(f"pm.{type(self.method).__name__}")

    @property
    def threads(self) -> int:
        return getattr(self.method, "threads", None) or default_threads()

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        """Why it does not apply, and what to use instead; None if it does."""
        raise NotImplementedError

    def value(self, dynamics: Dynamics, batch: Batch) -> Valuation:
        european = at_expiry(batch)
        value = np.maximum(european, batch.intrinsic) if batch.exercise == "american" else european.copy()
        stderr, exercise_now = np.zeros(len(batch)), value > 0
        live, remaining = unexpired(dynamics, batch)
        parts = list(self.evaluate([Scenario(dynamics, remaining)], 1)) if len(live) else []
        for part in parts:
            at, is_whole = live[part.positions], np.array_equal(part.positions, np.arange(len(live)))
            value[at], stderr[at], european[at] = part.values(
                remaining if is_whole else remaining[part.positions]
            )
            exercise_now[at] = part.exercise_now
        return Valuation(
            value,
            stderr,
            max((part.paths for part in parts), default=0),
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            tuple(dict.fromkeys(note for part in parts for note in part.warnings)),
            european,
            exercise_now,
            next((part.method for part in parts if part.method), None),
        )

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        """The one entry to a method, for unexpired contracts. `orders` is 1, or 3 for delta and gamma too."""
        raise NotImplementedError

    def frontiers(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[int, Frontier]]:
        """For unexpired contracts with early exercise, each with its position."""
        raise NotImplementedError


def at_expiry(batch: Batch) -> Floats:
    """The value of each contract if no trading day is left."""
    return batch.discount * batch.paid(batch.forward)
