import pickle

import numpy as np
import pandas as pd
import pytest

import pymodels as pm
from tests.study.market import QUICK, RATE, WINDOW, black, contracts, market, skewed

pytestmark = pytest.mark.filterwarnings("ignore:.*ends on a bound")
EXACT = {"window": WINDOW, "workers": 1}


def last_day(study):
    prices = study.prices
    return prices[prices["date"] == prices["date"].max()]


def test_a_price_is_that_of_a_fit_before_the_date_updated_through_it():
    history, quotes = market()
    rates = {"rate": 0.03, "dividend": 0.01}
    study = pm.backtest(history, quotes, ["heston-nandi"], warm_start=False, **rates, **EXACT)
    fit = pm.fit("heston-nandi", history.iloc[-WINDOW - 2 : -1], **rates)
    rows = last_day(study)
    assert fit.nobs == WINDOW
    expected = pm.price(fit.process.update(history, **rates), *contracts(rows)).value
    np.testing.assert_allclose(rows["heston-nandi"], expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["gjr", "har", "realized-garch"])
def test_simulated_prices_agree_with_pricing_by_hand(name):
    history, quotes = market(1)
    study = pm.backtest(history, quotes, [name], **EXACT)
    process = pm.fit(name, history.iloc[-WINDOW - 2 : -1]).process.update(history)
    expected = pm.price(process, *contracts(study.prices))
    assert study.params[name]["next_variance"].item() == pytest.approx(process.variance, rel=1e-9)
    noise = np.hypot(expected.stderr, study.stderr[name])
    assert (np.abs(study.prices[name] - expected.value) <= 5 * noise + 1e-4).all()


def test_an_intraday_state_takes_each_quotes_spot_and_no_realized_variance():
    history, quotes = market(1)
    quotes["underlying"] *= np.where(quotes["type"] == "put", 0.97, 1.01)
    study = pm.backtest(history.iloc[:-1], quotes, ["heston-nandi", "realized-garch"], intraday=True, **EXACT)
    fits = {name: pm.fit(name, history.iloc[-WINDOW - 2 : -1]) for name in study.models}
    variances = []
    for spot, rows in study.prices.groupby("underlying"):
        seen = history.copy()
        seen.iloc[-1] = spot, np.nan
        expected = pm.price(fits["heston-nandi"].process.update(seen), *contracts(rows)).value
        np.testing.assert_allclose(rows["heston-nandi"], expected, rtol=1e-9)
        variances.append(fits["realized-garch"].process.update(seen).variance)
    assert study.params["realized-garch"]["next_variance"].item() == pytest.approx(np.mean(variances))


@pytest.mark.parametrize("intraday", [False, True])
def test_altering_all_data_after_a_date_moves_no_earlier_price(intraday):
    history, quotes = market(3)
    models = ["black-scholes", "smile", "gjr(shocks=empirical)", "har", "recommended"]
    models += [pm.Calibrated("har", free=["variance"], prior="previous")]
    settings = {**QUICK, "intraday": intraday, "refit": 1 + intraday}
    before = pm.backtest(history, quotes, models, **settings)

    date, rng = history.index[-2], np.random.default_rng(1)
    # An intraday study must not see the date's own close or RV either.
    later = history.index >= date if intraday else history.index > date
    history[later] *= rng.uniform(0.9, 0.97, (later.sum(), 2))
    quotes.loc[quotes["date"] > date, ["strike", "underlying", "forward", "rate"]] *= 0.95
    # Nor may any study see the prices that it is to be judged on.
    quotes.loc[quotes["date"] >= date, ["bid", "ask"]] *= 1.3
    after = pm.backtest(history, quotes, models, **settings)

    labels, early = list(before.models), before.prices["date"] <= date
    pd.testing.assert_frame_equal(after.prices[labels][early], before.prices[labels][early], check_exact=True)
    assert (after.prices[labels] != before.prices[labels])[~early].any().all()


def test_parameters_stay_between_refits_while_the_state_moves():
    history, quotes = market(7)
    table = pm.backtest(history, quotes, ["garch"], refit=3, **QUICK).params["garch"]
    assert (table["omega"].diff() != 0).tolist() == [True, False, False, True, False, False, True]
    fit = pm.fit("garch", history.iloc[-WINDOW - 8 : -7])
    assert table["next_variance"].iloc[2] == pytest.approx(fit.process.update(history.iloc[:-4]).variance)


