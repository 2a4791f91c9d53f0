"""What a model does under Q that it does not under P."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.compiler.parts import Parts
from pymodels.compiler.step import Move, Rule, advance, physical, risk_neutral
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import ProbeDay, SteadyDay, traced_model
from pymodels.declare.base import VolatilityModel
from pymodels.declare.traced import is_value, lift, walk


@lru_cache(maxsize=128)
def risk_premia(parts: Parts) -> tuple[str, ...]:
    """The parameters that a model uses under Q alone, on which returns are silent."""
    model, unknown = traced_model(parts), leaf("input", 0)

    def used(rule: Rule) -> set[str]:
        day = ProbeDay()
        outcome = advance(model, day, unknown, parts.start_states(model, unknown), rule)
        move, roots = outcome.move, [outcome.next_variance, *outcome.next_states.values(), *day.lagged]
        roots += [move.log_density, move.drift, *(x for law in day.distributions for x in law)]
        roots += [
            x for polynomial, terms in day.polynomials for x in polynomial.coefficients(min(terms or 8, 8))
        ]
        return {node.label for node in walk(map(lift, filter(is_value, roots))) if node.op == "parameter"}

    own = used(risk_neutral(unknown, unknown, unknown)) - used(physical(unknown, unknown, unknown))
    return tuple(slot.name for slot in parts.slots if slot.name in own and slot.part == 0)


@lru_cache(maxsize=128)
def compile_departure(parts: Parts) -> _engine.Formula | None:
    """Columns: a variance and a shock. Outputs: the next variance and states by Q's recursion, then P's.

    None where there is nothing to compare: Q's recursion is the default, or its departure is declared.
    """
    recursion, model, h = parts.recursion, traced_model(parts), leaf("input", 0)
    if recursion.q_recursion is VolatilityModel.q_recursion or recursion.departs_from_lrnvr:
        return None
    neutral, outputs = risk_neutral(leaf("input", 1), lift(0.0), lift(0.0)), []

    def shifted(today: VolatilityModel, variance: Any) -> Move:
        move = neutral(today, variance)
        return move._replace(shock=move.shock - move.risk_price, risk_price=None)

    for rule in (neutral, shifted):
        outcome = advance(model, SteadyDay(64, use_starts=False), h, parts.start_states(model, h), rule)
        outputs += [outcome.next_variance, *outcome.next_states.values()]
    return _engine.Formula(flatten(parameters=len(parts.names), inputs=2, outputs=outputs))


def departure(parts: Parts, values: Sequence[float], variance: float) -> str | None:
    """How the recursion under Q departs from the LRNVR without saying so."""
    if (formula := compile_departure(parts)) is None:
        return None
    neutral, shifted = np.split(
        formula.evaluate(values, [], [np.full(4, variance), np.array([-2, -0.5, 0.3, 1.7])]), 2
    )
    if np.allclose(neutral, shifted, rtol=1e-7, atol=1e-9 * variance, equal_nan=True):
        return None
    return (
        f"{parts.recursion.name}.q_recursion(h, z, risk_price) is not p_recursion(h, z - risk_price), so "
        "its prices do not follow the LRNVR; correct it, or say why in `departs_from_lrnvr` on the class"
    )
