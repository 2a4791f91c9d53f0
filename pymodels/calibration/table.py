"""The table of a calibration's quotes: which are rich or cheap, and their Greeks."""

import numpy as np
import pandas as pd

from pymodels.model import Process, dynamics_of
from pymodels.pricing.contracts import Option
from pymodels.pricing.sensitivities import greeks
from pymodels.quotes.chain import OptionChain, listed_pricer

#: Each with the power of the spot that it scales with.
_GREEKS = {"delta": 0, "gamma": -1, "vega": 1, "theta": 1, "rho": 1}


def with_gaps(errors: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """With the bid and the ask, and the market's price less the model's in spreads."""
    bid, ask = rows.reindex(columns=["bid", "ask"]).to_numpy(float).T
    gap = -errors["error"].to_numpy() / np.where(ask > bid, ask - bid, np.nan)
    verdict = np.select([gap > 0.5, gap < -0.5, np.isfinite(gap)], ["rich", "cheap", "fair"], "")
    table = errors.assign(bid=bid, ask=ask, gap=gap, verdict=verdict)
    first = ["date", "expiry", "type", "strike", "days", "forward", "bid", "ask"]
    return table[[*first, *table.columns.drop(first)]]


def greeks_of(process: Process, options: OptionChain) -> pd.DataFrame:
    """Of the true contracts, a row each."""
    found = np.empty((len(options), len(_GREEKS)))
    for at, batch in options.batches():
        option = Option(
            np.where(batch.sign > 0, "call", "put"),
            batch.strike,
            expiry=options.rows["expiry"].to_numpy()[at],
            rate=batch.rate,
            forward=batch.forward if batch.has_own_forward else None,
            exercise=batch.exercise,
        )
        is_plain = batch.exercise == "european" and not batch.has_cash
        method = None if is_plain else listed_pricer(dynamics_of(process), batch).method
        values = greeks(process, option, batch.market, method)
        for column, (name, power) in enumerate(_GREEKS.items()):
            found[at, column] = getattr(values, name) / options.scale[at] ** power
    return pd.DataFrame(found, columns=list(_GREEKS))
