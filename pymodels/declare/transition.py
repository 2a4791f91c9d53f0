"""One day under Q as a plain function, for models whose only state is the variance."""

from functools import lru_cache

from pymodels import _engine
from pymodels.declare.advance import advance
from pymodels.declare.programs import Programs
from pymodels.declare.tape import flatten, leaf
from pymodels.declare.tracing import SteadyDay, traced_model


@lru_cache(maxsize=32)
def transition(programs: Programs, premium: bool) -> _engine.Formula:
    """Parameters and tables as for `Programs.dynamics`. Columns: the day's variance and a normal.

    Outputs: the change in ln(S / F), and the next day's variance.
    """
    variance, normal = leaf("input", 0), leaf("input", 1)
    rule, tables = programs._rule("Q", premium, normal, 0.0 * normal)
    outcome = advance(traced_model(programs.parts), SteadyDay(0), variance, {}, rule)
    outputs = [outcome.move.drift + outcome.move.noise, outcome.next_variance]
    return _engine.Formula(flatten(parameters=programs.count + 2, inputs=2, tables=tables, outputs=outputs))
