"""A step as a function of its state and its draws, for every method and quantity that does not simulate."""

from __future__ import annotations

from typing import Any, NamedTuple

from pymodels.compiler import quantiles
from pymodels.compiler.dynamics import Varies, parameter_count, rule_of, stepping_model
from pymodels.compiler.layouts import Measure, Outputs, Transition
from pymodels.compiler.mixture import by_number
from pymodels.compiler.observations import drawn, tabulated
from pymodels.compiler.parts import Parts
from pymodels.compiler.step import advance
from pymodels.compiler.tape import leaf
from pymodels.compiler.tracing import SteadyDay, Structure
from pymodels.declare.functions import maximum, minimum, sqrt
from pymodels.declare.mistakes import blaming
from pymodels.declare.series import Series
from pymodels.declare.traced import Traced, leaf_kinds, lift, walk


class Compiled(NamedTuple):
    transition: Transition
    #: The normals that it takes besides the return's.
    draws: int
    #: The positions of the named states that swing around zero, and so may count by their squares.
    signed: list[int]
    #: If not, a change in the rate needs no new transform.
    reads_carry: bool


class _DrawnDay(SteadyDay):
    """A day after a past like it, with its observations drawn and the signs of past shocks too."""

    def __init__(
        self, reach: int, normal: Traced, first_input: int, first_table: int, use_starts: bool
    ) -> None:
        super().__init__(reach, use_starts=use_starts)
        self.normal, self.first_input, self.first_table, self.draws_signs = (
            normal,
            first_input,
            first_table,
            False,
        )

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        return drawn(self, index, mean, sd, leaf("input", self.first_input + 1 + index), self.first_table)

    def recall(self, index: int, x: Any, polynomial: Series, terms: int | None, start: Any) -> Any:
        steady = super().recall(index, x, polynomial, terms, start)
        if not (terms and self.past[-1] is x and _is_signed(lift(x), self.normal)):
            return steady
        # Past signs are independent of each other and of today's, so their weights add in squares.
        weights, self.draws_signs = polynomial.coefficients(terms), True
        today = sum(weights) * self._odd(x, self.normal)
        return (
            steady - today + sqrt(sum(w * w for w in weights)) * self._odd(x, leaf("input", self.first_input))
        )

    def _odd(self, x: Traced, normal: Any) -> Any:
        up, down = (substituted(x, self.normal, lift(side * normal)) for side in (1, -1))
        return (up - down) / 2


def substituted(root: Traced, old: Traced, new: Traced) -> Traced:
    found = {id(old): new}
    for node in walk([root]):
        if any(id(arg) in found for arg in node.args):
            found[id(node)] = Traced(
                node.op, tuple(found.get(id(arg), arg) for arg in node.args), node.number
            )
    return found.get(id(root), root)


def _is_signed(root: Traced, normal: Traced) -> bool:
    """Whether it has a term that changes sign with the shock."""
    signed = {id(normal)}
    for node in walk([root]):
        count = sum(id(arg) in signed for arg in node.args)
        if count and (
            node.op in ("add", "sub", "neg", "lookup") or (node.op in ("mul", "div") and count == 1)
        ):
            signed.add(id(node))
    return id(root) in signed


def compile_quadrature(
    parts: Parts, structure: Structure, measure: Measure, premium: bool, varies: Varies, use: str
) -> Compiled:
    """Parameters as for the simulator. `use` is "transform", "step", or "rest" for lags at their starts.

    Inputs: the return's normal, a branch, the variance, the named states, the last return, a normal for
    the signs of past shocks, and one for each observable. Further outputs: the next variance as the
    engine carries it, and what the model's own `persistence` gives.
    """
    model, count, normal = stepping_model(parts), len(parts.states), leaf("input", 0)
    states = {name: leaf("input", 3 + k) for k, name in enumerate(parts.states)}
    rule, tables = rule_of(
        parts, measure, premium, normal, leaf("input", 3 + count), varies, by_number(leaf("input", 1))
    )
    day = _DrawnDay(
        structure.reach(1024),
        normal,
        4 + count,
        tables - len(tabulated(structure.observables)),
        use == "rest",
    )
    outcome = advance(model, day, leaf("input", 2), states, rule)
    move, following = outcome.move, list(outcome.next_states.values())
    shift = 0.0 if move.risk_price is None else move.risk_price / move.scale
    if parts.is_tabulated and quantiles.risk_price_varies(shift):
        shift = maximum(minimum(shift, quantiles.RISK_PRICE_LIMIT), -quantiles.RISK_PRICE_LIMIT)
    outputs = Outputs(move.drift + move.noise, move.chance, shift, next_states=following)
    if use != "transform":
        with blaming(model.name):
            own = model.persistence(move.shock - (0.0 if measure == "P" else move.risk_price))
        further = [structure.encode(outcome.next_variance), *[own] * (own is not None)]
        outputs = outputs._replace(variance=move.scale**2 * outcome.variance, further=further)
    if use != "transform" or not count:
        outputs = outputs._replace(next_variance=outcome.next_variance)
    layout = {"parameters": parameter_count(parts, varies), "inputs": 5 + count + len(structure.observables)}
    starts, roots = (
        parts.start_states(model, leaf("input", 2)),
        [outputs.log_return, shift, outcome.next_variance, *following],
    )
    draws = [5 + count + k for k in structure.read_observables]
    return Compiled(
        Transition.of(outputs, max(structure.branches, 1), draws, tables=tables, **layout),
        len(structure.observables) + day.draws_signs,
        [
            k
            for k, name in enumerate(parts.states)
            if not parts.owners[name].part
            and not leaf_kinds(starts[name])
            and _is_signed(lift(following[k]), normal)
        ],
        any(node.op == "parameter" and node.number == len(parts.names) for node in walk(map(lift, roots))),
    )
