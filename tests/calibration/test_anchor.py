import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests.shared import shared_file

TODAY, TOMORROW, RATE = pd.Timestamp("2024-03-01"), pd.Timestamp("2024-03-04"), 0.03
EXPIRIES = pd.to_datetime(["2024-03-15", "2024-04-19", "2024-06-21"])
GJR = pm.get_model("gjr", mean="risk-neutral").specify(
    {"omega": 3e-6, "alpha": 0.02, "gamma": 0.15, "beta": 0.88}, variance=1.5e-4
)
MARKET = pm.Market(100, RATE, date=TODAY)


def contracts(quotes, **more):
    columns = (quotes[name].to_numpy() for name in ("type", "strike", "expiry"))
    kind, strike, expiry = columns
    return pm.Option(kind.astype(str), strike, expiry=expiry, **more)


def grid():
    rows = [
        (
            TODAY,
            expiry,
            "put" if z < 0.2 else "call",
            100 * np.exp(z * 0.2 * ((expiry - TODAY).days / 365) ** 0.5),
        )
        for expiry in EXPIRIES
        for z in np.arange(-2.5, 1.6, 0.25)
    ]
    return pd.DataFrame(rows, columns=["date", "expiry", "type", "strike"]).assign(
        underlying=100.0, rate=RATE
    )


def desk_quotes(seed=0, noise=0.0):
    """A smile that no GARCH has, with spreads of a cent and 1% that the mids wander in."""
    quotes = grid()
    z = np.log(quotes["strike"] / 100) / ((quotes["expiry"] - TODAY).dt.days / 365) ** 0.5 / 0.2
    prices = pm.black_scholes((0.2 - 0.02 * z + 0.004 * z**2).to_numpy(), contracts(quotes), MARKET)
    half = 0.005 + 0.01 * prices
    mid = prices + half * np.random.default_rng(seed).uniform(-1, 1, len(prices)) * (0.7 + noise)
    return quotes.assign(bid=np.maximum(mid - half, 0), ask=np.maximum(mid + half, 0.01))


@cache
def surface():
    return pm.anchor(GJR, desk_quotes(), free=["variance"])


def assert_no_arbitrage(surface):
    ratios, days = (
        np.exp(np.linspace(-1.2, 0.8, 201)),
        np.array([1, 2, 5, 9, 10, 11, 20, 34, 35, 36, 79, 80, 81, 400]),
    )
    calls = pm.price(surface, pm.Option("call", ratios, days=days[:, None], forward=1), pm.Market(1.0)).value
    slopes = np.diff(calls) / np.diff(ratios)
    assert slopes.min() >= -1 - 1e-10
    assert slopes.max() <= 1e-10
    assert np.diff(slopes).min() >= -1e-9
    assert np.diff(calls, axis=0).min() >= -1e-12


def test_it_reprices_within_the_spreads_where_the_model_alone_does_not():
    quotes = desk_quotes()
    ours, model = (pm.price(one, contracts(quotes), MARKET).value for one in (surface(), surface().process))
    assert ((quotes["bid"] <= ours) & (ours <= quotes["ask"])).all()
    assert ((quotes["bid"] <= model) & (model <= quotes["ask"])).mean() < 0.5
    np.testing.assert_allclose(surface().errors["model"], ours, rtol=1e-9)
    assert "51 of 51 quotes" in surface().summary()


@pytest.mark.parametrize("log_return", [None, -0.25, 0.004, 0.1])
def test_it_holds_no_arbitrage_after_any_day(log_return):
    assert_no_arbitrage(surface() if log_return is None else surface().update(returns=[log_return]))


@pytest.mark.parametrize("seed", range(3))
def test_it_holds_no_arbitrage_when_the_quotes_do(seed):
    quotes = desk_quotes(seed, noise=12)
    quotes.loc[quotes["expiry"] == EXPIRIES[1], ["bid", "ask"]] *= [0.35, 1.0, 2.2][seed]
    assert_no_arbitrage(pm.anchor(GJR, quotes, free=["variance"]))


def test_one_wild_quote_does_not_drag_its_neighbours_out_of_their_spreads():
    quotes = desk_quotes()
    quotes.loc[25, ["bid", "ask"]] *= 1.6
    errors = pm.anchor(GJR, quotes, free=["variance"]).errors
    assert errors.index[~errors["model"].between(errors["bid"], errors["ask"])].tolist() == [25]


