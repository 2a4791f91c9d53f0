"""One day of a model: the order in which its parts run, and how a return comes about."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from pymodels.compiler.mixture import Branch, Choice, Mixture, capped
from pymodels.compiler.parts import Owner, with_states, with_values
from pymodels.declare.base import Declaration, VolatilityModel
from pymodels.declare.day import Day
from pymodels.declare.fields import StateField, fields
from pymodels.declare.functions import maximum, minimum, sqrt, where
from pymodels.declare.lags import LagPolynomial
from pymodels.declare.mistakes import blaming
from pymodels.declare.mixture import MixtureModel
from pymodels.declare.traced import is_value
from pymodels.errors import DeclarationError


class StaleStateError(DeclarationError):
    """A declared state that the recursion does not update."""


class Move(NamedTuple):
    """A day's return. It is `carry + drift + noise`, and has variance `scale^2 h`.

    For a part of a day `drift` and `noise` are the part's. The rest is the whole day that it stands for.
    """

    log_return: Any
    drift: Any
    noise: Any
    shock: Any
    #: None under P.
    risk_price: Any = None
    scale: Any = 1.0
    #: Of a mixture: the return's log density, and each component's probability given the return.
    log_density: Any = None
    posterior: tuple[Any, ...] = ()
    #: That of the branch taken, where it was not drawn by its chance.
    chance: Any = 1.0
    #: What takes the place of `h` on a step that is not ordinary.
    variance: Any = None
    #: With a scheduled event, the return that the recursion is shown.
    ordinary_return: Any = None
    #: The move over a share of the day, given that share and its variance, where `shortened` is not right.
    shortened: "Callable[[Any, Any], Move] | None" = None
    #: Of a mixture's observed day: each component's probability before the return.
    prior: Sequence[Any] = ()


#: The move from the model and the day's variance.
Rule = Callable[[VolatilityModel, Any], Move]


@dataclass(frozen=True)
class TracedStep:
    variance: Any
    move: Move
    next_variance: Any
    next_states: dict[str, Any]


def advance(
    model: VolatilityModel, day: Day, expected: Any, states: Mapping[str, Any], rule: Rule
) -> TracedStep:
    today = with_states(model, states)
    with blaming(model.name):
        h = _variance(today, day, expected)
        move = rule(today, h)
        vars(today)["log_return"] = move.log_return if move.ordinary_return is None else move.ordinary_return
        method, following = _recurse(today, day, h, move)
    owners: dict[str, Owner] = vars(model)["_owners"]
    tomorrow = {"": today} | {
        part: _updated(today, part, day, h, move)
        for part in dict.fromkeys(one.part for one in owners.values())
        if part
    }
    next_states = {
        name: _assigned(tomorrow[owners[name].part], owners[name], "update" if owners[name].part else method)
        for name in states
    }
    variance = h if move.variance is None else move.variance
    return TracedStep(variance, move, following, next_states)


def _updated(today: VolatilityModel, name: str, day: Day, h: Any, move: Move) -> Declaration:
    """The mean or the shock law, once it has seen the day's shock under P and assigned its states."""
    part = getattr(today, name)
    states = tuple(fields(type(part), StateField))
    part = with_values(part, {"_assignable": states, "log_return": today.log_return})
    with blaming(part.name), day.active():
        part.update(h, move.shock if move.risk_price is None else move.shock - move.risk_price)
    return cast(Declaration, part)


def _assigned(part: Declaration, owner: Owner, method: str) -> Any:
    """Tomorrow's value of a state, within its bounds."""
    name, bounds = owner.attribute, owner.declared
    if name not in vars(part).get("_assigned", ()):
        raise StaleStateError(
            f"{part.name} declares the state {name!r} but {method} never updates it; "
            f"assign tomorrow's value with `self.{name} = ...`"
        )
    value = getattr(part, name) if bounds.ge is None else maximum(getattr(part, name), bounds.ge)
    return value if bounds.le is None else minimum(value, bounds.le)


def _variance(today: VolatilityModel, day: Day, expected: Any) -> Any:
    if isinstance(today, MixtureModel):
        vars(today)["_mixture"] = mixture = Mixture.of(with_states(today, {}))
        return mixture.variance
    day.drawing_variance = True
    with day.active():
        h = ask(today, "draw_variance", expected)
    day.drawing_variance = False
    return h


