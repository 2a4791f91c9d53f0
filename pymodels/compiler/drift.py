"""The tape of one day after a past like it, from which persistence and the resting variance follow."""

from functools import lru_cache
from typing import Any

from pymodels import _engine
from pymodels.compiler.dynamics import rule_of
from pymodels.compiler.layouts import Measure
from pymodels.compiler.observations import drawn, tabulated
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.compiler.step import advance
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import SteadyDay, traced_model
from pymodels.declare.mistakes import blaming


class _DrawnDay(SteadyDay):
    """Its observations are drawn, since the mean of a lognormal column is not its median."""

    first_input = first_table = 0

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        return drawn(self, index, mean, sd, leaf("input", self.first_input + index), self.first_table)


@lru_cache(maxsize=256)
def compile_drift(parts: Parts, measure: Measure, premium: bool, use_starts: bool) -> _engine.Formula:
    """Parameters as for the simulator, and outputs as in `Drift`.

    Columns: a carried variance, each named state, the return's normal, and each observable's.
    """
    model, structure, count = traced_model(parts), programs(parts).structure, len(parts.states)
    states = {name: leaf("input", 1 + k) for k, name in enumerate(parts.states)}
    rule, tables = rule_of(parts, measure, premium, leaf("input", 1 + count), 0.0 * leaf("input", 0))
    day = _DrawnDay(structure.reach(1024), use_starts=use_starts)
    day.first_input, day.first_table = 2 + count, tables - len(tabulated(structure.observables))
    outcome = advance(model, day, structure.decode(leaf("input", 0)), states, rule)
    with blaming(model.name):
        own = model.persistence(outcome.move.shock - (0.0 if measure == "P" else outcome.move.risk_price))
    outputs = [structure.encode(outcome.next_variance), *outcome.next_states.values()]
    return _engine.Formula(
        flatten(
            parameters=parts.tape_parameters,
            inputs=2 + count + len(structure.observables),
            tables=tables,
            outputs=outputs if own is None else [*outputs, own],
        )
    )
