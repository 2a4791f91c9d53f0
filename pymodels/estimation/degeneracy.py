"""Fits that stale closes have led astray."""

from collections.abc import Mapping

import numpy as np

from pymodels.errors import NumericalError
from pymodels.runtime.filter import Problem

#: A fit is examined if this share of its returns are zero.
_STILL_SHARE = 0.02
#: It is degenerate if a day's variance falls to this share of the sample's,
_COLLAPSED = 1e-3
#: or if the mean squared residual is off 1 by this factor.
_MISFIT = 3.0


def degeneracy(problem: Problem, params: Mapping[str, float]) -> list[str]:
    """A note, if need be. Days without a move reward a variance or a law that shrinks to a point."""
    still = problem.sample.returns == 0
    if still.mean() < _STILL_SHARE:
        return []
    try:
        days = problem.run(params)
        # A single component or the law's peak may collapse too, which shows in the density.
        least = min(days.variances.min(), np.exp(-2 * days.return_logliks.max()) / (2 * np.pi))
        has_collapsed = least < _COLLAPSED * problem.variance
        if not has_collapsed and 1 / _MISFIT < np.mean(days.residuals**2) < _MISFIT:
            return []
    except NumericalError:
        pass
    return [
        f"The fit is degenerate: {still.sum()} of {len(still)} closes are unchanged, and its variance or "
        "shock law has collapsed on them. Leave out any suspension of trading."
    ]
