"""The quotes that a calibration aims at, date by date, and the loss on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.errors import InputError
from pymodels.pricing.batch import Batch
from pymodels.pricing.black import black_vega, implied
from pymodels.pricing.quotes import batch_of

LOSSES = ("price", "implied-vol", "vega", "spread")
_VOL_POINT = 0.01
#: Of the vega at the money. Without a floor, one far quote would outweigh the chain.
_LEAST_VEGA = 0.02


@dataclass(frozen=True)
class Chain:
    """One date's usable quotes."""

    rows: pd.DataFrame
    batch: Batch
    prices: Floats
    vols: Floats
    #: On each price error; None where the loss is in implied volatility.
    weights: Floats | None

    @property
    def date(self) -> pd.Timestamp:
        return pd.DatetimeIndex(self.rows["date"])[0]

    def errors(self, values: Floats) -> Floats:
        """In points of volatility, or of the same size."""
        if self.weights is None:
            return (np.nan_to_num(implied(self.batch, values)) - self.vols) / _VOL_POINT
        return (values - self.prices) * self.weights


def chains_of(quotes: pd.DataFrame, calendar: str, loss: str) -> tuple[list[Chain], dict[str, int]]:
    """From completed quotes: a chain for each date, oldest first, and the count dropped for each reason."""
    if "exercise" in quotes and (quotes["exercise"] == "american").any():
        raise InputError(
            "calibration needs European quotes; keep the American ones out of the money, where early "
            "exercise is worth little, and drop the column exercise"
        )
    if loss == "spread" and not {"bid", "ask"} <= set(quotes.columns):
        raise InputError("loss='spread' needs the columns bid and ask; choose another loss")
    reasons = quotes["unusable"].to_numpy(object, copy=True)
    if "bid" in quotes:
        reasons[(reasons == "") & ((quotes["bid"] == 0) & (quotes.get("ask", 0) > 0)).to_numpy()] = "zero bid"
    if loss == "spread":
        reasons[(reasons == "") & ~(quotes["ask"] > quotes["bid"]).to_numpy()] = "no spread"
    usable, chains = np.flatnonzero(reasons == ""), []
    dates = quotes["date"].to_numpy()[usable]
    for date in np.unique(dates):
        rows = usable[dates == date]
        batch = batch_of(quotes.iloc[rows], calendar)
        vols = implied(batch, quotes["market"].to_numpy()[rows])
        sound = np.isfinite(vols)
        reasons[rows[~sound]] = "outside the no-arbitrage bounds"
        if sound.any():
            chains.append(_chain(quotes.iloc[rows[sound]], batch[sound], vols[sound], loss))
    dropped = {str(reason): int(np.sum(reasons == reason)) for reason in dict.fromkeys(reasons) if reason}
    if not chains:
        found = ", ".join(f"{reason}: {count}" for reason, count in dropped.items())
        raise InputError(f"no quote is usable ({found}); check the prices and dates, or give spot=")
    return chains, dropped


def _chain(rows: pd.DataFrame, batch: Batch, vols: Floats, loss: str) -> Chain:
    prices = rows["market"].to_numpy()
    if loss == "implied-vol":
        return Chain(rows, batch, prices, vols, None)
    at_the_money = batch.discount * batch.forward * np.sqrt(batch.years / (2 * np.pi))
    vegas = np.maximum(black_vega(batch, vols), _LEAST_VEGA * at_the_money)
    if loss == "spread":
        weights = 1 / (rows["ask"] - rows["bid"]).to_numpy()
    else:
        weights = 1 / vegas if loss == "vega" else np.ones(len(rows))
    # A point of volatility then costs 1 under every loss, and a shrinkage means the same under each.
    return Chain(rows, batch, prices, vols, weights / np.sqrt(np.mean((weights * vegas * _VOL_POINT) ** 2)))


def errors_frame(chains: list[Chain], values: list[Floats]) -> pd.DataFrame:
    return pd.concat(
        chain.rows[["date", "expiry", "type", "strike", "days", "forward", "market"]].assign(
            model=value,
            error=value - chain.prices,
            market_vol=chain.vols,
            model_vol=implied(chain.batch, value),
        )
        for chain, value in zip(chains, values, strict=True)
    )
