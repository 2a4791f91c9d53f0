"""A made-up stock whose American quotes come from a known model, dividend, cost of borrowing and event."""

from functools import cache

import numpy as np
import pandas as pd

import pymodels as pm
from tests import loops

TODAY, SPOT, RATE, BORROW = "2026-06-15", 100.0, 0.04, 0.03
DIVIDENDS = [pm.Dividend(cash=0.8, date="2026-07-08")]
EVENT = pm.Event("2026-07-14", 0.05)
EXPIRIES = ["2026-06-26", "2026-07-02", "2026-07-10", "2026-07-17", "2026-07-31"]
TRUE = {"omega": 8e-6, "alpha": 0.06, "beta": 0.85, "theta": 0.9}
MARKET = pm.Market(SPOT, RATE, BORROW, date=TODAY, calendar="XNYS", dividends=DIVIDENDS, events=[EVENT])
KNOWN = {"calendar": "XNYS", "dividends": DIVIDENDS}


def truth():
    return loops.process("ngarch", variance=2.6e-4, **TRUE)


def contracts(rows):
    return pm.Option(rows["type"].to_numpy(str), rows["strike"], expiry=rows["expiry"], exercise="american")


def grid(market, expiries=EXPIRIES, strikes=range(88, 113, 3)):
    index = pd.MultiIndex.from_product([pd.to_datetime(expiries), ["call", "put"], np.array(strikes, float)])
    rows = index.to_frame(index=False, name=["expiry", "type", "strike"])
    return rows.assign(date=market.date, underlying=market.spot, rate=market.rate, exercise="american")


def flat_quotes(market, volatility=0.3, **more):
    """At a constant volatility."""
    rows = grid(market, **more)
    found = pm.price(pm.constant_volatility(volatility), contracts(rows), market, pm.Lattice(1e-3))
    return rows.assign(price=found.value)


@cache
def _quotes():
    rows = grid(MARKET)
    prices = pm.price(truth(), contracts(rows), MARKET, pm.Lattice(0.01)).value
    return rows.assign(bid=prices - 0.02, ask=prices + 0.02)[prices > 0.03]


def quotes():
    return _quotes().copy()
