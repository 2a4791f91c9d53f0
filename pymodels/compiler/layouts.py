"""The order of the values that a tape takes and gives, by name."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

from pymodels.compiler.tape import Tape, flatten
from pymodels.compiler.tracing import Structure

Measure = Literal["P", "Q"]


class FilterOutputs(NamedTuple):
    """Of each observed day."""

    loglik: Any
    #: The returns' part of it.
    return_loglik: Any
    variance: Any
    shock: Any
    #: Around the mean at the sample variance. Its average is the presample variance.
    squared_residual: Any


class Outputs(NamedTuple):
    """What one step puts out. The fields are traced values, places on a tape, or arrays."""

    #: The change in ln(S / F).
    log_return: Any
    #: Of the branch, where it is chosen by its number.
    chance: Any = None
    #: What is taken off the normal to give the score of the shock.
    shift: Any = None
    variance: Any = None
    next_variance: Any = None
    next_states: Sequence[Any] = ()
    further: Sequence[Any] = ()

    def map(self, function: Callable[[Any], Any]) -> "Outputs":
        single = [None if x is None else function(x) for x in self[:-2]]
        return Outputs._make([*single, *([function(x) for x in many] for many in self[-2:])])


class Transition(NamedTuple):
    """The engine's common interface: a step's tape, with each of its outputs named."""

    tape: Tape
    outputs: Outputs
    branches: int = 1
    #: The inputs that are further normals, and that reach the return or the next state.
    draws: Sequence[int] = ()

    @classmethod
    def of(
        cls, outputs: Outputs, branches: int = 1, draws: Sequence[int] = (), **layout: Any
    ) -> "Transition":
        values: list[Any] = []

        def place(value: Any) -> int:
            values.append(value)
            return len(values) - 1

        places = outputs.map(place)
        return cls(flatten(outputs=values, **layout), places, branches, draws)


class Channels(NamedTuple):
    """Where each series is among the states and outputs of a detailed simulation."""

    #: ln(S / F), which every simulation has.
    log_price: int
    variance: int
    next_variance: int
    observed: dict[str, int]
    #: The first named state, after the day.
    named: int = 2

    @property
    def lagged(self) -> int:
        """The day's value for the first lag polynomial."""
        return self.next_variance + 1 + len(self.observed)

    @classmethod
    def of(cls, structure: Structure) -> "Channels":
        first = 2 + structure.named_states + structure.uses_previous_return
        return cls(
            0, first, first + 1, {one.name: first + 2 + k for k, one in enumerate(structure.observables)}
        )


def path_states(structure: Structure, variance: Any, named: Iterable[Any], log_return: Any) -> list[Any]:
    """What a simulation carries from day to day, besides the log price."""
    return [structure.encode(variance), *named, *[log_return] * structure.uses_previous_return]