@pytest.mark.parametrize("returns", [[-0.03], [0.01, 0.0, 0.015]])
def test_in_the_models_own_world_a_full_response_gives_the_models_prices(returns):
    quotes = grid()
    quotes["price"] = pm.price(GJR, contracts(quotes), MARKET).value
    moved = pm.anchor(GJR, quotes, free=["variance"], response=1).update(returns=returns)
    market = pm.Market(100 * np.exp(sum(returns)), RATE, date=moved.date)
    expiries = np.array(["2024-03-15", "2024-04-05", "2024-04-19", "2024-05-17"])[:, None]
    options = pm.Option("put", market.spot * np.array([0.95, 0.98, 1.0, 1.02]), expiry=expiries)
    ours, truth = (pm.price(one, options, market).implied_vol for one in (moved, GJR.update(returns=returns)))
    np.testing.assert_allclose(ours, truth, atol=0.003)


def test_without_a_response_each_strike_keeps_its_volatility():
    still = pm.anchor(GJR, desk_quotes(), free=["variance"], response=0)
    options = pm.Option("put", [90, 95, 100, 105], expiry=EXPIRIES[2])
    after = pm.price(still.update(returns=[np.log(0.97)]), options, pm.Market(97, RATE, date=TOMORROW))
    np.testing.assert_allclose(after.implied_vol, pm.price(still, options, MARKET).implied_vol, atol=0.001)


def test_closes_and_returns_move_it_alike_in_one_step_or_two():
    closes = pd.Series([99.0, 100, 98, 99], pd.bdate_range("2024-02-29", periods=4))
    once, twice = surface().update(closes), surface().update(returns=[np.log(0.98)]).update(closes)
    assert once.date == twice.date == closes.index[-1]
    pd.testing.assert_frame_equal(once.to_frame(), twice.to_frame(), rtol=1e-6)
    pd.testing.assert_frame_equal(surface().update(closes[:2]).to_frame(), surface().to_frame())


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_greeks_are_the_differences_of_its_prices(exercise):
    options = pm.Option([["call"], ["put"]], [92.0, 100, 104], expiry=EXPIRIES[1], exercise=exercise)
    greeks, price = pm.greeks(surface(), options, MARKET), pm.price(surface(), options, MARKET)

    def value(spot=100, rate=RATE, date=TODAY):
        return pm.price(surface(), options, pm.Market(spot, rate, date=date)).value

    np.testing.assert_allclose(greeks.value, price.value, rtol=1e-12)
    np.testing.assert_allclose(greeks.delta, value(100.5) - value(99.5), atol=2e-3)
    np.testing.assert_allclose(greeks.gamma, (value(100.5) - 2 * value() + value(99.5)) / 0.25, rtol=0.02)
    np.testing.assert_allclose(greeks.rho, (value(rate=0.032) - value(rate=0.028)) / 0.004, rtol=0.03)
    np.testing.assert_allclose(greeks.theta * 49 / 365 / 35, value(date=TOMORROW) - value(), atol=0.015)
    if exercise == "european":
        up, down = (pm.black_scholes(price.implied_vol + shift, options, MARKET) for shift in (1e-4, -1e-4))
        np.testing.assert_allclose(greeks.vega, (up - down) / 2e-4, rtol=1e-3)


def test_american_quotes_with_a_dividend_are_repriced_as_americans():
    dividends = [pm.Dividend(cash=1.5, date="2024-04-10")]
    market, quotes = pm.Market(100, RATE, date=TODAY, dividends=dividends), grid()
    options = contracts(quotes, exercise="american")
    truth = pm.price(pm.constant_volatility(0.25), options, market)
    quotes = quotes.assign(
        bid=0.995 * truth.value - 0.002, ask=1.005 * truth.value + 0.002, exercise="american"
    )
    ours = pm.price(pm.anchor(GJR, quotes, free=["variance"], dividends=dividends), options, market)
    assert ((quotes["bid"] <= ours.value) & (ours.value <= quotes["ask"])).all()
    np.testing.assert_allclose(ours.early_exercise_premium, truth.early_exercise_premium, atol=0.005)


def test_an_event_stays_on_its_day_and_is_gone_after_it():
    event, quotes = pm.Event("2024-03-19", 0.06), grid()
    flat = pm.constant_volatility(0.2)
    quotes["price"] = pm.price(
        flat, contracts(quotes), pm.Market(100, RATE, date=TODAY, events=[event])
    ).value
    anchored = pm.anchor(GJR, quotes, events=[event])
    around = pm.price(anchored, pm.Option("put", 100, expiry=["2024-03-18", "2024-03-19"]), MARKET)
    assert np.diff(around.implied_vol**2 * [17 / 365, 18 / 365]) == pytest.approx(0.06**2, rel=0.1)
    after = anchored.update(returns=[0.012, -0.012] * 5 + [0.012, -0.06])
    market = pm.Market(100, RATE, date=after.date)
    assert pm.price(after, pm.Option("put", 100, expiry=EXPIRIES[1]), market).implied_vol == pytest.approx(
        0.2, abs=0.02
    )