def _recurse(today: VolatilityModel, day: Day, h: Any, move: Move) -> tuple[str, Any]:
    """The method that assigned tomorrow's states, and tomorrow's variance."""
    is_physical = move.risk_price is None
    if not isinstance(today, MixtureModel):
        method = "p_recursion" if is_physical else "q_recursion"
        arguments = (h, move.shock) if is_physical else (h, move.shock, move.risk_price)
        with day.active():
            return method, ask(today, method, *arguments)
    method = "update" if is_physical else "q_update"
    with day.active():
        returned = getattr(today, method)(sqrt(h) * move.shock, move.posterior)
    if returned is not None:
        raise DeclarationError(
            f"{today.name}.{method} returned a value, which would be lost; assign it to a pm.state, "
            "from which components() makes tomorrow's variance"
        )
    tomorrow = with_states(today, {})
    del vars(tomorrow)["log_return"]
    return method, Mixture.of(tomorrow).variance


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
        if isinstance(model, MixtureModel):
            return MixedDay(model, h, carry, previous).observed(log_return)
        mean = ask(model.mean, "expected_return", h, carry, previous)
        residual = log_return - mean
        return Move(log_return, mean - carry, residual, residual / sqrt(h))

    return rule


def physical(shock: Any, carry: Any, previous: Any, choice: Choice | None = None) -> Rule:
    """Under P. `choice` takes a mixture's component; without it, `shock` is that of the whole return."""

    def rule(model: VolatilityModel, h: Any) -> Move:
        if isinstance(model, MixtureModel):
            return MixedDay(model, h, carry, previous).physical(shock, choice)
        mean, noise = ask(model.mean, "expected_return", h, carry, previous), sqrt(h) * shock
        return Move(mean + noise, mean - carry, noise, shock)

    return rule


def risk_neutral(
    normal: Any, carry: Any, previous: Any, scale: Any = None, choice: Choice | None = None
) -> Rule:
    """Duan's LRNVR with normal shocks. A variance premium multiplies the volatility by `scale`."""

    def rule(model: VolatilityModel, h: Any) -> Move:
        if isinstance(model, MixtureModel):
            return MixedDay(model, h, carry, previous).risk_neutral(normal, choice, scale)
        risk_price = ask(model.mean, "risk_price", h, carry, previous)
        if scale is None:
            drift, noise = -0.5 * h, sqrt(h) * normal
            return Move(carry + drift + noise, drift, noise, normal, risk_price)
        drift, noise = -0.5 * scale**2 * h, sqrt(h) * (scale * normal)
        # The extra drift is part of the surprise that the P recursion sees.
        risk_price = risk_price + (scale**2 - 1) / 2 * sqrt(h)
        return Move(carry + drift + noise, drift, noise, scale * normal, risk_price, scale)

    return rule


def shortened(move: Move, whole: Any, share: Any, variance: Any) -> Move:
    """A share of a day, with that `variance` out of the `whole`. The mean price grows in proportion."""
    convexity = move.scale**2 / 2
    drift = share * (move.drift + convexity * whole) - convexity * variance
    return move._replace(drift=drift, noise=sqrt(variance / whole) * move.noise, variance=variance)


def neutral_move(
    carry: Any, h: Any, z: Any, risk_price: Any, scale: Any, log_moment: Callable[[Any], Any]
) -> Move:
    """Under Q, for a shock `z` of any law. `log_moment` gives ln E[exp(vol z)] from vol."""

    def lasting(variance: Any) -> tuple[Any, Any]:
        vol = scale * sqrt(variance)
        return -1.0 * log_moment(vol), capped(vol, z)

    def part(share: Any, variance: Any) -> Move:
        drift, noise = lasting(variance)
        return move._replace(drift=drift, noise=noise, variance=variance)

    drift, noise = lasting(h)
    # q_recursion takes the risk price off again, and so feeds the P recursion this shock.
    move = Move(carry + drift + noise, drift, noise, scale * z + risk_price, risk_price, scale)
    return move._replace(shortened=part)


