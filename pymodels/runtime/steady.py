"""Dynamics from given parameters, after a steady past."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymodels.arguments import number, numbers, read_only
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.errors import InputError
from pymodels.runtime import mixture
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.held import start_states
from pymodels.runtime.state import Past, State
from pymodels.runtime.stationarity import resting_variance
from pymodels.runtime.tables import warn_of_law

#: A daily variance above this is an annual volatility of 1,100%, and surely in other units.
_LARGEST_VARIANCE = 0.5


def daily_variance(variance: float) -> float:
    variance = number("variance", variance, above=0)
    if variance > _LARGEST_VARIANCE:
        raise InputError(
            f"variance is {variance:g}, but it is the daily variance of decimal returns; "
            "for 20% a year give 0.2**2 / 252, and divide percent squared by 10,000"
        )
    return variance


def steady(
    parts: Parts,
    params: Mapping[str, float],
    variance: float | None,
    states: Mapping[str, float],
    previous_return: float,
    variance_premium: float,
    residuals: Any,
) -> Dynamics:
    if parts.shocks.resamples == (residuals is None):
        raise InputError(
            "residuals= and shocks='empirical' go together; give both, or take the process from a fit"
        )
    shocks = None if residuals is None else numbers("residuals", residuals).ravel()
    if shocks is not None and (len(shocks) < 10 or shocks.std() == 0):
        raise InputError("residuals must hold at least 10 shocks that are not all equal")
    values, previous_return = programs(parts).validate(params), number("previous_return", previous_return)
    premium = number("variance_premium", variance_premium, above=-1)
    warn_of_law(parts, list(values.values()))
    level = 1e-4 if variance is None else daily_variance(variance)
    dynamics = Dynamics(parts, values, State(level, start_states(parts, values, level)), premium, shocks)
    if parts.is_mixture:
        dynamics = mixture.started(dynamics, variance, states)
        level, named = dynamics.variance, dynamics.state.named
    else:
        level = daily_variance(resting_variance(dynamics)) if variance is None else level
        named = start_states(parts, values, level)
    start = programs(parts).steady_start.evaluate([*values.values(), level], [], []).ravel().tolist()
    pasts = tuple(Past(read_only(np.empty(0)), earlier) for earlier in start[len(parts.states) :])
    state = State(level, named, previous_return, pasts)
    return restated(replace(dynamics, state=state), variance, states)


def restated(dynamics: Dynamics, variance: float | None, states: Mapping[str, float]) -> Dynamics:
    """With today's variance or some named states set. Each follows the other, unless both are given."""
    if not hasattr(states, "items"):
        raise InputError(f"states must map names to numbers, got {states!r:.60}")
    if dynamics.parts.is_mixture:
        asked = None if variance is None else daily_variance(variance)
        return mixture.restated(dynamics, asked, dict(states.items()))
    if variance is None:
        return dynamics.with_states(dict(states.items()))
    variance = daily_variance(variance)
    state = dynamics.with_variance(variance).with_states(dict(states.items())).state
    return replace(dynamics, state=replace(state, variance=variance))