@pytest.mark.parametrize("name", ["constant", "egarch", "fiegarch"])
@pytest.mark.filterwarnings("ignore:.*ends on a bound")
def test_any_model_anchors_even_to_a_single_quote(name):
    returns = pm.simulate(GJR, MARKET, days=400, paths=1, measure="P", seed=2).returns[0]
    quote = desk_quotes().iloc[[25]]
    anchored = pm.anchor(pm.fit(name, returns=returns), quote, free=["variance_premium"], paths=1024)
    assert quote["bid"].item() <= pm.price(anchored, contracts(quote), MARKET).value[0] <= quote["ask"].item()
    assert_no_arbitrage(anchored.update(returns=[-0.02]))


def test_it_is_saved_and_pickled_whole(tmp_path):
    moved = surface().update(returns=[-0.02])
    moved.save(tmp_path / "surface.json")
    for copy in (pm.load(tmp_path / "surface.json"), pickle.loads(pickle.dumps(moved))):
        pd.testing.assert_frame_equal(
            copy.update(returns=[0.01]).to_frame(), moved.update(returns=[0.01]).to_frame()
        )
        pd.testing.assert_frame_equal(copy.errors, moved.errors, check_like=True, check_dtype=False)
        assert copy.summary() == moved.summary()
    document = json.loads((tmp_path / "surface.json").read_text())
    document["surface"]["expiries"][0]["weights"][30] += 0.5
    (tmp_path / "surface.json").write_text(json.dumps(document))
    with pytest.raises(pm.InputError, match="damaged"):
        pm.load(tmp_path / "surface.json")


def test_a_file_of_the_first_format_opens():
    old = pm.load(Path(__file__).parents[1] / "fixtures" / "surface-v2.json")
    ours = pm.price(old, contracts(old.errors), MARKET).value
    np.testing.assert_allclose(ours, old.errors["model"], rtol=1e-9)


def test_it_plots():
    assert len(surface().update(returns=[-0.02]).plot().axes) == 2


def test_a_market_that_contradicts_the_quotes_forward_gets_a_warning():
    with pytest.warns(pm.PymodelsWarning, match="quotes imply 100.9"):
        pm.price(surface(), pm.Option("put", 100, expiry=EXPIRIES[2]), pm.Market(100, date=TODAY))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pm.anchor(GJR, desk_quotes(), response=2), "share from 0 to 1"),
        (lambda: pm.anchor(GJR, desk_quotes(), response={"luck": 1}), "no driver named 'luck'"),
        (lambda: surface().update(returns=np.zeros(80)), "anchor to newer quotes"),
        (lambda: pm.price(surface(), pm.Asian("put", 100, days=5), MARKET), "surface.process"),
        (lambda: pm.price(surface(), pm.Option("put", 100, days=5), MARKET, pm.MonteCarlo()), "no method"),
        (
            lambda: pm.price(surface(), pm.Option("put", 100, days=5, exercise="american"), MARKET).boundary,
            "surface.process",
        ),
        (
            lambda: pm.price(surface().update(returns=[0, 0]), pm.Option("put", 100, days=5), MARKET),
            "2024-03-05",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the model's state")
def test_mistakes_are_named(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()


def test_a_real_chain_is_met_within_its_spreads():
    quotes = pd.read_csv(shared_file("data/spx_options_2019.csv"), parse_dates=["date", "expiry"], nrows=900)
    quotes = quotes[(quotes["date"] == quotes["date"].min()) & (quotes["bid"] > 0)]
    anchored = pm.anchor(GJR, quotes, calendar="XNYS", free=["variance"])
    options = contracts(quotes, rate=quotes["rate"].to_numpy(), forward=quotes["forward"].to_numpy())
    ours = pm.price(anchored, options, pm.Market(quotes["underlying"].iloc[0], date=anchored.date)).value
    assert ((quotes["bid"] <= ours) & (ours <= quotes["ask"])).mean() > 0.99
    assert_no_arbitrage(anchored)


def test_a_digital_is_the_slope_of_the_surfaces_own_puts():
    strikes = np.array([94.0, 100, 103])
    low, high = pm.price(
        surface(), pm.Option("put", np.array([strikes - 0.01, strikes + 0.01]), days=30), MARKET
    ).value
    found = pm.greeks(surface(), pm.Digital([["put"], ["call"]], strikes, days=30), MARKET)
    assert_allclose(found.value[0], (high - low) / 0.02, atol=1e-4)
    assert_allclose(found.value.sum(axis=0), np.exp(-MARKET.rate * 30 / 252), atol=1e-8)
    assert_allclose(found.delta.sum(axis=0), 0, atol=1e-8)
