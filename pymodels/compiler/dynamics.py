"""The tapes that move a model forward from normal draws, under P or Q."""

from typing import Any, NamedTuple

from pymodels import _engine
from pymodels.compiler import quantiles
from pymodels.compiler.layouts import Measure, Transition, path_states
from pymodels.compiler.mixture import Choice, by_normal, by_number
from pymodels.compiler.moving_law import moving_rule
from pymodels.compiler.observations import drawn, tabulated
from pymodels.compiler.parts import Parts, with_known
from pymodels.compiler.special_steps import on_step
from pymodels.compiler.step import Rule, advance, physical, risk_neutral
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import (
    LiveDay,
    SteadyDay,
    Structure,
    named_states,
    setting,
    structure_of,
    traced_model,
)
from pymodels.data.timeline import Step
from pymodels.declare.functions import maximum, minimum
from pymodels.declare.traced import lift, walk
from pymodels.errors import DeclarationError

#: The fields of `Step` that a tape reads. It is faster with fewer.
Varies = frozenset[str]


def parameter_count(parts: Parts, varies: Varies) -> int:
    return parts.tape_parameters + len(Step._fields) * bool(varies)


def rule_of(
    parts: Parts,
    measure: Measure,
    premium: bool,
    normal: Any,
    previous: Any,
    varies: Varies = frozenset(),
    choice: Choice | None = None,
) -> tuple[Rule, int]:
    """The rule, and how many tables a day has. A step that `varies` gives the last parameters."""
    carry, scale = setting(parts, 0), setting(parts, 1) if premium else None
    rule, tables = _ordinary_rule(parts, measure, normal, carry, previous, scale, choice)
    if varies:
        step = {name: leaf("parameter", k) for k, name in enumerate(Step._fields, parts.tape_parameters)}
        rule = on_step(rule, carry, previous, scale, **{name: step[name] for name in varies})
    return rule, tables + len(tabulated(structure_of(parts).observables))


def _ordinary_rule(
    parts: Parts, measure: Measure, normal: Any, carry: Any, previous: Any, scale: Any, choice: Choice | None
) -> tuple[Rule, int]:
    if parts.law_states:
        return moving_rule(parts, measure, normal, carry, previous, scale)
    if measure == "P":
        shock = quantiles.shock(normal) if parts.is_tabulated else normal
        return physical(shock, carry, previous, choice), int(parts.is_tabulated)
    if parts.is_tabulated:
        return quantiles.risk_neutral(normal, carry, previous, scale, choice), 2
    return risk_neutral(normal, carry, previous, scale, choice), 0


def compile_simulator(
    parts: Parts,
    structure: Structure,
    measure: Measure,
    premium: bool,
    reach: int,
    detailed: bool,
    varies: Varies,
) -> _engine.Simulator:
    """Parameters: the carry, the volatility's scale under a premium, and those that change by day.

    Its outputs, if detailed, are those of `Channels`.
    """
    states = named_states(parts, 2)
    previous, choice = leaf("state", 2 + len(states)), by_normal(leaf("input", structure.draws - 1))
    rule, tables = rule_of(parts, measure, premium, leaf("input", 0), previous, varies, choice)
    first_table = tables - len(tabulated(structure.observables))

    def sample(index: int, mean: Any, sd: Any) -> Any:
        return drawn(day, index, mean, sd, leaf("input", 1 + index), first_table)

    day: LiveDay = LiveDay(reach, sample)
    known = {name: setting(parts, 2 + k) for k, name in enumerate(parts.known)}
    outcome = advance(
        with_known(traced_model(parts), known), day, structure.decode(leaf("state", 1)), states, rule
    )
    lengths = [terms or reach + 1 for terms in structure.terms]
    if [len(weights) + 1 for weights in day.weights] != lengths or tuple(
        day.observables
    ) != structure.observables:
        raise DeclarationError(
            f"{parts.recursion.name}.q_recursion must use the same lags and observations as "
            "p_recursion, in the same order; calling p_recursion from it is the easiest way"
        )
    move = outcome.move
    log_price = leaf("state", 0) + move.drift + move.noise
    updates = path_states(
        structure, log_price, outcome.next_variance, outcome.next_states.values(), move.log_return
    )
    tape = flatten(
        parameters=parameter_count(parts, varies),
        inputs=structure.draws,
        tables=tables,
        states=[(0.0, update) for update in updates],
        memories=[(x, 0.0, weights) for x, weights in zip(day.lagged, day.weights, strict=True)],
        outputs=[move.scale**2 * outcome.variance, outcome.next_variance, *day.observed] if detailed else [],
    )
    return _engine.Simulator(tape)


def compile_transition(parts: Parts, premium: bool, varies: Varies) -> _engine.Formula:
    """One day under Q. Parameters as for the simulator. Columns: the day's variance and a normal."""
    variance, normal = leaf("input", 0), leaf("input", 1)
    rule, tables = rule_of(parts, "Q", premium, normal, 0.0 * normal, varies)
    outcome = advance(traced_model(parts), SteadyDay(0), variance, {}, rule)
    outputs = Transition(outcome.move.drift + outcome.move.noise, outcome.next_variance)
    return _engine.Formula(
        flatten(parameters=parameter_count(parts, varies), inputs=2, tables=tables, outputs=outputs)
    )


class CompiledWalk(NamedTuple):
    transition: _engine.Transition
    #: If not, a change in the rate needs no new transform.
    reads_carry: bool


def compile_walk(
    parts: Parts, structure: Structure, measure: Measure, premium: bool, varies: Varies
) -> CompiledWalk:
    """One day for the transform. Parameters as for the simulator. Inputs: the state and a normal.

    Outputs: what is taken off the normal to give the shock's score, and then for each component of the
    day its weight, the log return less the carry, and the next state.
    """
    state, normal = leaf("input", 0), leaf("input", 1)
    named, outputs = dict.fromkeys(parts.states, state), []
    for branch in range(max(structure.branches, 1)):
        rule, tables = rule_of(parts, measure, premium, normal, 0.0 * normal, varies, by_number(branch))
        outcome = advance(traced_model(parts), SteadyDay(0), state, named, rule)
        move, following = outcome.move, [*outcome.next_states.values(), outcome.next_variance][0]
        outputs += [move.chance, move.drift + move.noise, following]
    shift = 0.0 if move.risk_price is None else move.risk_price / move.scale
    if parts.is_tabulated and quantiles.risk_price_varies(shift):
        shift = maximum(minimum(shift, quantiles.RISK_PRICE_LIMIT), -quantiles.RISK_PRICE_LIMIT)
    outputs = [lift(one) for one in (shift, *outputs)]
    tape = flatten(parameters=parameter_count(parts, varies), inputs=2, tables=tables, outputs=outputs)
    reads_carry = any(node.op == "parameter" and node.number == len(parts.names) for node in walk(outputs))
    return CompiledWalk(_engine.Transition(tape), reads_carry)
