import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from tests.study.market import black

DATES = pd.to_datetime(["2024-03-04", "2024-03-05"])
RULES = ["sticky-strike", "sticky-moneyness", "smile"]


def chain(date, expiry, spot, strikes, vols):
    total = vols * np.sqrt((pd.Timestamp(expiry) - date).days / 365)
    sign = np.where(strikes < spot, -1, 1)
    columns = {"date": date, "expiry": pd.Timestamp(expiry), "type": np.where(sign > 0, "call", "put")}
    return pd.DataFrame(
        columns | {"strike": strikes, "price": black(spot, strikes, total, sign), "forward": spot}
    )


def vols_of(spots, *chains):
    history = pd.Series([100.0, *spots], [pd.Timestamp("2024-03-01"), *DATES])
    study = pm.backtest(history, pd.concat(chains, ignore_index=True), RULES)
    return study.implied_vols[study.prices["date"] == DATES[1]]


def test_one_rule_keeps_each_strikes_volatility_and_the_other_slides_with_the_forward():
    strikes = np.arange(85.0, 116)
    skew = 0.2 - 0.5 * (strikes / 100 - 1)
    vols = vols_of(
        [100, 97],
        chain(DATES[0], "2024-04-19", 100, strikes, skew),
        chain(DATES[1], "2024-04-19", 97, strikes, 0.3),
    )
    np.testing.assert_allclose(vols["sticky-strike"], skew, atol=1e-8)
    np.testing.assert_allclose(
        vols["sticky-moneyness"], (0.2 - 0.5 * (strikes / 97 - 1)).clip(skew[-1]), atol=1e-8
    )


def test_a_stale_quote_in_the_money_is_not_carried():
    strikes = np.arange(90.0, 111, 5)
    first, second = (chain(date, "2024-04-19", 100, strikes, 0.2) for date in DATES)
    stale = first.iloc[:1].assign(type="call", strike=92.5, price=12.0)
    vols = vols_of([100, 100], first, stale, second.assign(strike=strikes + 2.5))
    np.testing.assert_allclose(vols["sticky-strike"], 0.2, atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
def test_an_expiring_smile_is_lent_to_a_new_expiry_in_standard_deviations(rule):
    def quoted(date, expiry):
        deviations = np.linspace(-2.5, 2.5, 21)
        scale = 0.15 * np.sqrt((pd.Timestamp(expiry) - date).days / 365)
        return chain(date, expiry, 100, 100 * np.exp(scale * deviations), 0.15 + 0.01 * deviations**2)

    vols = vols_of([100, 100], quoted(DATES[0], "2024-03-05"), quoted(DATES[1], "2024-04-19"))
    np.testing.assert_allclose(vols[rule], vols["market"], atol=0.003)
