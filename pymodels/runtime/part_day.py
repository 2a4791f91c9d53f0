"""Dynamics that start within a day.

The first return has the share of the day's variance that is still to come. The recursion sees its unit shock
as that of the whole day, so later variances have the law that they had in the morning.
"""

from dataclasses import replace

from pymodels.runtime.dynamics import Dynamics


def with_day_left(dynamics: Dynamics, share: float) -> Dynamics:
    state = dynamics.state
    return dynamics if share == state.day_left else replace(dynamics, state=replace(state, day_left=share))


def with_short_first_day(dynamics: Dynamics) -> Dynamics:
    """With the part of the day that is over among the events, which is how the tapes take it."""
    if dynamics.state.day_left == 1:
        return dynamics
    events, whole = dict(dynamics.events), dynamics.variance * (1 + dynamics.variance_premium)
    added = events.get(1, 0.0) - (1 - dynamics.state.day_left) * whole
    events[1] = added if added >= 0 else added / whole
    return replace(with_day_left(dynamics, 1.0), events=tuple(sorted(events.items())))
