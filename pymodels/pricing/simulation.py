"""Whole paths, for callers who want them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, FrozenDict, numbers, whole
from pymodels.compiler.layouts import Measure
from pymodels.data.clock import check_days
from pymodels.errors import InputError, LimitError, warn
from pymodels.pricing.contracts import Option
from pymodels.pricing.market import Market
from pymodels.pricing.subject import subject_of
from pymodels.records import Recorded
from pymodels.runtime.simulate import (
    Draws,
    Fixings,
    check_measure,
    default_threads,
    explaining,
    simulation,
)


@dataclass(frozen=True, eq=False)
class Paths(Recorded):
    """The result of `pm.simulate`, a row a path.

    Attributes:
        prices: `days + 1` columns, from the spot on.
        variances: `days` columns: the variance of each day's return.
        observed: The model's further columns, such as `rv`, shaped like the variances.

    Examples:
        >>> import pymodels as pm
        >>> paths = pm.simulate(pm.constant_volatility(0.2), pm.Market(100), days=5, paths=3)
        >>> paths.prices.shape, paths.returns.shape
        ((3, 6), (3, 5))
    """

    prices: Floats
    variances: Floats
    observed: Mapping[str, Floats]

    @property
    def returns(self) -> Floats:
        """Log returns, shaped like the variances. They include the drop of a dividend."""
        return np.diff(np.log(self.prices), axis=1)


def simulate(
    process: Any,
    market: Market,
    days: int,
    paths: int = 1000,
    *,
    measure: Measure = "Q",
    seed: int = 0,
    antithetic: bool = False,
    ems: bool = False,
    normals: Any = None,
    threads: int | None = None,
) -> Paths:
    """Simulate daily prices and variances.

    Args:
        process: A process, a fit or a calibration. A surface gives the paths of its model, with a warning.
        market: The spot, the rates, and any dividends and events.
        days: Trading days in each path.
        paths: How many.
        measure: "Q" (risk-neutral) or "P" (physical).
        seed: The same seed gives the same paths.
        antithetic: Whether every other path mirrors the one before.
        ems: Whether to rescale each day's prices so that their mean is the forward.
        normals: Your own random numbers, which also set the number of paths: an array (paths, days), or
            (paths, days, 1 + observables) for a model that observes more than the return. A mixture takes
            one more, last, whose probability chooses the day's component.
        threads: By default every core.

    Returns:
        A `pm.Paths`.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> paths = pm.simulate(process, pm.Market(100), days=21, paths=1000, ems=True)
        >>> paths.prices.shape, round(float(paths.prices[:, -1].mean()), 6)
        ((1000, 22), 100.0)
    """
    subject = subject_of(process)
    days = whole("days", days)
    check_days(days)
    horizon = subject.batch(Option("put", 1.0, days=days), market)
    check_measure(measure)
    line = horizon.timeline(0)
    dynamics = subject.dynamics.under(measure).along(line)
    channels = dynamics.programs.channels
    paths, given = whole("paths", paths), None
    if ems and measure == "P":
        raise InputError("EMS imposes the risk-neutral mean; use it with measure='Q'")
    if normals is not None:
        shocks = np.atleast_3d(numbers("normals", normals))
        wanted = (days, dynamics.programs.structure.draws)
        if shocks.shape[1:] != wanted or not len(shocks):
            raise InputError(f"normals has shape {np.shape(normals)}; give (paths, {wanted[0]}, {wanted[1]})")
        paths, given = len(shocks), shocks.transpose(1, 2, 0).ravel()
    kept = [channels.log_price, channels.variance, *channels.observed.values()]
    if paths * days * len(kept) > _engine.MAX_ARRAY_VALUES:
        raise LimitError(
            f"{paths:,} paths of {days:,} days are above the limit of {_engine.MAX_ARRAY_VALUES:,} returned "
            "numbers; simulate in parts with different seeds, or use pm.price, which keeps no paths"
        )
    draws = Draws(
        paths,
        whole("seed", seed, least=0, most=2**64 - 1),
        antithetic=bool(antithetic),
        threads=default_threads() if threads is None else whole("threads", threads, most=1024),
        given=given,
    )
    if subject.path_note:
        warn(subject.path_note)
    cash, slopes, levels = horizon.schedule(0).quoted(line, -1.0, early=False, cash=True)
    with explaining(dynamics, measure):
        rows = simulation(dynamics, measure, days, horizon.carry, draws, detailed=True).ratios(
            Fixings(range(1, days + 1), cash[1:], bool(ems), kept[1:]), [0, paths]
        )
    (ratios, variances, *observed), prices = rows[:-1].reshape(-1, days, paths), np.empty((days + 1, paths))
    prices[0] = horizon.market.spot
    np.multiply(ratios, slopes[1:, None], out=prices[1:])
    for day in np.flatnonzero(levels[1:]) + 1:
        prices[day] = np.maximum(prices[day] + levels[day], 0)
    columns = {
        name: x.T / dynamics.scales.get(name, 1.0)
        for name, x in zip(channels.observed, observed, strict=True)
    }
    return Paths(prices.T, variances.T, FrozenDict(columns))
