"""Finds the states that hold the variance, as `g` does in `h' = level * g'`.

Such a recursion never reads `h` back, or reads it only in part, so a change in today's variance has to
be made in those states too.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pymodels import _engine
from pymodels.compiler.parts import Parts, with_known
from pymodels.compiler.step import advance, physical
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import ProbeDay, SteadyDay, named_states, traced_model
from pymodels.declare import functions
from pymodels.declare.series import Series
from pymodels.declare.traced import Traced, leaf_kinds, lift, walk

#: The leaves of the traced day, other than its named states and lags.
_VARIANCE, _SHOCK, _OBSERVATION = "variance", "shock", "observation"


@dataclass(frozen=True)
class VarianceStates:
    """Both formulas take the model's parameters, and begin their columns with every named state."""

    #: Among the named states.
    positions: tuple[int, ...]
    #: Those of them that an observed column drives.
    observed: frozenset[int]
    #: Further column: one number that stands for all else that it reads, such as lags. Output: the variance.
    variance: _engine.Formula
    reads_more: bool
    #: Further columns: a variance and a shock. Outputs: the next variance, then the next states.
    step: _engine.Formula


class _DependenceDay(ProbeDay):
    """Its values show what they depend on, and are never computed."""

    def recall(self, index: int, x: Any, polynomial: Series, terms: int | None, start: Any) -> Any:
        # Lags of the variance itself read it back; lags of returns and observations are a record.
        is_record = leaf_kinds(x) & {_SHOCK, _OBSERVATION}
        return leaf("recall", index) if is_record else leaf("recall", index) + x

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        return lift(mean) if self.drawing_variance else mean + sd * leaf(_OBSERVATION, index)


@lru_cache(maxsize=128)
def variance_states(parts: Parts) -> VarianceStates | None:
    """None if the variance is a state of its own."""
    if not parts.states:
        return None
    model, count = traced_model(parts), len(parts.states)
    rule = physical(leaf(_SHOCK, 0), lift(0.0), lift(0.0))
    inputs = {name: leaf(_OBSERVATION, -1 - k) for k, name in enumerate(parts.known)}
    outcome = advance(
        with_known(model, inputs), _DependenceDay(), leaf(_VARIANCE, 0), named_states(parts, 0), rule
    )
    following, *states = _merged([outcome.next_variance, *outcome.next_states.values()])
    known = {id(states[k]): leaf("input", k) for k in _recurrent(states)}
    _solve_for_arguments(states, known)
    unknown = [node for node in walk([following], skip=known) if not node.args and not _is_fixed(node)]
    if any(node.op == _VARIANCE for node in unknown):
        return None
    variance = _rewritten([following], known | {id(node): leaf("input", count) for node in unknown})[
        id(following)
    ]
    positions = sorted({int(node.number) for node in walk([variance]) if node.op == "input"} - {count})
    if not positions:
        return None
    today = {name: leaf("input", k) for k, name in enumerate(parts.states)}
    rule = physical(leaf("input", count + 1), lift(0.0), lift(0.0))
    day = advance(model, SteadyDay(0), leaf("input", count), today, rule)

    def formula(inputs: int, outputs: list[Any]) -> _engine.Formula:
        return _engine.Formula(flatten(parameters=len(parts.names), inputs=inputs, outputs=outputs))

    return VarianceStates(
        tuple(positions),
        frozenset(k for k in positions if _OBSERVATION in leaf_kinds(states[k])),
        formula(count + 1, [variance]),
        bool(unknown),
        formula(count + 2, [day.next_variance, *day.next_states.values()]),
    )


def _is_fixed(node: Traced) -> bool:
    return node.op in ("constant", "parameter")


def _merged(values: list[Any]) -> list[Traced]:
    """The same values, with one node for an expression that was written twice."""
    roots = list(map(lift, values))
    first: dict[tuple[Any, ...], Traced] = {}
    merged: dict[int, Traced] = {}
    for node in walk(roots):
        args = tuple(merged[id(arg)] for arg in node.args)
        key = node.op, node.number, *map(id, args)
        merged[id(node)] = first.setdefault(key, Traced(node.op, args, node.number))
    return [merged[id(root)] for root in roots]


def _recurrent(states: list[Traced]) -> list[int]:
    """The states that feed themselves, directly or through others. The rest are lags by another name."""
    reads = [{int(node.number) for node in walk([state]) if node.op == "state"} for state in states]
    for _ in states:
        reads = [own.union(*(reads[k] for k in own)) for own in reads]
    return [k for k, own in enumerate(reads) if k in own and states[k].args]


def _rewritten(roots: list[Traced], known: Mapping[int, Traced]) -> dict[int, Traced]:
    """By id, each node under the roots that follows from the known nodes and the parameters."""
    found = dict(known)
    for node in walk(roots):
        is_given = all(id(arg) in found for arg in node.args) if node.args else _is_fixed(node)
        if is_given and id(node) not in found:
            found[id(node)] = Traced(node.op, tuple(found[id(arg)] for arg in node.args), node.number)
    return found


def _solve_for_arguments(roots: list[Traced], known: dict[int, Traced]) -> None:
    """Add what the known nodes reveal: a state `new / level` gives `new` away."""
    while True:
        found, before = _rewritten(roots, known), len(known)
        for node in walk(roots):
            missing = [arg for arg in node.args if id(arg) not in found]
            if id(node) in known and len(missing) == 1 and missing[0].args:
                others = [found.get(id(arg)) for arg in node.args]
                if (inverse := _inverse(node.op, known[id(node)], *others)) is not None:
                    known[id(missing[0])] = lift(inverse)
        if len(known) == before:
            return


def _inverse(op: str, value: Any, left: Any = None, right: Any = None, *more: Any) -> Any:
    """The argument that is None, from the operation's value; None if that does not settle it."""
    match op, left is None:
        case "add", _:
            return value - (right if left is None else left)
        case "mul", _:
            return value / (right if left is None else left)
        case "sub", is_left:
            return value + right if is_left else left - value
        case "div", is_left:
            return value * right if is_left else left / value
        case "pow", True:
            return value ** (1 / right)
        case "sqrt", _:
            return value * value
        case "exp", _:
            return functions.log(value)
        case "log", _:
            return functions.exp(value)
    return None
