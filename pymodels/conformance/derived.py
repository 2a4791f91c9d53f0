"""Checks of what pymodels derives from a declaration."""

import numpy as np

from pymodels.arguments import Floats
from pymodels.conformance.under_test import MARKET, Failed, Skipped, UnderTest
from pymodels.model import Process, dynamics_of
from pymodels.pricing.simulation import simulate
from pymodels.runtime.stationarity import derived_persistence

#: How far a declared persistence may lie outside the recursion's slopes.
_SLACK = 0.01
#: A change in today's variance has to last at least this share as well as one that a shock brings about.
_LASTING = 0.25


def persistence(tested: UnderTest) -> str:
    """A declared persistence is the recursion's slope in the variance, in its root or in its log."""
    dynamics, stated = dynamics_of(tested.process), tested.process.persistence("P")
    if not np.isfinite(stated):
        raise Failed("the mean of tomorrow's variance is not finite; damp the response to large shocks")
    if dynamics.holding.follows or not dynamics.parts.declares_persistence:
        return f"derived from the recursion: {stated:.4f}"
    with np.errstate(all="ignore"):
        slopes = [derived_persistence(dynamics, "P", power) for power in (None, 0.0, 0.5, 1.0)]
    if not np.nanmin(slopes) - _SLACK < stated < np.nanmax(slopes) + _SLACK:
        raise Failed(
            f"persistence(z) has the mean {stated:.4f}, but the recursion passes on {slopes[0]:.4f} of a "
            "rise in the variance; correct the method, or remove it to get that figure"
        )
    return f"declared {stated:.4f}, and derived {slopes[0]:.4f}"


def held_variance(tested: UnderTest) -> str:
    """A change in today's variance reaches every state that holds it, as vega and calibration need."""
    process, dynamics = tested.process, dynamics_of(tested.process)
    if not process.states or dynamics.holding.follows:
        raise Skipped("no named state could hide it")

    def variances(start: Process, first_shock: float) -> Floats:
        normals = np.zeros((1, 3, dynamics.programs.structure.draws))
        normals[0, :, 0] = first_shock, 1.0, 1.0
        return np.asarray(np.log(simulate(start, MARKET, 3, measure="P", normals=normals).variances[0]))

    plain = variances(process, -1.0)
    by_shock = variances(process, -1.3) - plain
    by_hand = variances(process.replace(variance=1.1 * process.variance), -1.0) - plain
    if abs(by_shock[1]) < 1e-6 or dynamics.programs.structure.terms or abs(by_hand[0]) < 1e-6:
        raise Skipped("the variance comes from lags or observations, which a new one leaves as they were")
    natural, kept = by_shock[2] / by_shock[1], by_hand[1] / by_hand[0]
    if kept < _LASTING * min(natural, 1.0) - 1e-6:
        raise Failed(
            f"{kept:.0%} of a change in today's variance is left tomorrow, against {natural:.0%} of one that "
            "a shock brings about, so vega and replace(variance=) miss a state that holds it. Return the "
            "variance from the states once they are assigned, as in `return self.level * self.g`"
        )
    return f"{kept:.0%} of a change in it is left a day later"
