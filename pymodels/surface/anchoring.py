"""`pm.anchor`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, FrozenDict, number
from pymodels.calibration.result import last_chain
from pymodels.calibration.search import calibrate
from pymodels.data.clock import Clock
from pymodels.data.sample import Needs, make_sample
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError
from pymodels.estimation.result import Fit, problem_of
from pymodels.model import Process, dynamics_of
from pymodels.pricing.batch import Batch
from pymodels.pricing.black import black_value
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.surface.drivers import PRIOR, RETURNS
from pymodels.surface.events import ahead, with_events
from pymodels.surface.forecast import Anchor
from pymodels.surface.mixtures import LognormalMixture
from pymodels.surface.slices import fit_mixtures, sampled, total_vols
from pymodels.surface.smiles import Smile, reliable, smiles_of
from pymodels.surface.surface import QuotedSurface, Surface


def anchor(
    fit: Any, quotes: pd.DataFrame, *, response: float | Mapping[str, float] = 0.3, **settings: Any
) -> Surface:
    """A surface that reprices a chain within its spreads, holds no arbitrage, and moves with a model.

    The market gives the level, and the model, once calibrated to the same quotes, gives the changes.

    Args:
        fit: A fit, a process or a calibration.
        quotes: As for `pm.calibrate`. Of several dates, the last is taken.
        response: The share of the model's move that `update` passes on. At 0 each strike keeps its implied
            volatility, and at 1 the surface moves as far as the model does, which real markets seldom do.
            Or the weights that a backtest learned: `study.params["anchored"].iloc[-1]`.
        **settings: Those of `pm.calibrate`, such as `calendar`, `history`, `spot` and `rate`. Here `loss`
            is by default "vega", and `shrinkage` 1.

    Returns:
        A `Surface`, for `pm.price`, `pm.greeks` and `pm.portfolio_risk`.

    Examples:
        >>> import pandas as pd
        >>> import pymodels as pm
        >>> model = pm.get_model("gjr").specify(dict(omega=3e-6, alpha=0.02, gamma=0.15, beta=0.88, lam=0.0))
        >>> quotes = pd.DataFrame({"strike": [90, 95, 100], "bid": [0.3, 0.9, 2.4], "ask": [0.4, 1.0, 2.5]})
        >>> quotes = quotes.assign(date="2024-03-01", expiry="2024-04-19", type="put")
        >>> surface = pm.anchor(model, quotes, spot=100)
        >>> put = pm.Option("put", 95, expiry="2024-04-19")
        >>> 0.9 < pm.price(surface, put, pm.Market(100, date="2024-03-01")).value < 1.0
        True
        >>> surface.update(returns=[-0.02]).date
        Timestamp('2024-03-04 00:00:00')
    """
    weights, quotes = _weights(response), tidy_quotes(quotes)
    origin = _origin(fit, quotes[quotes["date"] == quotes["date"].max()], settings)
    return Surface(
        Process(origin.anchor.dynamics), pd.Timestamp(origin.clock.today), FrozenDict(weights), origin
    )


def _weights(response: Any) -> dict[str, float]:
    if isinstance(response, Mapping | pd.Series):
        for unknown in set(response.keys()) - set(PRIOR):
            raise InputError(f"response has no driver named {unknown!r}; they are {', '.join(PRIOR)}")
        return {name: number(f"the weight of {name}", response[name]) for name in PRIOR if name in response}
    if not 0 <= number("response", response) <= 1:
        raise InputError(f"response must be a share from 0 to 1, got {response!r}")
    return {"model": float(response), "residual": 1.0}


def _origin(fit: Any, quotes: pd.DataFrame, settings: dict[str, Any]) -> QuotedSurface:
    defaults: dict[str, Any] = {"loss": "vega", "shrinkage": 1.0}
    calibration = calibrate(fit, quotes, **defaults | settings)
    chain, market, dynamics = last_chain(calibration), calibration.market, dynamics_of(calibration)
    given = chain.rows.reindex(columns=["bid", "ask"]).to_numpy(float).T
    rows = calibration.errors.assign(bid=given[0], ask=np.where(given[1] >= given[0], given[1], np.nan))
    if dynamics.state.date is None:
        dynamics = replace(dynamics, state=replace(dynamics.state, date=chain.date))
    clock = Clock(date=chain.european.clock.date, calendar=market.calendar)
    events = ahead(dynamics.scheduled, clock)
    smiles = with_events(
        smiles_of(reliable(rows.assign(years=chain.european.years, vol=rows["market_vol"].to_numpy()))),
        events,
    )
    simulation = MonteCarlo(settings.get("paths", 8192), settings.get("seed", 0), sobol=True)
    quoted = Anchor(
        smiles, events, _past_returns(fit, settings.get("history"), chain.date), dynamics, simulation
    )
    mixtures = fit_mixtures(smiles, quoted.curves(smiles))
    fitted = replace(quoted, smiles=list(map(sampled, smiles, mixtures)))
    return QuotedSurface(
        clock,
        market.spot,
        fitted,
        mixtures,
        _errors(rows, chain.european, smiles, mixtures),
        market,
        calibration.notes,
    )


def _past_returns(fit: Any, history: Any, date: pd.Timestamp) -> Floats:
    if history is None and not isinstance(fit, Fit):
        return np.empty(0)
    sample = problem_of(fit).sample if history is None else make_sample(Needs("", {}), history)
    return sample.returns[: None if sample.last_date is None else sample.through(date)][-RETURNS:]


def _errors(
    rows: pd.DataFrame, batch: Batch, smiles: list[Smile], mixtures: list[LognormalMixture]
) -> pd.DataFrame:
    """The calibration's table, with the surface in place of the model."""
    total, roots = np.empty(len(rows)), np.sqrt(batch.years)
    for smile, mixture in zip(smiles, mixtures, strict=True):
        at = batch.days == smile.days
        total[at] = total_vols(mixture, (batch.strike / batch.forward)[at])
    error = black_value(batch, total) - black_value(batch, rows["market_vol"].to_numpy() * roots)
    return rows.assign(model=rows["market"].to_numpy() + error, error=error, model_vol=total / roots)
