"""The tape that filters observed days and scores them."""

from collections.abc import Callable, Sequence
from typing import Any

from pymodels import _engine
from pymodels.compiler.constraints import Constraint
from pymodels.compiler.layouts import FilterOutputs
from pymodels.compiler.observations import log_density
from pymodels.compiler.parts import Parts, with_known, with_states
from pymodels.compiler.special_steps import on_step
from pymodels.compiler.step import TracedStep, advance, ask, observed
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import (
    LiveDay,
    SteadyDay,
    Structure,
    named_states,
    setting,
    steady_past,
    traced_model,
)
from pymodels.declare.functions import log, where
from pymodels.declare.mistakes import blaming


def compile_filter(
    parts: Parts,
    structure: Structure,
    constraints: Sequence[Constraint],
    reach: int,
    report: Callable[[TracedStep, Sequence[Any]], Sequence[Any]] | None = None,
    events: bool = False,
) -> _engine.Filter:
    """Parameters: the sample variance, and a presample variance or 0 for the mean squared residual.

    Columns: return, carry, previous return, then each observable and whether it is present, then
    each known input, then with `events` the variance that they add.
    Outputs: `FilterOutputs`, or else what `report` makes of the day and its lagged values, without scores.
    """
    model = traced_model(parts)
    log_return, carry, previous = (leaf("input", k) for k in range(3))
    scores: list[Any] = []

    def read(index: int, mean: Any, sd: Any) -> Any:
        value, present = leaf("input", 3 + 2 * index), leaf("input", 4 + 2 * index)
        scores.append(where(present, log_density(day, index, value, present, mean, sd), 0.0))
        return where(present, value, mean)

    day, states = LiveDay(reach, read), named_states(parts, 1)
    rule, columns = observed(log_return, carry, previous), 3 + 2 * len(structure.observables)
    known = {name: leaf("input", columns + k) for k, name in enumerate(parts.known)}
    columns += len(known)
    if events:
        rule = on_step(rule, carry, previous, event=leaf("input", columns))
    outcome = advance(with_known(model, known), day, structure.decode(leaf("state", 0)), states, rule)
    with blaming(model.name):
        of_return = outcome.move.log_density
        if of_return is None:
            law = with_states(model, states).shocks
            of_return = ask(law, "log_density", outcome.move.shock) - log(outcome.variance) / 2
        residual = log_return - model.mean.expected_return(setting(parts, 0), carry, previous)
    presample = where(setting(parts, 1) > 0, setting(parts, 1), leaf("average", 0))
    sample_day = SteadyDay(0)
    if structure.uses_averages:
        advance(
            model,
            sample_day,
            setting(parts, 0),
            parts.start_states(model, setting(parts, 0)),
            observed(log_return, carry, previous),
        )
    means = [leaf("average", 2 + k) for k in range(len(sample_day.to_average))]
    # Before the sample, a known input is at its mean.
    levels = {name: leaf("average", 2 + len(means) + k) for k, name in enumerate(known)}
    first, past = steady_past(parts, structure, presample, leaf("average", 1), means, levels)
    starts = parts.start_states(with_known(model, levels), presample)
    scored = FilterOutputs(
        sum(scores, of_return), of_return, outcome.variance, outcome.move.shock, residual**2
    )
    tape = flatten(
        parameters=len(parts.names) + 2,
        inputs=columns + events,
        states=[
            (first, structure.encode(outcome.next_variance)),
            *((starts[name], outcome.next_states[name]) for name in states),
        ],
        memories=list(zip(day.lagged, past, day.weights, strict=True)),
        averages=[residual**2, carry, *sample_day.to_average, *known.values()],
        outputs=report(outcome, day.lagged) if report else scored,
        constraints=[one.margin - 1e-8 * one.strict for one in constraints],
    )
    return _engine.Filter(tape, 0 if report else len(parts.names))
