"""A day with more variance than usual, from a scheduled event, or with less, as part of it is over."""

from typing import Any

from pymodels.compiler.step import Move, Rule, ask
from pymodels.declare.base import VolatilityModel
from pymodels.declare.functions import minimum, sqrt, where


def with_event(rule: Rule, added: Any, carry: Any, previous: Any, scale: Any = None) -> Rule:
    """The return has `added` more variance. The recursion sees its unit shock, as on an ordinary day.

    `scale` is a variance premium's, which leaves the event as it is. Under Q, a negative `added` is instead
    the share of the day that is over: a share, since a variance that is drawn must stay positive.
    """

    def widened(model: VolatilityModel, h: Any) -> Move:
        extra = where(added < 0, 0.0, added if scale is None else added / scale**2)
        move = rule(model, h + extra)
        shock = move.shock if move.risk_price is None else move.shock - move.risk_price
        ordinary = ask(model.mean, "expected_return", h, carry, previous) + sqrt(h) * shock
        move = move._replace(event=extra, ordinary_return=where(added > 0, ordinary, move.log_return))
        return move if move.risk_price is None else _shortened(move, h, 1 + minimum(added, 0.0))

    return widened


def _shortened(move: Move, h: Any, share: Any) -> Move:
    """With that share of the variance. It is a martingale to second order, and exactly for normal shocks."""
    root, convexity = sqrt(share), move.scale**2 * h / 2
    drift = root * move.drift + (root - share) * convexity
    return move._replace(drift=drift, noise=root * move.noise, event=move.event + (share - 1) * h)
