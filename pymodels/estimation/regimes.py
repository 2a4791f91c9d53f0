"""The probability of each component of a mixture on each day of a sample."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from pymodels import _engine
from pymodels.arguments import Floats, choice
from pymodels.compiler.likelihood import compile_filter
from pymodels.compiler.mixture import Mixture
from pymodels.compiler.mixture_states import mixture_states
from pymodels.compiler.parts import Parts, with_states
from pymodels.compiler.programs import programs
from pymodels.compiler.step import TracedStep
from pymodels.compiler.tracing import traced_model
from pymodels.declare.mixture import MixtureModel
from pymodels.declare.traced import Traced, lift, walk
from pymodels.errors import InputError
from pymodels.runtime.filter import Problem

RegimeKind = Literal["smoothed", "filtered", "predicted"]


def regimes(problem: Problem, values: list[float], kind: RegimeKind) -> pd.DataFrame:
    choice("kind", kind, ("smoothed", "filtered", "predicted"))
    if not problem.parts.is_mixture:
        raise InputError(
            f"{problem.parts.recursion.name} has no regimes; fit a mixture, such as 'regime-switching', "
            "'ms-garch' or 'garji'"
        )
    count, reach = mixture_states(problem.parts).count, problem.programs.structure.reach(len(problem.sample))
    parameters, columns = problem.parameters(values), problem.columns()
    found = np.array(
        [
            _filter(problem.parts, reach, bool(problem.events), k).run(parameters, columns, None).outputs
            for k in range(count)
        ]
    )
    predicted, filtered, moves = found[:, 0].T, found[:, 1].T, found[:, 2:].transpose(2, 0, 1)
    chances = {"predicted": predicted, "filtered": filtered}.get(kind)
    return pd.DataFrame(
        _smoothed(predicted, filtered, moves) if chances is None else chances,
        problem.sample.index,
        pd.RangeIndex(1, count + 1, name="regime"),
    )


@lru_cache(maxsize=64)
def _filter(parts: Parts, reach: int, events: bool, component: int) -> _engine.Filter:
    """Outputs: the component's weight, its posterior, and tomorrow's weights had it been seen to occur."""
    model = cast(MixtureModel, traced_model(parts))

    def report(day: TracedStep, lagged: Sequence[Any]) -> list[Any]:
        posterior = day.move.posterior
        seen = {id(chance): lift(k == component) for k, chance in enumerate(posterior)}
        tomorrow = Mixture.of(with_states(model, day.next_states)).weights
        return [day.move.prior[component], posterior[component], *_substituted(tomorrow, seen)]

    return compile_filter(parts, programs(parts).structure, [], reach, report, events=events)


def _substituted(values: list[Any], known: dict[int, Traced]) -> list[Traced]:
    """The expressions with some of their nodes, named by id, replaced."""
    roots, found = [lift(value) for value in values], dict(known)
    for node in walk(roots, skip=known):
        found[id(node)] = Traced(node.op, tuple(found[id(arg)] for arg in node.args), node.number, node.label)
    return [found[id(root)] for root in roots]


def _smoothed(predicted: Floats, filtered: Floats, moves: Floats) -> Floats:
    """Kim's (1994) backward pass. `moves` is by day, today's component and tomorrow's."""
    # Unless tomorrow's weights are today's posterior passed through a chain, nothing hidden lasts the night.
    if not np.allclose(np.einsum("di,dij->dj", filtered, moves)[:-1], predicted[1:], rtol=0, atol=1e-9):
        return filtered
    back = filtered[:-1, :, None] * moves[:-1] / np.maximum(predicted[1:, None, :], 1e-300)
    smoothed = filtered.copy()
    for day in range(len(back) - 1, -1, -1):
        smoothed[day] = back[day] @ smoothed[day + 1]
    return np.asarray(smoothed / smoothed.sum(axis=1, keepdims=True))
