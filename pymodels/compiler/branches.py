"""The tape of one day of a mixture, branch by branch, for quadratures."""

from functools import lru_cache

from pymodels import _engine
from pymodels.compiler.dynamics import Varies, parameter_count, rule_of
from pymodels.compiler.layouts import Measure
from pymodels.compiler.mixture import by_number
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.compiler.step import advance
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import SteadyDay, traced_model


@lru_cache(maxsize=64)
def compile_branches(parts: Parts, measure: Measure, premium: bool, varies: Varies) -> _engine.Formula:
    """Parameters as for the simulator. Columns: a normal, the number of a branch, and each named state.

    Outputs: the branch's chance, the log return less the carry, the day's variance, and each next state.
    """
    normal, states = leaf("input", 0), {name: leaf("input", 2 + k) for k, name in enumerate(parts.states)}
    rule, tables = rule_of(parts, measure, premium, normal, 0.0 * normal, varies, by_number(leaf("input", 1)))
    day = SteadyDay(programs(parts).structure.reach(1024), use_starts=False)
    outcome = advance(traced_model(parts), day, None, states, rule)
    move = outcome.move
    outputs = [move.chance, move.drift + move.noise, move.scale**2 * outcome.variance]
    return _engine.Formula(
        flatten(
            parameters=parameter_count(parts, varies),
            inputs=2 + len(states),
            tables=tables,
            outputs=[*outputs, *outcome.next_states.values()],
        )
    )
