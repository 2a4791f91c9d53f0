"""Losses, tables by bucket, and the Diebold-Mariano test."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, numbers
from pymodels.errors import InputError

LOSSES = ("rmse", "mae", "rmspe", "mape", "bias", "iv_rmse")
ROOTED = ("rmse", "rmspe", "iv_rmse")
#: The edges of the WIG20 study's buckets.
MONEYNESS_EDGES = tuple(np.round(np.arange(0.775, 1.38, 0.05), 3).tolist())
DAY_EDGES = tuple(range(5, 136, 10))
_FORMATS = {"rmspe": ".1%", "mape": ".1%", "iv_rmse": ".2%", "quotes": ",.0f"}


def quote_losses(
    market: Floats, model: Floats, market_vol: Floats, model_vol: Floats, denominator: str
) -> pd.DataFrame:
    """For each quote, what each loss is the mean of."""
    error = model - market
    # A model price without time value has a volatility of zero.
    vol_error = np.nan_to_num(model_vol) - market_vol + 0 * model
    with np.errstate(divide="ignore", over="ignore"):
        share = error / (market if denominator == "market" else model)
        columns = (error**2, np.abs(error), share**2, np.abs(share), error, vol_error**2)
    return pd.DataFrame(dict(zip(LOSSES, columns, strict=True)))


def loss_text(name: str, value: float) -> str:
    if math.isnan(value):
        return "-"
    return format(value, _FORMATS.get(name, "#.4g" if abs(value) < 999 else ",.0f"))


def buckets(name: str, values: Floats, edges: Sequence[float], *, whole: bool) -> Any:
    """Ordered labels: each bucket's range if the values are whole, or else its centre."""
    cuts = numbers(name, edges)
    if cuts.ndim != 1 or not len(cuts) or np.any(np.diff(cuts) <= 0):
        raise InputError(f"{name} must be the rising edges of the buckets, got {edges!r:.80}")
    if whole:
        cuts = np.unique(np.ceil(cuts))
        inner = [f"{low:g}-{high - 1:g}" for low, high in pairwise(cuts)]
    else:
        inner = [
            np.format_float_positional(round((low + high) / 2, 9), min_digits=2)
            for low, high in pairwise(cuts)
        ]
    labels = [f"<{cuts[0]:g}", *inner, f">={cuts[-1]:g}"]
    return pd.Categorical.from_codes(np.searchsorted(cuts, values, "right"), pd.Index(labels), ordered=True)


def diebold_mariano(differences: Floats, lags: int) -> tuple[float, float]:
    """The statistic and its two-sided p-value; NaN where the differences do not vary.

    The variance is Newey and West's, with the small-sample correction of Harvey, Leybourne and Newbold.
    """
    from scipy.special import stdtr

    count = len(differences)
    if count < 3 or not np.isfinite(differences).all() or np.ptp(differences) == 0:
        return math.nan, math.nan
    centred = differences - differences.mean()
    covariances = np.array([centred[k:] @ centred[: count - k] for k in range(lags + 1)]) / count
    variance = 2 * covariances @ (1 - np.arange(lags + 1) / (lags + 1)) - covariances[0]
    horizon = lags + 1
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = float(differences.mean() * math.sqrt(correction * count / variance))
    return statistic, float(2 * stdtr(count - 1, -abs(statistic)))
