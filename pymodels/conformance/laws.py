"""The check that simulation and the likelihood describe one law."""

import numpy as np

from pymodels.compiler.step import advance, physical
from pymodels.compiler.tape import leaf
from pymodels.compiler.tracing import ProbeDay, named_states, traced_model
from pymodels.conformance.recursion import allowed
from pymodels.conformance.under_test import Failed, UnderTest, listed
from pymodels.declare.traced import leaf_kinds, lift
from pymodels.model import programs_of
from pymodels.runtime.tables import quadrature

#: In probability.
_TOLERANCE = 1e-4


def one_law(tested: UnderTest) -> str:
    """What a simulation draws has the density by which a fit scores it."""
    _check_columns(tested)
    parts = programs_of(tested.model).parts
    if parts.shocks.resamples:
        return "the shocks are resampled, as declared"
    if not parts.shocks.is_normal:
        return "the shocks are drawn from their density"
    from scipy.special import ndtr

    # A law with parameters may be the normal at their starts alone.
    has_shape = any(slot.part == 2 for slot in parts.slots)
    for process in allowed(tested) if has_shape else [tested.process]:
        z, weights = quadrature(parts, list(process.params.values()))
        gap = np.abs(np.cumsum(weights) - weights / 2 - ndtr(z)).max()
        if not gap < _TOLERANCE:
            raise Failed(
                f"{parts.shocks.name} has is_normal set, perhaps by its parent, so simulation draws normal "
                f"shocks; but with {listed(process.params)} its density puts a probability {gap:.2g} away "
                "from the normal's. Set `is_normal = False`"
            )
    return "the shocks are normal in both"


def _check_columns(tested: UnderTest) -> None:
    """A column that stands for no data lets a model draw or score what the other side never sees."""
    parts, day = programs_of(tested.model).parts, ProbeDay()
    rule = physical(leaf("shock", 0), lift(0.0), lift(0.0))
    advance(traced_model(parts), day, leaf("state", 0), named_states(parts, 1), rule)
    for column, (mean, sd) in zip(day.observables, day.distributions, strict=True):
        if not leaf_kinds(mean, sd):
            raise Failed(
                f"the law of the column {column.name!r} depends on nothing, so simulation draws noise where "
                "a fit reads whatever the column holds. Give its mean or sd a parameter; or for an input "
                "known in advance use pm.known, and for a hidden draw pm.MixtureModel"
            )
        if not leaf_kinds(mean) and "shock" in leaf_kinds(sd):
            raise Failed(
                f"the column {column.name!r} has a fixed mean and an sd made of the day's return, which "
                "reweights returns in the likelihood but not in simulation. For returns of another law use "
                "pm.ShockLaw or pm.MixtureModel"
            )
