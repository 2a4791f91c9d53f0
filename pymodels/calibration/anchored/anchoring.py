"""`pm.anchor`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymodels import _engine
from pymodels.arguments import Floats, FrozenDict, number
from pymodels.calibration.anchored.drivers import PRIOR, RETURNS
from pymodels.calibration.anchored.events import ahead, with_events
from pymodels.calibration.anchored.forecast import Anchor
from pymodels.calibration.anchored.marks import fit_mixtures, sampled, total_vols
from pymodels.calibration.anchored.mixtures import Mixture
from pymodels.calibration.anchored.smiles import Smile, reliable, smiles_of
from pymodels.calibration.anchored.surface import Origin, Surface
from pymodels.calibration.search import calibrate
from pymodels.data.clock import CALENDAR_DAYS_PER_YEAR, Clock
from pymodels.data.sample import Needs, make_sample
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError
from pymodels.estimation.result import Fit, problem_of
from pymodels.model import Process, dynamics_of
from pymodels.pricing.methods.monte_carlo import MonteCarlo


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
    return Surface(Process(origin.anchor.dynamics), origin.clock.now, FrozenDict(weights), origin)


def _weights(response: Any) -> dict[str, float]:
    if isinstance(response, Mapping | pd.Series):
        for unknown in set(response.keys()) - set(PRIOR):
            raise InputError(f"response has no driver named {unknown!r}; they are {', '.join(PRIOR)}")
        return {name: number(f"the weight of {name}", response[name]) for name in PRIOR if name in response}
    if not 0 <= number("response", response) <= 1:
        raise InputError(f"response must be a share from 0 to 1, got {response!r}")
    return {"model": float(response), "residual": 1.0}


def _origin(fit: Any, quotes: pd.DataFrame, settings: dict[str, Any]) -> Origin:
    defaults: dict[str, Any] = {"loss": "vega", "shrinkage": 1.0}
    calibration = calibrate(fit, quotes.reset_index(drop=True), **defaults | settings)
    rows, date = calibration.errors, quotes["date"].iloc[0]
    given = quotes.reindex(columns=["bid", "ask", "rate"]).iloc[rows.index].set_axis(rows.index)
    rows = rows.assign(bid=given["bid"], ask=given["ask"].where(given["ask"] >= given["bid"]))
    years = (rows["expiry"] - date).dt.days / CALENDAR_DAYS_PER_YEAR
    dynamics = dynamics_of(calibration)
    clock = Clock(date=date, calendar=calibration.market.calendar)
    if dynamics.state.date is None:
        dynamics = replace(dynamics, state=replace(dynamics.state, date=date))
    events = ahead(dynamics.scheduled, clock)
    smiles = with_events(smiles_of(reliable(rows.assign(years=years, vol=rows["market_vol"]))), events)
    simulation = MonteCarlo(settings.get("paths", 8192), settings.get("seed", 0), sobol=True)
    quoted = Anchor(smiles, events, _past_returns(fit, settings.get("history"), date), dynamics, simulation)
    mixtures = fit_mixtures(smiles, quoted.curves(smiles))
    rates = given["rate"].fillna(settings.get("rate") or 0.0).to_numpy(float)
    errors = _errors(rows, years.to_numpy(), rates, smiles, mixtures).set_axis(quotes.index[rows.index])
    fitted = replace(quoted, smiles=list(map(sampled, smiles, mixtures)))
    return Origin(clock, calibration.market.spot, fitted, mixtures, errors, calibration.market)


def _past_returns(fit: Any, history: Any, date: pd.Timestamp) -> Floats:
    if history is None and not isinstance(fit, Fit):
        return np.empty(0)
    sample = problem_of(fit).sample if history is None else make_sample(Needs("", {}), history)
    return sample.returns[: None if sample.last_date is None else sample.through(date)][-RETURNS:]


def _errors(
    rows: pd.DataFrame, years: Floats, rates: Floats, smiles: list[Smile], mixtures: list[Mixture]
) -> pd.DataFrame:
    """The calibration's table, with the surface in place of the model."""
    ratios, total = (rows["strike"] / rows["forward"]).to_numpy(), np.empty(len(rows))
    for smile, mixture in zip(smiles, mixtures, strict=True):
        at = rows["days"].to_numpy() == smile.days
        total[at] = total_vols(mixture, ratios[at])
    sign = np.where(ratios < 1, -1.0, 1.0)
    own, market = (
        _engine.black_price(ratios, one, sign)
        for one in (total, rows["market_vol"].to_numpy() * np.sqrt(years))
    )
    error = np.exp(-rates * years) * rows["forward"] * (own - market)
    return rows.assign(model=rows["market"] + error, error=error, model_vol=total / np.sqrt(years))
