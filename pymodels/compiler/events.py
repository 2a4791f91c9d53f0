"""A scheduled event in any model's day."""

from typing import Any

from pymodels.compiler.step import Move, Rule, ask
from pymodels.declare.base import VolatilityModel
from pymodels.declare.functions import sqrt, where


def with_event(rule: Rule, added: Any, carry: Any, previous: Any, scale: Any = None) -> Rule:
    """The return has `added` more variance. The recursion sees its unit shock, as on an ordinary day.

    `scale` is a variance premium's, which leaves the event as it is.
    """

    def widened(model: VolatilityModel, h: Any) -> Move:
        extra = added if scale is None else added / scale**2
        move = rule(model, h + extra)
        shock = move.shock if move.risk_price is None else move.shock - move.risk_price
        ordinary = ask(model.mean, "expected_return", h, carry, previous) + sqrt(h) * shock
        return move._replace(event=extra, ordinary_return=where(added > 0, ordinary, move.log_return))

    return widened
