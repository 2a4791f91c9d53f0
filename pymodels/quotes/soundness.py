"""Which quotes are sound. Calibrations, surfaces, estimates and studies all keep to this one rule."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Flags
from pymodels.errors import InputError, keyword
from pymodels.quotes.chain import OptionChain, Underlying

#: By this share of the spot, beyond its own spread, a quote may break parity. Without one, by twice that.
_LEEWAY = 0.0025
BEYOND = "outside the no-arbitrage bounds"


def sound_chains(
    quotes: pd.DataFrame, underlying: Underlying, *, zero_bids: bool = False
) -> tuple[list[OptionChain], Any]:
    """From completed quotes: each date's sound ones, oldest first, and why each quote is left out, or ""."""
    reasons, chains = quotes["unusable"].to_numpy(object, copy=True), []
    has_no_bid = (
        np.equal(quotes.get("bid", np.nan), 0) & np.greater(quotes.get("ask", np.nan), 0) & (reasons == "")
    )
    is_wanted = np.asarray(has_no_bid) & zero_bids
    reasons[np.asarray(has_no_bid) & ~is_wanted] = "zero bid"
    usable = np.flatnonzero(reasons == "")
    for positions in quotes.iloc[usable].groupby("date").indices.values():
        rows = usable[positions]
        chain = OptionChain.of(quotes.iloc[rows], underlying)
        is_beyond = np.isnan(chain.vols)
        faults = {
            "out of line with the option of the other type": _out_of_line(chain),
            "at or under the value of exercising": is_beyond
            & chain.is_american
            & (chain.prices <= chain.exercise_value * (1 + 1e-9)),
            BEYOND: is_beyond & ~is_wanted[rows],
        }
        reasons[rows] = np.select(list(faults.values()), list(faults), "")
        if (is_sound := reasons[rows] == "").any():
            chains.append(chain if is_sound.all() else chain[is_sound])
    return chains, reasons


def _out_of_line(options: OptionChain) -> Flags:
    """American quotes in the money whose time value contradicts the quotes out of the money around them.

    They seldom trade, so a broker's chain often shows them as they stood weeks ago. A few such quotes
    would outweigh all the others.
    """
    batch, rows, vols, found = options.european, options.rows, options.vols, np.zeros(len(options), bool)
    if not options.is_american.any():
        return found
    time_value = options.european_value(vols) - np.maximum(batch.parity, 0)
    spread = np.diff(rows.reindex(columns=["bid", "ask"]).to_numpy(float)).ravel()
    margin = _LEEWAY * batch.market.spot
    leeway = margin + np.where(spread > 0, spread, margin)
    is_in, is_above = batch.parity > 0, batch.strike > batch.forward
    outward, sides = np.abs(np.log(batch.strike / batch.forward)), batch.years * (2 * is_above - 1)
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


def out_of_the_money(rows: pd.DataFrame) -> pd.DataFrame:
    """Without quotes in the money whose strike is also quoted on the other, more liquid side."""
    strike, forward, expiry = (rows[name].to_numpy() for name in ("strike", "forward", "expiry"))
    is_in = (rows["type"].to_numpy() == "call") == (strike < forward)
    contracts = expiry.astype("datetime64[m]").astype(float) + 1j * strike
    chosen: pd.DataFrame = rows[~(is_in & np.isin(contracts, contracts[~is_in]))]
    return chosen


def require_chains(quotes: pd.DataFrame, underlying: Underlying) -> tuple[list[OptionChain], dict[str, int]]:
    """The sound chains, of which there must be one, and the count left out for each reason."""
    chains, reasons = sound_chains(quotes, underlying)
    dropped = {str(reason): count for reason, count in Counter(reasons).items() if reason}
    if not chains:
        found = ", ".join(f"{reason}: {count}" for reason, count in dropped.items())
        raise InputError(
            f"no quote is usable ({found}); check the prices and dates, or give {keyword('spot')}"
        )
    return chains, dropped