class MixedDay:
    """The three rules, for a mixture. What `h` has beyond the mixture's variance goes to each component."""

    def __init__(self, model: MixtureModel, h: Any, carry: Any, previous: Any) -> None:
        self.model, self.h, self.carry = with_states(model, {}), h, carry
        self._declared: Mixture = vars(model)["_mixture"]
        self.is_scalable = self._declared.is_scalable
        self.mixture = self._widened(self._declared)
        self.means = self.mixture.means(lambda own: ask(model.mean, "expected_return", own, carry, previous))
        self.mean = self.mixture.average(self.means)

    def _widened(self, mixture: Mixture) -> Mixture:
        own = self._declared.variance
        return mixture if self.h is own else mixture.widened(self.h - own)

    def observed(self, log_return: Any) -> Move:
        density, posterior = self.mixture.weigh([log_return - mean for mean in self.means])
        e = log_return - self.mean
        # Where the weights are no probabilities this is infinite, which the filter reports.
        density = where(self.mixture.is_sound, density, -math.inf)
        move = Move(log_return, self.mean - self.carry, e, e / sqrt(self.h))
        return move._replace(log_density=density, posterior=posterior, prior=self.mixture.weights)

    def physical(self, shock: Any, choice: Choice | None) -> Move:
        drifts = [mean - self.carry for mean in self.means]

        def part(share: Any, variance: Any) -> Move:
            thinned = self._declared.thinned(share)
            own = self._widened(thinned.mixture)
            # What each component earns above a martingale comes in proportion to the time.
            fair, fair_whole = (one.means(lambda h: -0.5 * h) for one in (own, self.mixture))
            earned = [x + share * (y - z) for x, y, z in zip(fair, drifts, fair_whole, strict=True)]
            move = self._as_whole(self._drawn(own, earned, shock, choice), own, earned, self.mixture, drifts)
            return move._replace(posterior=thinned.posterior(move.posterior), variance=own.variance)

        return self._drawn(self.mixture, drifts, shock, choice)._replace(
            shortened=part if self.is_scalable else None
        )

    def risk_neutral(
        self, shock: Any, choice: Choice | None, scale: Any, moment: Callable[[Any], Any] | None = None
    ) -> Move:
        """Each component keeps its shock law, and gets the drift that keeps the forward."""
        declared = Mixture.of(self.model, "q_components", moment)
        if len(declared.components) != len(self.mixture.components):
            raise DeclarationError(f"{self.model.name}.q_components must return as many as components does")

        def neutral(given: Mixture) -> tuple[Mixture, list[Any]]:
            mixture = self._widened(given) if scale is None else self._widened(given).scaled(scale)
            return mixture, mixture.neutral_drifts()

        def part(share: Any, variance: Any) -> Move:
            thinned = declared.thinned(share)
            own, drifts = neutral(thinned.mixture)
            move = self._as_whole(self._drawn(own, drifts, shock, choice), own, drifts, *whole)
            posterior, variance = thinned.posterior(move.posterior), own.variance / ratio**2
            return move._replace(risk_price=0.0, scale=ratio, posterior=posterior, variance=variance)

        whole = neutral(declared)
        ratio = sqrt(whole[0].variance / self.h)
        return self._drawn(*whole, shock, choice)._replace(
            risk_price=0.0, scale=ratio, shortened=part if self.is_scalable else None
        )

    def _as_whole(self, move: Move, part: Mixture, own: list[Any], whole: Mixture, drifts: list[Any]) -> Move:
        """A part of a day's move, with the return of a whole day that lies as far out in each component."""
        columns = zip(move.posterior, part.components, own, whole.components, drifts, strict=True)
        excess = sum(
            chance
            * (drift + (move.drift + move.noise - mean) * sqrt(long.total_variance / short.total_variance))
            for chance, short, mean, long, drift in columns
        )
        return move._replace(
            log_return=self.carry + excess, shock=(self.carry + excess - self.mean) / sqrt(self.h)
        )

    def _drawn(self, mixture: Mixture, drifts: list[Any], shock: Any, choice: Choice | None) -> Move:
        if choice is None:
            branch = Branch(1.0, mixture.average(drifts), sqrt(mixture.variance) * shock)
        else:
            branch = choice(mixture.branches(drifts, shock))
        excess = branch.drift + branch.noise
        deviations = [excess - drift for drift in drifts]
        density, posterior = mixture.weigh(deviations)
        if branch.is_drawn:
            posterior = mixture.posterior_of_draw(deviations)
        z = (self.carry + excess - self.mean) / sqrt(self.h)
        # As in the filter, unsound weights end in a number that is reported.
        noise = where(mixture.is_sound, branch.noise, math.inf)
        move = Move(self.carry + excess, branch.drift, noise, z)
        return move._replace(log_density=density, posterior=posterior, chance=branch.chance)
