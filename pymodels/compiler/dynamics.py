"""The tapes that move a model forward from normal draws, under P or Q."""

from typing import Any

from pymodels import _engine
from pymodels.compiler import quantiles
from pymodels.compiler.layouts import Measure, Outputs, Transition, path_states
from pymodels.compiler.mixture import Choice, by_normal
from pymodels.compiler.moving_law import moving_rule
from pymodels.compiler.observations import drawn, tabulated
from pymodels.compiler.parts import Parts, with_known
from pymodels.compiler.special_steps import on_step
from pymodels.compiler.step import Rule, advance, physical, risk_neutral
from pymodels.compiler.tape import leaf
from pymodels.compiler.tracing import (
    LiveDay,
    Structure,
    named_states,
    setting,
    structure_of,
    traced_model,
)
from pymodels.data.timeline import Step
from pymodels.declare.base import VolatilityModel
from pymodels.errors import DeclarationError

#: The fields of `Step` that a tape reads. It is faster with fewer.
Varies = frozenset[str]


def parameter_count(parts: Parts, varies: Varies) -> int:
    return parts.tape_parameters + len(Step._fields) * bool(varies)


def stepping_model(parts: Parts) -> VolatilityModel:
    """With its known inputs among the tape's parameters."""
    return with_known(
        traced_model(parts), {name: setting(parts, 2 + k) for k, name in enumerate(parts.known)}
    )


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
    states = named_states(parts, 1)
    previous, choice = leaf("state", 1 + len(states)), by_normal(leaf("input", structure.draws - 1))
    rule, tables = rule_of(parts, measure, premium, leaf("input", 0), previous, varies, choice)
    first_table = tables - len(tabulated(structure.observables))

    def sample(index: int, mean: Any, sd: Any) -> Any:
        return drawn(day, index, mean, sd, leaf("input", 1 + index), first_table)

    day: LiveDay = LiveDay(reach, sample)
    outcome = advance(stepping_model(parts), day, structure.decode(leaf("state", 0)), states, rule)
    lengths = [terms or reach + 1 for terms in structure.terms]
    if [len(weights) + 1 for weights in day.weights] != lengths or tuple(
        day.observables
    ) != structure.observables:
        raise DeclarationError(
            f"{parts.recursion.name}.q_recursion must use the same lags and observations as "
            "p_recursion, in the same order; calling p_recursion from it is the easiest way"
        )
    move = outcome.move
    updates = path_states(structure, outcome.next_variance, outcome.next_states.values(), move.log_return)
    details = {
        "variance": move.scale**2 * outcome.variance,
        "next_variance": outcome.next_variance,
        "further": day.observed,
    }
    transition = Transition.of(
        Outputs(move.drift + move.noise, **details if detailed else {}),
        parameters=parameter_count(parts, varies),
        inputs=structure.draws,
        tables=tables,
        states=[(0.0, update) for update in updates],
        memories=[(x, 0.0, weights) for x, weights in zip(day.lagged, day.weights, strict=True)],
    )
    return _engine.Simulator(transition)
