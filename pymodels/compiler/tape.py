"""Flattens traced expressions into the plain data that the engine compiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pymodels.declare.traced import Traced, lift, walk


@dataclass(frozen=True)
class Tape:
    """Nodes are (operation, arguments, number); everything else refers to them by position."""

    nodes: list[tuple[str, list[int], float]]
    parameters: int
    inputs: int
    tables: int
    states: list[tuple[int, int]]
    memories: list[tuple[int, int, list[int]]]
    averages: list[int]
    outputs: list[int]
    constraints: list[int]


def leaf(kind: str, index: int, label: str = "") -> Any:
    return Traced(kind, number=index, label=label)


def flatten(
    *,
    parameters: int,
    inputs: int,
    outputs: Sequence[Any],
    tables: int = 0,
    states: Sequence[tuple[Any, Any]] = (),
    memories: Sequence[tuple[Any, Any, Sequence[Any]]] = (),
    averages: Sequence[Any] = (),
    constraints: Sequence[Any] = (),
) -> Tape:
    """States are (start, next) and memories (input, start, weights from lag 1 on)."""
    groups = [
        outputs,
        averages,
        constraints,
        *states,
        *([x, start, *weights] for x, start, weights in memories),
    ]
    lifted = [[lift(value) for value in group] for group in groups]
    nodes: list[tuple[str, list[int], float]] = []
    position: dict[int, int] = {}
    for node in walk(root for group in lifted for root in group):
        args = [position[id(arg)] for arg in node.args]
        if node.op == "at_most":
            nodes += [("constant", [], 1.0), ("less", args[::-1], 0.0)]
            nodes.append(("sub", [len(nodes) - 2, len(nodes) - 1], 0.0))
        else:
            nodes.append((node.op, args, node.number))
        position[id(node)] = len(nodes) - 1
    output_ids, average_ids, constraint_ids, *rest = (
        [position[id(root)] for root in group] for group in lifted
    )
    return Tape(
        nodes=nodes,
        parameters=parameters,
        inputs=inputs,
        tables=tables,
        states=[(start, following) for start, following in rest[: len(states)]],
        memories=[(x, start, weights) for x, start, *weights in rest[len(states) :]],
        averages=average_ids,
        outputs=output_ids,
        constraints=constraint_ids,
    )
