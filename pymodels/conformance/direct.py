"""Runs a plugin's Python on plain arrays, with no tape and no engine."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.compiler.observations import drawn
from pymodels.compiler.parts import with_known
from pymodels.compiler.step import Rule, TracedStep, advance
from pymodels.compiler.tape import flatten, leaf
from pymodels.declare.day import Day
from pymodels.declare.series import Series
from pymodels.model import Process, dynamics_of, programs_of
from pymodels.runtime.quantile_tables import column_tables

_LOGICAL = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.invert: np.logical_not,
}


class Values(np.ndarray[Any, Any]):
    """A value on each path, whose comparisons give 0.0 and 1.0 as those of traced values do."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        # `x += 1` must leave the caller's x alone, as it does for a float.
        options.pop("out", None)
        return values(getattr(_LOGICAL.get(ufunc, ufunc), method)(*map(np.asarray, inputs), **options))


def values(given: Any) -> Any:
    return np.asarray(given, dtype=float).view(Values)


class _Memory:
    """One lagged value: its weights, and its past on each path."""

    def __init__(self, weights: list[float], earlier: float, days: int, paths: int) -> None:
        self.weights, self.earlier = np.array(weights, dtype=float), earlier
        self.past, self.count = np.zeros((days, paths)), 0

    def apply(self, x: Any) -> Any:
        self.past[self.count] = x
        self.count += 1
        recent = self.past[: self.count][::-1][: len(self.weights)]
        return values(self.weights[: len(recent)] @ recent + self.weights[len(recent) :].sum() * self.earlier)


class _DirectDay(Day):
    def __init__(self, process: Process, memories: dict[int, _Memory], normals: Floats, day: int) -> None:
        super().__init__(reach=normals.shape[1])
        self.process, self.memories, self.normals = process, memories, normals[:, day]

    def recall(self, index: int, x: Any, polynomial: Series, terms: int | None, start: Any) -> Any:
        if index not in self.memories:
            weights = polynomial.coefficients(terms or self.reach)
            earlier = dynamics_of(self.process).state.pasts[index].earlier
            self.memories[index] = _Memory(weights, earlier, self.reach, len(self.normals))
        return self.memories[index].apply(x)

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        normal = self.normals[:, 1 + index]
        if self.observables[index].law == "normal":
            return mean + sd * values(normal)
        # Another law comes from a table, which only the engine reads.
        dynamics = dynamics_of(self.process)
        known = column_tables(dynamics.parts, dynamics.values)
        output = drawn(self, index, leaf("input", 0), leaf("input", 1), leaf("input", 2), 0)
        formula = _engine.Formula(flatten(parameters=0, inputs=3, tables=len(known), outputs=[output]))
        columns = [np.array(x, dtype=float) for x in np.broadcast_arrays(mean, sd, normal)]
        return values(formula.evaluate([], known, columns)[0])


def run(
    process: Process, normals: Floats, rule: Callable[[int, Any], Rule]
) -> Iterator[tuple[TracedStep, Day]]:
    """Day after day from a specified process.

    `normals` is (paths, days, 1 + observables), and `rule` takes the day and yesterday's return.
    """
    parts, state = programs_of(process.model).parts, dynamics_of(process).state
    unchanging = parts.bind(list(process.params.values()))
    inputs = {name: state.coming(name, normals.shape[1]) for name in parts.known}
    memories: dict[int, _Memory] = {}

    def spread(value: Any) -> Any:
        return values(np.broadcast_to(value, len(normals)))

    variance, states, previous = process.variance, dict(process.states), process.previous_return
    for index in range(normals.shape[1]):
        day = _DirectDay(process, memories, normals, index)
        today = {name: spread(value) for name, value in states.items()}
        model = with_known(unchanging, {name: spread(x[index]) for name, x in inputs.items()})
        with np.errstate(all="ignore"):
            outcome = advance(model, day, spread(variance), today, rule(index, spread(previous)))
        yield outcome, day
        variance, states, previous = outcome.next_variance, outcome.next_states, outcome.move.log_return


def stacked(days: list[Any], paths: int) -> Floats:
    """(paths, days), from a value for each day."""
    return np.column_stack([np.broadcast_to(np.asarray(value, dtype=float), paths) for value in days])
