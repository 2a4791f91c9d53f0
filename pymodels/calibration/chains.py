"""The quotes that a calibration aims at, date by date, and the loss on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymodels.arguments import Flags, Floats
from pymodels.data.scheduled import Event
from pymodels.data.timeline import carrying_days
from pymodels.errors import InputError
from pymodels.pricing.batch import Batch
from pymodels.pricing.black import black_vega, implied
from pymodels.pricing.listed import Listed
from pymodels.pricing.market import Dividend
from pymodels.pricing.quotes import listed_of

LOSSES = ("price", "implied-vol", "vega", "spread")
_VOL_POINT = 0.01
#: Of the vega at the money. Without a floor, one far quote would outweigh the chain.
_LEAST_VEGA = 0.02
#: By this share of the spot, beyond its own spread, a quote may break parity. Without one, by twice that.
_LEEWAY = 0.0025


@dataclass(frozen=True)
class Chain:
    """One date's usable quotes. The search prices their European twins."""

    rows: pd.DataFrame
    options: Listed
    #: Of the twins: the market's prices less any premium for early exercise.
    prices: Floats
    vols: Floats
    #: On each price error; None where the loss is in implied volatility.
    weights: Floats | None

    @property
    def date(self) -> pd.Timestamp:
        return pd.DatetimeIndex(self.rows["date"])[0]

    @property
    def batch(self) -> Batch:
        return self.options.twins

    def spans(self, event: Event) -> Flags:
        (day,) = carrying_days([event], self.batch.clock)
        return np.asarray((self.rows["expiry"] >= day) & (self.rows["date"] < day))

    def timed_by(self, events: Sequence[Event]) -> "Chain":
        """With the implied volatilities that these sizes give, in place of the first rough ones."""
        trees = self.options.trees
        if trees is None or not any(self.spans(one).any() for one in events):
            return self
        calendar = self.batch.market.calendar
        options = listed_of(self.rows, calendar, self.options.dividends, trees.threads, events)
        vols = options.implied_vol(self.rows["market"].to_numpy())
        return replace(self, options=options, vols=np.where(np.isnan(vols), self.vols, vols))

    def errors(self, values: Floats) -> Floats:
        """In points of volatility, or of the same size."""
        if self.weights is None:
            return (np.nan_to_num(implied(self.batch, values)) - self.vols) / _VOL_POINT
        return (values - self.prices) * self.weights


def chains_of(
    quotes: pd.DataFrame,
    calendar: str,
    loss: str,
    dividends: Sequence[Dividend] = (),
    threads: int | None = None,
    events: Sequence[Event] = (),
) -> tuple[list[Chain], dict[str, int]]:
    """From completed quotes: a chain for each date, oldest first, and the count dropped for each reason."""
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
        options = listed_of(quotes.iloc[rows], calendar, dividends, threads, events)
        prices = quotes["market"].to_numpy()[rows]
        vols = options.implied_vol(prices)
        sound = np.isfinite(vols)
        reasons[rows[~sound]] = "outside the no-arbitrage bounds"
        is_spent = options.is_american & ~sound & (prices <= options.exercise_value * (1 + 1e-9))
        reasons[rows[is_spent]] = "at or under the value of exercising"
        is_stale = out_of_line(quotes.iloc[rows], options, vols)
        reasons[rows[is_stale]], sound = "out of line with the option of the other type", sound & ~is_stale
        if sound.any():
            chains.append(_chain(quotes.iloc[rows[sound]], options[sound], vols[sound], loss))
    dropped = {str(reason): int(np.sum(reasons == reason)) for reason in dict.fromkeys(reasons) if reason}
    if not chains:
        found = ", ".join(f"{reason}: {count}" for reason, count in dropped.items())
        raise InputError(f"no quote is usable ({found}); check the prices and dates, or give spot=")
    return chains, dropped


def out_of_line(rows: pd.DataFrame, options: Listed, vols: Floats) -> Flags:
    """American quotes in the money whose time value contradicts the quotes out of the money around them.

    They seldom trade, so a broker's chain often shows them as they stood weeks ago. A few such quotes
    would outweigh all the others.
    """
    twins, found = options.twins, np.zeros(len(rows), bool)
    if not options.is_american.any():
        return found
    time_value = options.twin_value(vols) - np.maximum(twins.parity, 0)
    spread = np.diff(rows.reindex(columns=["bid", "ask"]).to_numpy(float)).ravel()
    margin = _LEEWAY * twins.market.spot
    leeway = margin + np.where(spread > 0, spread, margin)
    is_in, is_above = twins.parity > 0, twins.strike > twins.forward
    outward, sides = np.abs(np.log(twins.strike / twins.forward)), twins.years * (2 * is_above - 1)
    for side in np.unique(sides):
        tested = np.flatnonzero((sides == side) & is_in & options.is_american)
        guides = np.flatnonzero((sides == side) & ~is_in & np.isfinite(vols))
        guides = guides[np.argsort(outward[guides])]
        # Time value falls away from the money, so the neighbours inward and outward bound it.
        bounds = np.concatenate([[np.inf], time_value[guides], [0]])
        most = bounds[np.searchsorted(outward[guides], outward[tested], "right")]
        least = bounds[np.searchsorted(outward[guides], outward[tested], "left") + 1]
        own = time_value[tested]
        found[tested] = np.maximum(own - most, least - own) > leeway[tested]
    return found


def _chain(rows: pd.DataFrame, options: Listed, vols: Floats, loss: str) -> Chain:
    batch, prices = options.twins, options.twin_prices(rows["market"].to_numpy(), vols)
    if loss == "implied-vol":
        return Chain(rows, options, prices, vols, None)
    at_the_money = batch.discount * batch.forward * np.sqrt(batch.years / (2 * np.pi))
    vegas = np.maximum(black_vega(batch, vols), _LEAST_VEGA * at_the_money)
    if loss == "spread":
        weights = 1 / (rows["ask"] - rows["bid"]).to_numpy()
    else:
        weights = 1 / vegas if loss == "vega" else np.ones(len(rows))
    if loss != "vega":
        weights = weights * _response(options, rows["market"].to_numpy(), vols)
    # A point of volatility then costs 1 under every loss, and a shrinkage means the same under each.
    return Chain(rows, options, prices, vols, weights / np.sqrt(np.mean((weights * vegas * _VOL_POINT) ** 2)))


def _response(options: Listed, prices: Floats, vols: Floats) -> Floats:
    """How far each true price moves when its twin's moves by 1. Near the exercise boundary it hardly does."""
    response, is_in = np.ones(len(vols)), options.is_american & (options.exercise_value > 0)
    if is_in.any():
        chosen, high, low = options[is_in], vols[is_in], 0.9 * vols[is_in]
        twin = np.maximum(chosen.twin_value(high) - chosen.twin_value(low), 1e-300)
        response[is_in] = np.clip((prices[is_in] - chosen.value(low)) / twin, 0.05, 1)
    return response


def errors_frame(chains: list[Chain], values: list[Floats]) -> pd.DataFrame:
    return pd.concat(
        chain.rows[["date", "expiry", "type", "strike", "days", "forward", "market"]].assign(
            model=value,
            error=value - chain.rows["market"].to_numpy(),
            market_vol=chain.vols,
            model_vol=chain.options.implied_vol(value),
        )
        for chain, value in zip(chains, values, strict=True)
    )
