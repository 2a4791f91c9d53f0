"""The SPX sample on which an independent implementation of the study was run, and what it found."""

from functools import partial

import pymodels as pm

SPX_RMSE = {
    "black-scholes": 8.61,
    "garch": 6.42,
    "gjr": 4.54,
    "egarch": 3.72,
    "fiegarch": 3.80,
    "arfima": 6.76,
    "arfimax": 6.67,
}


def spx_study(folder):
    """`pm.backtest` on that sample, waiting for its models."""
    history = pm.read_history(folder / "sp500_realized.csv").dropna(subset="rv")
    quotes = pm.read_quotes(folder / "spx_options_2019.csv")
    filters = {"type": "put", "calendar_days": (15, 45), "moneyness": (0.9, 1.05)}
    quotes = quotes[quotes["date"].isin(history.index)]
    return partial(pm.backtest, history, quotes, window=1200, calendar="XNYS", **filters)
