"""The order of the values that a tape takes and gives, by name."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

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


class Transition(NamedTuple):
    """One day of a model whose only state is the variance."""

    #: The change in ln(S / F).
    log_return: Any
    next_variance: Any


class Drift(NamedTuple):
    """One day after a past like it."""

    #: As the engine carries it.
    next_variance: Any
    next_states: Sequence[Any]
    #: What the model's own `persistence` gives, if anything.
    persistence: Any = None

    @classmethod
    def of(cls, outputs: Any, states: int) -> "Drift":
        return cls(outputs[0], outputs[1 : 1 + states], *outputs[1 + states :])


class Channels(NamedTuple):
    """Where each series is among the states and outputs of a detailed simulation."""

    #: ln(S / F), which every simulation has.
    log_price: int
    variance: int
    next_variance: int
    observed: dict[str, int]
    #: The first named state, after the day.
    named: int = 2

    @classmethod
    def of(cls, structure: Structure) -> "Channels":
        first = 2 + structure.named_states + structure.uses_previous_return
        return cls(
            0, first, first + 1, {one.name: first + 2 + k for k, one in enumerate(structure.observables)}
        )


def path_states(
    structure: Structure, log_price: Any, variance: Any, named: Iterable[Any], log_return: Any
) -> Sequence[Any]:
    """What a simulation carries from day to day."""
    states = [log_price, structure.encode(variance), *named]
    return [*states, log_return] if structure.uses_previous_return else states