def test_warm_starts_find_the_same_estimates(study):
    cold = pm.backtest(*market(12), ["gjr"], warm_start=False, **QUICK)
    np.testing.assert_allclose(study.params["gjr"], cold.params["gjr"], rtol=2e-3, atol=1e-7)


def test_black_scholes_uses_the_sample_deviation_through_the_date():
    history, quotes = market()
    rows = last_day(pm.backtest(history, quotes, ["black-scholes", "black-scholes(100)"]))
    days = np.busday_count(*(rows[name].to_numpy("datetime64[D]") for name in ("date", "expiry")))
    discount = np.exp(-RATE * (rows["expiry"] - rows["date"]).dt.days / 365)
    for label, count in (("black-scholes", 20), ("black-scholes(100)", 100)):
        total = np.log(history["close"]).diff().tail(count).std() * np.sqrt(days)
        expected = discount * black(
            rows["forward"], rows["strike"], total, np.where(rows["type"] == "put", -1, 1)
        )
        np.testing.assert_allclose(rows[label], expected, rtol=1e-9)


def test_the_smile_is_the_previous_dates_quadratic_of_the_same_expiry(study):
    prices, vols = study.prices, study.implied_vols
    moneyness = prices["strike"] / prices["forward"]
    # The invented market has one quadratic a date, whatever the expiry.
    levels = (vols["market"] - skewed(0, moneyness)).groupby(prices["date"]).median()
    assert prices.groupby("date")["expiry"].max().nunique() > 1
    expected = skewed(prices["date"].map(levels.shift()), moneyness)
    is_known = prices["date"] > prices.groupby("expiry")["date"].transform("min")
    np.testing.assert_allclose(vols["smile"][is_known], expected[is_known], atol=1e-7)
    assert study.failures["model"].tolist() == ["smile"]


def test_the_smile_keeps_expiries_apart_and_learns_from_beyond_the_days_filter():
    history, quotes = market(2)
    first, far = quotes["date"] == quotes["date"].min(), quotes["expiry"] == quotes["expiry"].max()
    quotes.loc[first & far, ["bid", "ask"]] += 0.2
    left = (quotes["expiry"].max() - quotes["date"].max()).days
    plain, raised = (
        pm.backtest(history, given, ["smile"], calendar_days=(None, left)).prices["smile"][~first]
        for given in (market(2)[1], quotes)
    )
    assert (raised == plain)[~far].all()
    assert (raised > plain + 0.05)[far].all()


def test_a_failed_window_is_reported_and_the_others_are_compared_alike():
    history, quotes = market(6)
    history.iloc[-10:-4, 0] = history["close"].iloc[-10]
    with pytest.warns(pm.PymodelsWarning, match="no prices on 2 of 6 dates.*all equal"):
        study = pm.backtest(history, quotes, ["black-scholes(4)", "garch"], **QUICK)
    assert study.failures["date"].tolist() == list(history.index[-6:-4])
    assert study.prices["garch"].notna().all()
    assert study.losses()["quotes"].tolist() == [4 * 28] * 2
    assert "56 quotes not compared" in study.summary()


def test_a_model_that_always_fails_leaves_the_others_their_losses(tmp_path):
    class Negative(pm.VolatilityModel):
        name = "negative"
        omega: float = pm.param(gt=0, start=1, unit="variance")

        def p_recursion(self, h, z):
            return -self.omega

    with pytest.warns(pm.PymodelsWarning, match="negative has no prices on 6 of 6"):
        study = pm.backtest(*market(), [Negative, "black-scholes"], **QUICK)
    assert study.losses()["quotes"].tolist() == [0, 6 * 28]
    assert study.diebold_mariano().empty
    study.save(tmp_path / "study.json")


def test_the_order_and_index_of_the_quotes_stay():
    history, quotes = market()
    shuffled = quotes.sample(frac=1, random_state=0).set_axis(["x"] * len(quotes))
    plain, mixed = (pm.backtest(history["close"], given, "gjr", **QUICK) for given in (quotes, shuffled))
    assert mixed.prices["strike"].tolist() == shuffled["strike"].tolist()
    pd.testing.assert_frame_equal(mixed.losses(by="type"), plain.losses(by="type"))
    pd.testing.assert_frame_equal(mixed.ratios(), plain.ratios())


