"""Dynamics from given parameters, after a steady past."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymodels.arguments import FrozenDict, number, numbers, read_only
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.errors import InputError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.state import Past, State
from pymodels.runtime.stationarity import resting_variance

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
    names = tuple(parts.states)
    for unknown in states.keys() - set(names):
        raise InputError(f"{parts.recursion.name} has no state {unknown!r}; its states are {names or 'none'}")
    if parts.shocks.resamples == (residuals is None):
        raise InputError(
            "residuals= and shocks='empirical' go together; give both, or take the process from a fit"
        )
    shocks = None if residuals is None else numbers("residuals", residuals).ravel()
    if shocks is not None and (len(shocks) < 10 or shocks.std() == 0):
        raise InputError("residuals must hold at least 10 shocks that are not all equal")
    values, previous_return = programs(parts).validate(params), number("previous_return", previous_return)
    premium = number("variance_premium", variance_premium, above=-1)
    dynamics = Dynamics(parts, values, State(1e-4), premium, shocks)
    variance = daily_variance(resting_variance(dynamics) if variance is None else variance)
    start = programs(parts).steady_start.evaluate([*values.values(), variance], [], []).ravel().tolist()
    given = {**dict(zip(names, start, strict=False)), **states}
    named = FrozenDict({name: number(f"the state {name}", value) for name, value in given.items()})
    pasts = tuple(Past(read_only(np.empty(0)), earlier) for earlier in start[len(names) :])
    return replace(dynamics, state=State(variance, named, previous_return, pasts))
