"""One day of a model: the order in which its parts run, and how a return comes about."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pymodels.compiler.parts import with_states
from pymodels.declare.base import Declaration, VolatilityModel
from pymodels.declare.day import Day
from pymodels.declare.functions import sqrt
from pymodels.declare.lags import LagPolynomial
from pymodels.declare.mistakes import blaming
from pymodels.declare.traced import is_value
from pymodels.errors import DeclarationError


class StaleStateError(DeclarationError):
    """A declared state that the recursion does not update."""


class Move(NamedTuple):
    """A day's return. It is `carry + drift + noise`, and has variance `scale^2 h`."""

    log_return: Any
    drift: Any
    noise: Any
    shock: Any
    #: None under P.
    risk_price: Any = None
    scale: Any = 1.0


#: The move from the model and the day's variance.
Rule = Callable[[VolatilityModel, Any], Move]


@dataclass(frozen=True)
class Outcome:
    variance: Any
    move: Move
    next_variance: Any
    next_states: dict[str, Any]


def advance(
    model: VolatilityModel, day: Day, expected: Any, states: Mapping[str, Any], rule: Rule
) -> Outcome:
    today = with_states(model, states)
    with blaming(model.name):
        day.drawing_variance = True
        with day.active():
            h = ask(today, "draw_variance", expected)
        day.drawing_variance = False
        move = rule(today, h)
        vars(today)["log_return"] = move.log_return
        method = "p_recursion" if move.risk_price is None else "q_recursion"
        arguments = (h, move.shock) if move.risk_price is None else (h, move.shock, move.risk_price)
        with day.active():
            following = ask(today, method, *arguments)
    assigned = vars(today).get("_assigned", ())
    for name in sorted(states.keys() - assigned):
        raise StaleStateError(
            f"{model.name} declares the state {name!r} but {method} never updates it; "
            f"assign tomorrow's value with `self.{name} = ...`"
        )
    return Outcome(h, move, following, {name: getattr(today, name) for name in states})


def _returned(value: Any, part: Declaration, method: str) -> Any:
    if isinstance(value, LagPolynomial):
        raise DeclarationError(
            f"{part.name}.{method} returned a lag polynomial; apply it by calling it, as in (a + b * L)(x)"
        )
    if not is_value(value):
        raise DeclarationError(f"{part.name}.{method} returned {value!r:.80}; it must return one number")
    return value


def ask(part: Declaration, method: str, *args: Any) -> Any:
    """The one number that a part's method returns."""
    with blaming(part.name):
        return _returned(getattr(part, method)(*args), part, method)


def observed(log_return: Any, carry: Any, previous: Any) -> Rule:
    """The return is data, and the shock follows from it."""

    def rule(model: VolatilityModel, h: Any) -> Move:
        mean = ask(model.mean, "expected_return", h, carry, previous)
        residual = log_return - mean
        return Move(log_return, mean - carry, residual, residual / sqrt(h))

    return rule


def physical(shock: Any, carry: Any, previous: Any) -> Rule:
    def rule(model: VolatilityModel, h: Any) -> Move:
        mean, noise = ask(model.mean, "expected_return", h, carry, previous), sqrt(h) * shock
        return Move(mean + noise, mean - carry, noise, shock)

    return rule


def risk_neutral(normal: Any, carry: Any, previous: Any, scale: Any = None) -> Rule:
    """Duan's LRNVR with normal shocks. A variance premium multiplies the volatility by `scale`."""

    def rule(model: VolatilityModel, h: Any) -> Move:
        risk_price = ask(model.mean, "risk_price", h, carry, previous)
        if scale is None:
            drift, noise = -0.5 * h, sqrt(h) * normal
            return Move(carry + drift + noise, drift, noise, normal, risk_price)
        drift, noise = -0.5 * scale**2 * h, sqrt(h) * (scale * normal)
        # The extra drift is part of the surprise that the P recursion sees.
        risk_price = risk_price + (scale**2 - 1) / 2 * sqrt(h)
        return Move(carry + drift + noise, drift, noise, scale * normal, risk_price, scale)

    return rule
