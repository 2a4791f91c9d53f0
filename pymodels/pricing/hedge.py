"""The hedge of least variance over one day: Cov(change in value, change in spot) / Var(change in spot)."""

import numpy as np
from scipy.special import ndtr

from pymodels.arguments import Floats
from pymodels.pricing.batch import Batch, unexpired
from pymodels.pricing.methods.base import Method
from pymodels.pricing.methods.exercise.transitions import condense
from pymodels.pricing.physical import PhysicalPaths, horizon, outlasting
from pymodels.pricing.subject import Subject
from pymodels.runtime.simulate import Draws

#: Tomorrow's returns, cut at these normal scores. Two nodes keep three moments of each part.
_RETURNS, _CUTS = 1 << 15, np.array([-np.inf, -2.0, -1.0, 0.0, 1.0, 2.0])


def min_variance_delta(subject: Subject, batch: Batch, method: Method | None) -> Floats:
    """To this time on the next trading day, or to an earlier expiry. NaN for expired contracts."""
    found, (live, batch) = np.full(len(batch), np.nan), unexpired(subject.dynamics, batch)
    lasts, draws = outlasting(subject.dynamics, batch, 1), Draws(_RETURNS, scheme="daily", threads=1)
    for at, line in batch[~lasts].timelines:
        own = np.flatnonzero(~lasts)[at]
        paths = PhysicalPaths.draw(subject.dynamics, line.in_one_step(), batch.carry, draws)
        found[live[own]] = _on_last_day(batch[own], np.sort(paths.moves), paths.growth)
    if lasts.any():
        line = horizon(batch.market, 1, is_dated=batch.is_dated).in_one_step()
        paths, today = PhysicalPaths.draw(subject.dynamics, line, batch.carry, draws), batch[lasts]
        returns, later = np.sort(paths.moves), today.later(*today.time_of(1))
        starts = (ndtr(_CUTS) * len(returns)).astype(np.int64)
        weights, nodes, *_ = condense(starts, np.ones(len(returns)), returns, returns)
        values = [
            subject.revalued(today, later, paths.after(node - paths.growth), node, method).value[0]
            for node in nodes[:, None]
        ]
        spots = batch.market.spot * np.exp(nodes)
        loadings = weights * (spots - np.average(spots, weights=weights))
        found[live[lasts]] = loadings @ np.array(values) / (loadings @ spots)
    return found


def _on_last_day(batch: Batch, returns: Floats, growth: float) -> Floats:
    """From the payoff on every return, in rising order, since a few nodes would miss its kink."""
    spots, ratios = batch.market.spot * np.exp(returns), np.exp(returns - growth)
    centred = spots - spots.mean()
    first = np.searchsorted(ratios, batch.strike / batch.forward)
    # Sums over the returns that end above each strike.
    plain, weighted = (np.append(np.cumsum(x[::-1])[::-1], 0)[first] for x in (centred, centred * ratios))
    if batch.terms.pays_cash:
        return np.asarray(batch.sign * plain / (centred @ spots))
    call = batch.forward * weighted - batch.strike * plain
    return np.asarray((call - (batch.sign < 0) * batch.forward * (centred @ ratios)) / (centred @ spots))
