"""The hedge of least variance over one day: Cov(change in value, change in spot) / Var(change in spot)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
from scipy.special import ndtr

from pymodels.arguments import Floats
from pymodels.pricing.batch import Batch, unexpired
from pymodels.pricing.contracts import Digital
from pymodels.pricing.dispatch import choose
from pymodels.pricing.market import unchecked
from pymodels.pricing.methods.base import Method, Pricer
from pymodels.pricing.methods.exercise.transitions import condense
from pymodels.pricing.physical import PhysicalPaths
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws

#: Tomorrow's returns, cut at these normal scores. Two nodes keep three moments of each part.
_RETURNS, _CUTS = 1 << 15, np.array([-np.inf, -2.0, -1.0, 0.0, 1.0, 2.0])

#: The pricer for tomorrow's dynamics and batch, given the log return that led to them.
Tomorrow = Callable[[Dynamics, Batch, float], Pricer[Any]]


@singledispatch
def tomorrow_of(subject: Any, method: Method | None) -> Tomorrow:
    """For what `pm.greeks` is given. Whatever has prices of its own, as a surface does, registers here."""
    return lambda dynamics, batch, log_return: choose(dynamics, batch, method)


def min_variance_delta(dynamics: Dynamics, batch: Batch, tomorrow: Tomorrow) -> Floats:
    """NaN for contracts that have expired."""
    found, (live, batch) = np.full(len(batch), np.nan), unexpired(dynamics, batch)
    paths = PhysicalPaths.draw(dynamics, batch.market, 1, Draws(_RETURNS, scheme="daily", threads=1))
    returns, lasts = np.sort(paths.log_prices[0]), batch.days > 1 + 1e-9
    if not lasts.all():
        found[live[~lasts]] = _on_last_day(batch[~lasts], returns, paths.carry)
    if lasts.any():
        starts = (ndtr(_CUTS) * len(returns)).astype(np.int64)
        weights, nodes, *_ = condense(starts, np.ones(len(returns)), returns, returns)
        later, values = paths.aged(batch[lasts]), []
        for node in nodes:
            state, moved = paths.after(np.array([node])), _at_spot(later, math.exp(node))
            values.append(tomorrow(state, moved, float(node)).value(state, moved).value)
        spots = batch.market.spot * np.exp(nodes)
        loadings = weights * (spots - np.average(spots, weights=weights))
        found[live[lasts]] = loadings @ np.array(values) / (loadings @ spots)
    return found


def _at_spot(batch: Batch, factor: float) -> Batch:
    market = unchecked(batch.market, spot=batch.market.spot * factor)
    return replace(batch, market=market, forward=batch.forward * factor).net_of_dividends()


def _on_last_day(batch: Batch, returns: Floats, carry: float) -> Floats:
    """From the payoff on every return, in rising order, since a few nodes would miss its kink."""
    spots, ratios = batch.market.spot * np.exp(returns), np.exp(returns - carry)
    centred = spots - spots.mean()
    first = np.searchsorted(ratios, batch.strike / batch.forward)
    # Sums over the returns that end above each strike.
    plain, weighted = (np.append(np.cumsum(x[::-1])[::-1], 0)[first] for x in (centred, centred * ratios))
    if isinstance(batch.contract, Digital):
        return np.asarray(batch.sign * plain / (centred @ spots))
    call = batch.forward * weighted - batch.strike * plain
    return np.asarray((call - (batch.sign < 0) * batch.forward * (centred @ ratios)) / (centred @ spots))
