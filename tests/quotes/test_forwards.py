import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from pymodels.data.tidy import tidy_quotes
from pymodels.quotes import completion
from pymodels.quotes.chain import OptionChain, Underlying
from tests.calibration import stock

pytestmark = pytest.mark.filterwarnings("error")
EXPIRIES = ["2026-07-02", "2026-09-18", "2027-06-18"]
YEARS = (pd.to_datetime(EXPIRIES) - pd.Timestamp(stock.TODAY)).days.to_numpy() / 365


def case(rate, borrow, cash=0.0, spot=100.0):
    """Quotes, their dividends and each one's true forward."""
    dividends = [pm.Dividend(cash=cash, date="2026-08-27")] if cash else []
    market = pm.Market(spot, rate, borrow, date=stock.TODAY, dividends=dividends)
    quotes = stock.flat_quotes(market, expiries=EXPIRIES, strikes=range(85, 116, 5))
    carry, paid = rate - borrow, 73 / 365
    forwards = spot * np.exp(carry * YEARS) - cash * np.exp(carry * (YEARS - paid)) * (paid < YEARS)
    return quotes, dividends, np.repeat(forwards, 14)


@pytest.mark.parametrize(
    ("rate", "borrow", "cash"), [(0.08, 0, 0), (0.04, 0.25, 0), (0.05, 0.01, 4), (-0.01, 0, 1)]
)
def test_american_quotes_give_the_true_forward_where_parity_does_not(rate, borrow, cash):
    quotes, dividends, forwards = case(rate, borrow, cash)
    assert_allclose(complete(quotes, dividends=dividends)["forward"], forwards, atol=5e-3)
    assert np.abs(complete(quotes.assign(exercise="european"))["forward"] - forwards).max() > 0.1


def complete(quotes, dividends=(), **settings):
    return completion.complete(tidy_quotes(quotes), Underlying(dividends=tuple(dividends)), **settings)


def test_what_the_quotes_lack_is_filled_in():
    quotes, dividends, forwards = case(0.05, 0.02, 2)
    has_pair = (quotes["expiry"] != EXPIRIES[1]) | (quotes["type"] == "put")
    assert_allclose(complete(quotes[has_pair], dividends=dividends)["forward"], forwards[has_pair], atol=5e-3)
    by_parity = complete(quotes[has_pair], dividends=dividends, forwards="parity")
    assert by_parity["unusable"].value_counts()["no call and put to give a forward"] == 7
    assert_allclose(complete(quotes, dividends=dividends, dividend=0.02)["forward"], forwards, rtol=1e-12)
    later = (quotes["expiry"] > EXPIRIES[0]).to_numpy()
    no_spot = complete(quotes[later].drop(columns="underlying"), dividends=dividends)
    assert_allclose(no_spot["underlying"], 100, atol=0.6)
    assert_allclose(no_spot["forward"], forwards[later], atol=0.15)


def test_each_quote_keeps_its_own_spot_and_style():
    low, high = (case(0.06, 0.01, spot=spot)[0] for spot in (100, 101))
    quotes = pd.concat([low[low["type"] == "call"], high[high["type"] == "put"]], ignore_index=True)
    european = quotes[-7:].assign(exercise="european")
    option = pm.Option("put", european["strike"], expiry=european["expiry"])
    european["price"] = pm.black_scholes(0.3, option, pm.Market(101, 0.06, 0.01, date=stock.TODAY))
    rows = complete(pd.concat([quotes, european]))
    vols = OptionChain.of(rows, Underlying()).vols
    near = (np.abs(rows["strike"] - 100) < 6).to_numpy()
    assert_allclose(vols[near], 0.3, atol=5e-4)
