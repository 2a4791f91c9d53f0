"""The density and the moments of the log return over some days, and the next variance for each shock."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure
from pymodels.data.sample import Sample
from pymodels.errors import LimitError, NumericalError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import Filtered, Problem, needs_of
from pymodels.runtime.simulate import Draws, default_threads, explaining, record
from pymodels.runtime.transform import Horizons, has_transform, invert, start_of, walk_of

_PATHS, _BINS = 1 << 19, 4096


def _prepared(dynamics: Dynamics, days: int, measure: Measure) -> Dynamics:
    own = dynamics.under(measure).daily()
    return replace(own, special=own.own_timeline(days).special)


def _returns(dynamics: Dynamics, days: int, measure: Measure, paths: int = _PATHS) -> Floats:
    carry, draws = dynamics.state.carry, Draws(paths, scheme="principal")
    with explaining(dynamics, measure):
        found = record(
            dynamics, measure, carry, draws, [dynamics.programs.channels.log_price], [days]
        ).ravel()
        if not np.isfinite(found).all():
            raise NumericalError("the return overflowed on some paths")
    return found + carry * days


def moments(dynamics: Dynamics, days: int, measure: Measure) -> dict[str, float]:
    returns = _returns(_prepared(dynamics, days, measure), days, measure)
    variance, third, fourth = (float(np.mean((returns - returns.mean()) ** k)) for k in (2, 3, 4))
    return {
        "mean": float(returns.mean()),
        "variance": variance,
        "skewness": third / variance**1.5,
        "kurtosis": fourth / variance**2,
    }


def density(dynamics: Dynamics, points: Floats, days: int, measure: Measure) -> Floats:
    """By the transform where there is one, and else by smoothing simulated returns."""
    dynamics = _prepared(dynamics, days, measure)
    if has_transform(dynamics):
        with suppress(NumericalError, LimitError):
            horizons, carry, scale = (
                Horizons(),
                dynamics.state.carry,
                _returns(dynamics, days, measure, _engine.SOBOL_UNIT).std(),
            )
            horizon, at = (
                horizons.add(dynamics, np.full(len(points), days), 1e-6 * scale),
                points - carry * days,
            )
            walk = walk_of(dynamics, measure, carry, [start_of(dynamics)], default_threads())
            found = invert(
                _engine.Spectrum(walk, horizons.all, curvature=True), horizon, 0, at.clip(-30, 30), 3
            )[2]
            # Under Q the derivatives are in the strike, and not in its log.
            found *= np.exp(at.clip(-30, 5)) if measure == "Q" else 1.0
            if np.abs(found[1:]).max() < 0.002 / scale:
                return np.asarray(found[0].clip(0))
    from scipy.ndimage import gaussian_filter1d

    returns = _returns(dynamics, days, measure)
    low, lower, upper, high = np.quantile(returns, [1e-5, 0.25, 0.75, 1 - 1e-5])
    counts, edges = np.histogram(returns, _BINS, (low, high))
    smooth = gaussian_filter1d(
        counts / len(returns) / (edges[1] - edges[0]), 0.04 * (upper - lower) / (edges[1] - edges[0])
    )
    return np.asarray(np.interp(points, (edges[1:] + edges[:-1]) / 2, smooth, left=0, right=0))


def news_impact(dynamics: Dynamics, shocks: Floats) -> Floats:
    """The variance after a day with each shock, and with observed columns as the model expects them."""
    own = replace(dynamics.daily(), scheduled=(), physical=None)
    unseen, carry = (
        dict.fromkeys(needs_of(own.parts).columns, np.full(1, np.nan)),
        np.full(1, own.state.carry),
    )

    def after(log_return: float) -> Filtered:
        known = {name: one.on_days_of(own.state.clock) for name, one in own.state.known.items()}
        sample = Sample(np.array([log_return]), carry, unseen, None, known=known)
        return Problem(own.parts, sample, own.scales).run(own.params, own.state)

    still = after(0.0)
    returns = (shocks - still.residuals[0]) * np.sqrt(still.variances[0])
    return np.array([after(one).dynamics.variance for one in returns.tolist()])
