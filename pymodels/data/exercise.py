"""Signs that options are American, for quotes that do not say."""

import re

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.data.files.assets import family
from pymodels.data.files.symbols import US_SYMBOL

# The options listed in the US that are European: those on indices and currencies.
_EUROPEAN_ROOTS = re.compile(
    "spx|xsp|xeo|nanos|spesg|speqx|ndx|xnd|nqx|rut|mrut|rui|rlg|rlv|djx|vix|spike|volq|mxea|mxef|mxacw|mxusa|"
    "mxwld|sox|osx|xau|hgx|uty|bkx|cbtx|mbtx|mgtn|xd[abcensz]|six[a-z]+|btc|eth"
)
_EXPIRIES_TRIED, _FEWEST_PAIRS = 4, 3


def american_sign(quotes: pd.DataFrame) -> str | None:
    """Why tidy quotes look American, as a clause for a message; None if they do not."""
    if "root" in quotes and is_european_root(str(quotes["root"].iloc[0])):
        return None
    if "root" in quotes and "symbol" in quotes and re.fullmatch(US_SYMBOL, str(quotes["symbol"].iloc[0])):
        return f"their symbols are those of a US stock or fund, {quotes['root'].iloc[0]}"
    if not {"bid", "ask"} <= set(quotes):
        return None
    dates, expiries, is_put = (
        quotes["date"].to_numpy(),
        quotes["expiry"].to_numpy(),
        (quotes["type"] == "put").to_numpy(),
    )
    rows = np.column_stack([quotes[name].to_numpy(float) for name in ("strike", "bid", "ask")])
    is_latest = (dates == dates.max()) & (rows[:, 1] > 0) & ~np.isnan(rows[:, 2])
    chains = (is_latest & (expiries == one) for one in np.unique(expiries[is_latest])[-_EXPIRIES_TRIED:])
    if any(_puts_exceed_parity(rows[chain & ~is_put], rows[chain & is_put]) for chain in chains):
        return "puts in the money cost more than put-call parity allows"
    return None


def is_european_root(root: str) -> bool:
    """Of an option that is listed in the US."""
    return bool(_EUROPEAN_ROOTS.fullmatch(family(root)))


def _puts_exceed_parity(calls: Floats, puts: Floats) -> bool:
    """A European put less its call is a straight line in the strike. Early exercise bends it upward."""
    strikes, of_calls, of_puts = np.intersect1d(calls[:, 0], puts[:, 0], return_indices=True)
    if len(strikes) < 2 * _FEWEST_PAIRS:
        return False
    (_, call_bid, call_ask), (_, put_bid, put_ask) = calls[of_calls].T, puts[of_puts].T
    least, most = put_bid - call_ask, put_ask - call_bid
    gaps, spreads = (least + most) / 2, most - least
    low = gaps <= 0
    if min(low.sum(), (~low).sum()) < _FEWEST_PAIRS or spreads.min() < 0:
        return False
    line = np.polyfit(strikes[low], gaps[low], 1, w=1 / (spreads[low] + 1e-4 * strikes[low]))
    excess = gaps - np.polyval(line, strikes)
    noise = np.median(np.abs(excess[low]))
    deep = slice(-max(_FEWEST_PAIRS, (~low).sum() // 3), None)
    return bool(
        np.mean(excess[deep] > np.maximum(spreads[deep] / 4 + 0.001 * strikes[deep], 6 * noise)) > 0.6
    )