def test_labels():
    listed = [
        "gjr(shocks=ged)",
        pm.get_model("garch"),
        pm.get_model("garch", mean="zero"),
        pm.get_model("egarch"),
    ]
    study = pm.backtest(*market(1), listed, mean="constant", **QUICK)
    assert study.models == ("gjr(shocks=ged)", "garch(mean=duan)", "garch(mean=zero)", "egarch")
    assert {"mu", "nu"} <= set(study.params["gjr(shocks=ged)"])
    assert "lam" in study.params["egarch"]
    assert pm.backtest(*market(1), {"mine": "gjr"}, **QUICK).losses().index.tolist() == ["mine"]


def test_presets():
    history, quotes = market(12)
    with pytest.warns(pm.PymodelsWarning, match="without arfima and arfimax"):
        study = pm.backtest(
            history[["close"]], quotes, preset="ubukata-watanabe", end=history.index[-10], **EXACT
        )
    assert set(study.prices["type"]) == {"put"}
    assert (study.prices["expiry"] - study.prices["date"]).dt.days.between(28, 31).all()
    assert "lam" in study.params["garch(mean=duan)"]
    assert "lam" not in study.params["garch"]

    bare = quotes.drop(columns=["rate", "forward"])
    study = pm.backtest(history, bare, ["gjr", "black-scholes(250)"], preset="wig20", **QUICK)
    prices = study.prices
    np.testing.assert_allclose(prices["forward"], prices["underlying"] * np.exp(0.02 * prices["years"]))
    assert "rho" in study.params["gjr"]


def test_a_study_pickles_and_its_tables_are_copies(study):
    expected = study.losses()
    for table in (study.prices, study.implied_vols):
        table["gjr"] = 0.0
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(study)).losses(), expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": None}, "name the models"),
        ({"models": []}, "models is empty"),
        ({"models": ["gjr", "gjr"]}, "two models are called 'gjr'"),
        ({"models": ["blackscholes"]}, "also takes black-scholes"),
        ({"models": ["gjr(shocks=t"]}, "cannot read the model"),
        ({"models": ["smile(3)"]}, "the forms are"),
        ({"models": ["black-scholes(1)"]}, "at least 2"),
        ({"models": ["calibrated(gjr, free=delta)"]}, "free must list"),
        ({"models": {"market": "gjr"}}, "named like a column"),
        ({"models": {str(k): "smile" for k in range(201)}}, "limit of 200"),
        ({"preset": "dax"}, "'ubukata-watanabe', 'wig20'"),
        ({"window": 5000}, "too little history: 168.*shorten window="),
        ({"refit": 0}, "refit must be"),
        ({"days": 30}, "must be a pair"),
        ({"moneyness": (1.05, 0.9)}, "smaller first"),
        ({"moneyness": (90, 105)}, "moneyness: 168"),
        ({"rate": 5}, "not percent"),
        ({"method": "sobol"}, "method must be"),
        ({"executor": "tcp://127.0.0.1:1", "workers": None}, "executor must be"),
        ({"history": "prices.csv"}, "read_history"),
        ({"history": market()[0].reset_index(drop=True)}, "needs dates"),
        ({"history": market()[0].iloc[[0, 0, 1]]}, "repeated"),
        ({"history": market()[0] * [10, 1]}, "same asset"),
        ({"history": market()[0][["close"]], "models": ["har"]}, "needs the column 'rv'"),
        ({"history": market()[0].iloc[:-6]}, "no close on the date.*intraday=True"),
        ({"dividends": [pm.Dividend(cash=1, days=5)]}, "give it date="),
        ({"quotes": market()[1].drop(columns="underlying"), "intraday": True}, "own spot"),
    ],
)
def test_bad_input_is_named(changes, message):
    history, quotes = market()
    with pytest.raises(pm.InputError, match=message):
        pm.backtest(**{"history": history, "quotes": quotes, "models": ["gjr"], **QUICK, **changes})


@pytest.mark.parametrize("scale_rv", [True, False])
def test_realized_variance_is_scaled_on_request(scale_rv):
    history, quotes = market(1)
    study = pm.backtest(history, quotes, ["har"], **QUICK, scale_rv=scale_rv)
    fit = pm.fit("har", history.iloc[-WINDOW - 2 : -1], scale_rv=scale_rv)
    assert (fit.rv_scale == 1) != scale_rv
    assert study.params["har"]["next_variance"].item() == pytest.approx(fit.process.update(history).variance)
