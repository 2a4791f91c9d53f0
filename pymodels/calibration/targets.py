"""The quotes that a search aims at, date by date, and the loss on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.data.scheduled import Event
from pymodels.pricing.black import implied
from pymodels.quotes.chain import OptionChain

LOSSES = ("price", "implied-vol", "vega", "spread")
_VOL_POINT = 0.01


@dataclass(frozen=True)
class Target:
    """One date's sound quotes. A search prices their European equivalents."""

    chain: OptionChain
    #: The market's prices less any premium for early exercise.
    prices: Floats
    #: On each price error; None where the loss is in implied volatility.
    weights: Floats | None

    @classmethod
    def of(cls, chain: OptionChain, loss: str) -> Self:
        prices = chain.european_prices(chain.prices, chain.vols)
        if loss == "implied-vol":
            return cls(chain, prices, None)
        vegas = chain.vegas
        weights = 1 / vegas if loss == "vega" else _response(chain)
        if loss == "spread":
            weights = weights / (chain.rows["ask"] - chain.rows["bid"]).to_numpy()
        # A point of volatility then costs 1 under every loss, and a shrinkage means the same under each.
        return cls(chain, prices, weights / np.sqrt(np.mean((weights * vegas * _VOL_POINT) ** 2)))

    def errors(self, values: Floats) -> Floats:
        """In points of volatility, or of the same size."""
        if self.weights is None:
            return (np.nan_to_num(implied(self.chain.european, values)) - self.chain.vols) / _VOL_POINT
        return (values - self.prices) * self.weights


def _response(chain: OptionChain) -> Floats:
    """How far each true price moves with its equivalent's. Near the exercise boundary it hardly does."""
    response, is_in = np.ones(len(chain)), chain.is_american & (chain.exercise_value > 0)
    if is_in.any():
        chosen, high, low = chain[is_in], chain.vols[is_in], 0.9 * chain.vols[is_in]
        moved = np.maximum(chosen.european_value(high) - chosen.european_value(low), 1e-300)
        response[is_in] = np.clip((chosen.prices - chosen.value(low)) / moved, 0.05, 1)
    return response


def errors_of(chain: OptionChain, values: Floats, events: tuple[Event, ...]) -> pd.DataFrame:
    """With the implied volatilities that the events' final sizes give, in place of the first rough ones."""
    is_retimed = chain.trees is not None and events != chain.underlying.events
    timed = OptionChain.of(chain.rows, chain.underlying._replace(events=events)) if is_retimed else chain
    return chain.rows[["date", "expiry", "type", "strike", "days", "forward", "market"]].assign(
        model=values,
        error=values - chain.prices,
        market_vol=np.where(np.isnan(timed.vols), chain.vols, timed.vols),
        model_vol=timed.implied_vol(values),
    )
