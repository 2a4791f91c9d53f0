import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymodels as pm
from tests.risk.cases import GJR, MARKET, gjr, regimes

FLAT = pm.constant_volatility(0.2)


def nested_losses(process, types, strikes, days, held, count, exercise="european"):
    """Every scenario filtered and priced on its own, on the same paths as `pm.portfolio_risk`."""
    today = pm.price(process, pm.Option(types, strikes, days=days, exercise=exercise), MARKET).value
    paths, losses = pm.simulate(process, MARKET, 10, count, measure="P"), []
    later = pm.Option(types, strikes, days=np.array(days) - 10, exercise=exercise)
    for returns, spot in zip(paths.returns, paths.prices[:, -1], strict=True):
        value = pm.price(process.update(returns=returns, rate=0.03), later, pm.Market(spot, 0.03)).value
        losses.append((today - value) @ held)
    return np.sort(losses)


@pytest.mark.parametrize("process", [gjr, regimes])
def test_the_table_gives_what_pricing_every_scenario_does(process):
    book = (["put", "call", "put"], [100, 105, 90], [40, 12, 30])
    losses = nested_losses(process(), *book, [-10, -6, 5], 200)
    option = pm.Option(*book[:2], days=book[2])
    risk = pm.portfolio_risk(process(), option, MARKET, [-10, -6, 5], level=0.9, scenarios=200)
    assert_allclose(
        [risk.value_at_risk, risk.shortfall], [losses[-21:-19].mean(), losses[-20:].mean()], rtol=2e-3
    )
    assert risk.notes == ()


def test_a_short_put_at_constant_volatility_has_a_closed_form():
    variance, put = 0.04 * 10 / 252, pm.Option("put", 100, days=63)
    worst = 100 * np.exp(0.03 * 10 / 252 - variance / 2 + variance**0.5 * stats.norm.ppf(0.01))
    later = pm.black_scholes(0.2, pm.Option("put", 100, days=53), pm.Market(worst, 0.03))
    risk = pm.portfolio_risk(FLAT, put, MARKET, -1)
    assert (
        abs(risk.value_at_risk - later + pm.black_scholes(0.2, put, MARKET))
        < 3 * risk.stderr["value_at_risk"]
    )


def test_the_errors_are_the_spread_over_seeds():
    book = pd.DataFrame({"type": ["stock"], "quantity": [1.0]})
    runs = [pm.portfolio_risk(gjr(), book, MARKET, scenarios=5000, seed=seed) for seed in range(100)]
    for name in ("value_at_risk", "shortfall"):
        spread = np.std([getattr(one, name) for one in runs])
        assert np.mean([one.stderr[name] for one in runs]) == pytest.approx(spread, rel=0.25)


def test_a_synthetic_share_cancels_a_real_one_through_its_expiry():
    pair = pm.Option(["call", "put"], 100, days=[[10], [30]])
    risk = pm.portfolio_risk(gjr(), pair, pm.Market(100), [1, -1], stock=-2, scenarios=4000)
    assert abs(risk.shortfall) < 1e-4


def test_the_parts_add_up_and_a_table_is_the_same_book():
    rows = [("Put", 100, 63, -10), ("C", 105, 5, 4), ("stock", None, None, -3)]
    table = pd.DataFrame(rows, columns=["Type", "Strike", "Days", "Quantity"])
    risk = pm.portfolio_risk(gjr(), table, MARKET, scenarios=4000)
    totals = risk.positions[["value", "value_at_risk", "shortfall"]].sum()
    assert_allclose(totals, [risk.value, risk.value_at_risk, risk.shortfall])
    option = pm.Option(["put", "call"], [100, 105], days=[63, 5])
    assert (
        pm.portfolio_risk(gjr(), option, MARKET, [-10, 4], stock=-3, scenarios=4000).shortfall
        == risk.shortfall
    )


def test_an_american_put_deep_in_the_money_is_a_short_share():
    put = pm.Option("put", 200, days=30, exercise="american")
    risk = pm.portfolio_risk(FLAT, put, MARKET, 1, stock=1, scenarios=2000)
    assert abs(risk.shortfall) < 1e-3


def test_an_event_on_the_way_moves_the_spot_and_then_is_gone():
    market = pm.Market(100, events=[pm.Event(days=3, move=0.1)])
    variance, put = 0.04 * 10 / 252 + 0.01, pm.Option("put", 100, days=63)
    worst = 100 * np.exp(-variance / 2 + variance**0.5 * stats.norm.ppf(0.99))
    later = pm.black_scholes(0.2, pm.Option("put", 100, days=53), pm.Market(worst))
    risk = pm.portfolio_risk(FLAT, put, market, 1, scenarios=20_000)
    assert (
        abs(risk.value_at_risk - pm.price(FLAT, put, market).value + later) < 4 * risk.stderr["value_at_risk"]
    )


def test_a_model_with_more_state_says_that_it_is_approximate():
    process = pm.get_model("gjr", mean="ar1").specify({**dict(list(GJR.items())[:4]), "mu": 0, "rho": 0.05})
    put, method = pm.Option("put", 100, days=20), pm.MonteCarlo(8192, sobol=True)
    assert (
        "approximation" in pm.portfolio_risk(process, put, MARKET, -1, scenarios=2000, method=method).notes[0]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"quantity": [1, None]}, "row 1: .* no quantity"),
        ({"expiry": ["2026-09-18", "2026-07-17"]}, "row 1: .* expired"),
        ({"expiry": [None, "2026-09-18"]}, "row 0: .* exactly one of"),
        ({"expiry": ["2026-09-18", "soon"]}, "row 1: the expiry"),
        ({"strike": [100, None]}, "row 1: .* no strike"),
        ({"type": ["put", "future"]}, "row 1: .* type"),
        ({"exercise": ["asian", "american"]}, "row 0: .* exercise"),
    ],
)
def test_a_bad_book_names_its_row(change, message):
    book = pd.DataFrame({"type": "put", "strike": [100, 90], "expiry": "2026-09-18", "quantity": 1} | change)
    with pytest.raises(pm.InputError, match=message):
        pm.portfolio_risk(FLAT, book, pm.Market(100, date="2026-07-28"))


def test_a_bad_contract_names_its_row_too():
    market = pm.Market(100, date="2026-07-28")
    with pytest.raises(pm.InputError, match=r"row 1: .* expired"):
        pm.portfolio_risk(FLAT, pm.Option("put", 100, expiry=["2026-09-18", "2026-07-17"]), market, 1)
    with pytest.raises(pm.InputError, match=r"row 0: .* no quantity"):
        pm.portfolio_risk(FLAT, pm.Option("put", [90, 100], days=30), market, [np.nan, 1])


def test_an_option_that_expires_this_afternoon_still_has_risk():
    market = pm.Market(100, date="2026-07-28 12:45", calendar="XNYS")
    risk = pm.portfolio_risk(FLAT, pm.Option("put", 100, expiry="2026-07-28"), market, -1, days=1)
    deviation = 0.2 * (3.25 / 24 / 365) ** 0.5
    assert risk.value_at_risk - risk.value == pytest.approx(100 * -np.expm1(-2.3263 * deviation), rel=0.02)
