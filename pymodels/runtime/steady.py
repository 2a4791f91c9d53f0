"""Dynamics from given parameters, after a steady past."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymodels.arguments import number, numbers, read_only
from pymodels.compiler.measures import compile_departure, departure
from pymodels.compiler.mixture_states import mixture_states
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.errors import InputError, keyword, warn
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.held import start_states
from pymodels.runtime.state import Past, State
from pymodels.runtime.stationarity import at_rest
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
            f"residuals= and {keyword('shocks', 'empirical')} go together; give both, or take the "
            "process from a fit"
        )
    shocks = None if residuals is None else numbers("residuals", residuals).ravel()
    if shocks is not None and (len(shocks) < 10 or shocks.std() == 0):
        raise InputError("residuals must hold at least 10 shocks that are not all equal")
    values, previous_return = programs(parts).validate(params), number("previous_return", previous_return)
    premium = number("variance_premium", variance_premium, above=-1)
    level = 1e-4 if variance is None else daily_variance(variance)
    warn_of_law(parts, list(values.values()))
    dynamics = Dynamics(parts, values, State(level, start_states(parts, values, level)), premium, shocks)
    _check_states(dynamics)
    is_settled = dynamics.holding.follows and all(
        name in states for name in mixture_states(parts).variance_states
    )
    dynamics = dynamics if variance is not None or is_settled else at_rest(dynamics)
    level, named = (
        dynamics.variance if dynamics.holding.follows else daily_variance(dynamics.variance),
        dynamics.state.named,
    )
    start = programs(parts).steady_start.evaluate([*values.values(), level], [], []).ravel().tolist()
    pasts = tuple(Past(read_only(np.empty(0)), earlier) for earlier in start[len(parts.states) :])
    state = State(level, named, previous_return, pasts)
    dynamics = restated(replace(dynamics, state=state), variance, states)
    warn_of_model(dynamics)
    return dynamics


def may_mislead(parts: Parts) -> bool:
    """Whether `warn_of_model` has anything to look at."""
    return parts.is_mixture or compile_departure(parts) is not None


def warn_of_model(dynamics: Dynamics) -> None:
    """Of what its author is unlikely to have meant."""
    parts, values = dynamics.parts, dynamics.values
    if (
        doubt := mixture_states(parts).cut(values, dynamics.state.named)
        if dynamics.holding.follows
        else departure(parts, values, dynamics.variance)
    ):
        warn(doubt)


def restated(dynamics: Dynamics, variance: float | None, states: Mapping[str, float]) -> Dynamics:
    """With today's variance or some named states set. Each follows the other, unless both are given."""
    if not hasattr(states, "items"):
        raise InputError(f"states must map names to numbers, got {states!r:.60}")
    given, follows = dict(states.items()), dynamics.holding.follows
    if variance is None or follows:
        dynamics = _check_states(dynamics.with_states(given))
    if variance is None:
        return dynamics
    variance = daily_variance(variance)
    found = replace(
        dynamics, state=replace(dynamics.with_variance(variance).with_states(given).state, variance=variance)
    )
    if not math.isclose(found.variance, variance, rel_tol=1e-6):
        raise InputError(
            f"the variance of {found.name} follows from its parameters and states, and the nearest to "
            f"{variance:.6g} that they allow is {found.variance:.6g}; leave {keyword('variance')} "
            "out, and change the "
            "parameters, the states or variance_premium"
        )
    return found


def _check_states(dynamics: Dynamics) -> Dynamics:
    if fault := dynamics.holding.fault(dynamics.state.named):
        given = ", ".join(f"{name}={x:.4g}" for name, x in dynamics.state.named.items())
        raise InputError(
            f"with these parameters{f' and the states {given}' if given else ''}, {fault}; "
            "give values for which the weights are probabilities and the variances positive"
        )
    return dynamics
