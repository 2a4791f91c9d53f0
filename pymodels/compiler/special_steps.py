"""A step unlike the ordinary day: one with a scheduled event, or a part of a day, or both."""

from functools import partial
from typing import Any

from pymodels.compiler.step import Move, Rule, ask, shortened
from pymodels.declare.base import VolatilityModel
from pymodels.declare.functions import sqrt, where


def on_step(
    rule: Rule, carry: Any, previous: Any, scale: Any = None, share: Any = None, event: Any = None
) -> Rule:
    """The return has that `share` of the day's variance, and the `event`'s on top.

    The recursion sees the step's unit shock as that of a whole and ordinary day. `scale` is a variance
    premium's, which leaves the event as it is.
    """

    def stepped(model: VolatilityModel, h: Any) -> Move:
        extra = 0.0 if event is None else event if scale is None else event / scale**2
        whole = h if event is None else h + extra
        move = rule(model, whole)._replace(variance=whole)
        if share is not None:
            move = (move.shortened or partial(shortened, move, whole))(share, share * h + extra)
        if event is None:
            return move
        shock = move.shock if move.risk_price is None else move.shock - move.risk_price
        ordinary = ask(model.mean, "expected_return", h, carry, previous) + sqrt(h) * shock
        return move._replace(ordinary_return=where(event > 0, ordinary, move.log_return))

    return stepped
