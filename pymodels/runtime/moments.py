"""What a model expects of the days ahead."""

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure, Transition
from pymodels.data.timeline import ORDINARY, Step, varied
from pymodels.runtime import mixture
from pymodels.runtime.dynamics import Dynamics, Flat
from pymodels.runtime.forecast import expected_variances
from pymodels.runtime.tables import tables


def forecast(dynamics: Dynamics, days: int, measure: Measure) -> Floats:
    """The expected variance of each day, without events."""
    channels = dynamics.programs.channels
    if dynamics.parts.is_mixture and (exact := mixture.linear_forecast(dynamics, days, measure)) is not None:
        return exact
    if dynamics.parts.known or dynamics.parts.is_mixture:
        # A day's own input, or other components under Q, may change its variance after the recursion.
        return expected_variances(dynamics, days, measure, channels.variance)
    following = expected_variances(dynamics, days - 1, measure, channels.next_variance) if days > 1 else ()
    premium = dynamics.variance_premium if measure == "Q" else 0.0
    return np.asarray(np.append(dynamics.variance, following) * (1 + premium))


def transition(
    dynamics: Dynamics, carry: float, variances: Floats, normals: Floats, step: Step = ORDINARY
) -> Transition:
    """One step under Q from each pair of a variance and a normal, for a model with no other state."""
    varies = varied([step])
    formula = dynamics.programs.transition(dynamics.variance_premium != 0, varies)
    parameters = dynamics.parameters(carry, varies, step)
    return Transition(*formula.evaluate(parameters, tables(dynamics, "Q", carry), [variances, normals]))


def as_flat(dynamics: Dynamics) -> Flat | None:
    """The constant variance with the same law under Q, if there is one."""
    structure = dynamics.programs.structure
    if isinstance(dynamics, Flat):
        return dynamics
    if not structure.is_constant or dynamics.parts.is_tabulated or structure.observables:
        return None
    if structure.is_one_state:
        later = transition(dynamics, 0.0, np.array([dynamics.variance]), np.zeros(1)).next_variance[0]
    else:
        later = forecast(dynamics, 2, "P")[1]
    scale = 1 + dynamics.variance_premium
    return Flat.of(dynamics.variance * scale, float(later) * scale)
