"""Signs that options are American, for quotes that do not say."""

import re

import numpy as np
import pandas as pd

from pymodels.data.files.assets import family

# The options listed in the US that are European: those on indices and currencies.
_EUROPEAN_ROOTS = re.compile(
    "spx|xsp|xeo|nanos|spesg|speqx|ndx|xnd|nqx|rut|mrut|rui|rlg|rlv|djx|vix|spike|volq|mxea|mxef|mxacw|mxusa|"
    "mxwld|sox|osx|xau|hgx|uty|bkx|cbtx|mbtx|mgtn|xd[abcensz]|six[a-z]+|btc|eth"
)
_US_SYMBOL = r"(?:[A-Z]+:|[.\-])?[A-Z][A-Z0-9.]{0,5} *[0-9]{6}[CP][0-9.]+"
_EXPIRIES_TRIED, _FEWEST_PAIRS = 4, 3


def american_sign(quotes: pd.DataFrame) -> str | None:
    """Why tidy quotes look American, as a clause for a message; None if they do not."""
    if "root" in quotes and _EUROPEAN_ROOTS.fullmatch(family(str(quotes["root"].iloc[0]))):
        return None
    if "root" in quotes and "symbol" in quotes and re.fullmatch(_US_SYMBOL, str(quotes["symbol"].iloc[0])):
        return f"their symbols are those of a US stock or fund, {quotes['root'].iloc[0]}"
    if not {"bid", "ask"} <= set(quotes):
        return None
    latest = quotes[(quotes["date"] == quotes["date"].max()) & (quotes["bid"] > 0)]
    expiries = np.unique(latest["expiry"])[-_EXPIRIES_TRIED:]
    if any(_puts_exceed_parity(latest[latest["expiry"] == expiry]) for expiry in expiries):
        return "puts in the money cost more than put-call parity allows"
    return None


def _puts_exceed_parity(chain: pd.DataFrame) -> bool:
    """A European put less its call is a straight line in the strike. Early exercise bends it upward."""
    calls, puts = (
        chain[chain["type"] == side].groupby("strike")[["bid", "ask"]].first() for side in ("call", "put")
    )
    least, most = (puts["bid"] - calls["ask"]).dropna(), (puts["ask"] - calls["bid"]).dropna()
    if len(least) < 2 * _FEWEST_PAIRS or not least.index.equals(most.index):
        return False
    strikes, gaps = least.index.to_numpy(), (least + most).to_numpy() / 2
    spreads = (most - least).to_numpy()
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
