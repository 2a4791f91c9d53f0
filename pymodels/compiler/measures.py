"""What a model does under Q that it does not under P."""

from __future__ import annotations

from functools import lru_cache

from pymodels.compiler.parts import Parts
from pymodels.compiler.step import Rule, advance, physical, risk_neutral
from pymodels.compiler.tape import leaf
from pymodels.compiler.tracing import ProbeDay, traced_model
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
