"""What one step puts out, from chosen states and draws."""

from __future__ import annotations

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure, Outputs
from pymodels.data.timeline import ORDINARY, Step, varied
from pymodels.runtime.dynamics import Dynamics, Flat
from pymodels.runtime.tables import tables


def outcomes(
    dynamics: Dynamics,
    measure: Measure,
    carry: float,
    points: Floats,
    normals: Floats,
    step: Step = ORDINARY,
    *,
    use: str = "step",
    today: bool = False,
) -> Outputs:
    """Each field by point, branch and draw.

    A point is a variance and then the named states. `normals` are the return's, or rows of those and of
    the others that the step draws. The last return is 0 and known inputs are typical, unless it is `today`.
    """
    varies, normals = varied([step]), np.atleast_2d(normals)
    compiled, program = dynamics.quadrature(measure, varies, use)
    idle = compiled.transition.tape.inputs - 2 - points.shape[1] - len(normals)
    own, *others = np.tile(normals, len(points))
    still, parameters = np.zeros(len(own)), dynamics.parameters(carry, varies, step)
    previous = still + dynamics.state.previous_return * today
    if today and (known := [dynamics.state.coming(name, 1)[0] for name in dynamics.parts.known]):
        parameters = [*parameters[: len(dynamics.params) + 2], *known, *(step if varies else ())]
    columns = [own, *np.repeat(points.T, normals.shape[1], axis=1), previous, *[still] * idle, *others]
    rows = program.outcomes(parameters, tables(dynamics, measure, carry), columns)
    found: Outputs = compiled.transition.outputs.map(
        rows.reshape(len(rows), -1, len(points), normals.shape[1]).swapaxes(1, 2).__getitem__
    )
    return found


def next_variances(
    dynamics: Dynamics, measure: Measure, carry: float, variances: Floats, normals: Floats
) -> Floats:
    """By today's variance and the return's normal, with any named states as they are."""
    points = np.column_stack(
        [variances, *(np.full(len(variances), x) for x in dynamics.state.named.values())]
    )
    return np.asarray(outcomes(dynamics, measure, carry, points, normals).next_variance[:, 0])


def later_variance(dynamics: Dynamics) -> float:
    """That of every day after the first, for a model in which it depends on parameters alone."""
    return float(next_variances(dynamics, "P", 0.0, np.array([dynamics.variance]), np.zeros(1))[0, 0])


def as_flat(dynamics: Dynamics) -> Flat | None:
    """The constant variance with the same law under Q, if there is one."""
    structure = dynamics.programs.structure
    if isinstance(dynamics, Flat):
        return dynamics
    if (
        not structure.is_constant
        or dynamics.parts.is_tabulated
        or structure.observables
        or structure.branches
    ):
        return None
    scale = 1 + dynamics.variance_premium
    return Flat.of(dynamics.variance * scale, later_variance(dynamics) * scale)
