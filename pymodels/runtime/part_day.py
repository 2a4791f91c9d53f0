"""Dynamics that start within a day.

The first return has the share of the day's variance that is still to come. The recursion sees its unit shock
as that of the whole day, so later variances have the law that they had in the morning.
"""

from dataclasses import replace

from pymodels.runtime.dynamics import Dynamics


def with_day_left(dynamics: Dynamics, share: float) -> Dynamics:
    state = dynamics.state
    return dynamics if share == state.day_left else replace(dynamics, state=replace(state, day_left=share))
