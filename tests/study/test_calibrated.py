import numpy as np
import pytest

import pymodels as pm
from tests.study.market import QUICK, WINDOW, contracts, market

pytestmark = pytest.mark.filterwarnings("ignore:.*ends on a bound")
EXACT = {"window": WINDOW, "workers": 1}


def by_hand(history, quotes, **settings):
    """Heston-Nandi, which has a closed form, calibrated to the last date but one."""
    fit = pm.fit("heston-nandi", history.iloc[-WINDOW - 2 : -1])
    earlier = quotes[quotes["date"] == history.index[-2]]
    earlier = earlier[(earlier["type"] == "call") == (earlier["strike"] >= earlier["forward"])]
    return pm.calibrate(fit, earlier, max_persistence=0.995, **settings).process


@pytest.mark.parametrize("response", [1.0, 0.5])
def test_it_is_a_calibration_to_the_previous_date_moved_on_by_the_return_since(response):
    history, quotes = market(2)
    model = pm.Calibrated("heston-nandi", loss="vega", response=response)
    study = pm.backtest(history, quotes, {"x": model}, start=history.index[-1], **EXACT)
    then = by_hand(history, quotes, loss="vega", shrinkage=1)
    now = then.update(history)
    now = now.replace(variance=then.variance * (now.variance / then.variance) ** response)
    np.testing.assert_allclose(study.prices["x"], pm.price(now, *contracts(study.prices)).value, rtol=1e-6)
    assert study.params["x"]["gamma"].item() == pytest.approx(then.params["gamma"])


def test_intraday_the_return_runs_from_the_earlier_spot_to_this_one():
    history, quotes = market(2)
    quotes["underlying"] *= np.where(quotes["date"] == history.index[-1], 0.99, 1.005)
    model = pm.Calibrated("heston-nandi", free="variance", shrinkage=0, intraday=True)
    found = pm.backtest(history, quotes, {"x": model}, start=history.index[-1], **EXACT).params["x"]
    then = by_hand(history, quotes, free=["variance"], shrinkage=0)
    spots = quotes.groupby("date")["underlying"].first()
    expected = then.update(returns=np.diff(np.log(spots))).variance
    assert found["next_variance"].item() == pytest.approx(expected, rel=2e-3)


def test_without_earlier_quotes_or_with_stale_ones_the_fit_prices_alone():
    history, quotes = market(12)
    quotes = quotes[quotes["date"].isin(history.index[[-12, -6, -1]])]
    models = {"x": "calibrated(gjr, free=omega+variance, max_age=5)", "fit": "gjr"}
    with pytest.warns(pm.PymodelsWarning, match="x has a note.*too old"):
        study = pm.backtest(history, quotes, models, **QUICK)
    prices = study.prices
    assert (prices["x"] == prices["fit"]).groupby(prices["date"]).all().tolist() == [True, True, False]
    assert study.notes["date"].tolist() == list(history.index[[-12, -6]])
    assert study.failures.empty


def test_a_calibration_that_fails_leaves_the_fit():
    model = pm.Calibrated("garch", free="omega", max_persistence=0.1)
    with pytest.warns(pm.PymodelsWarning, match="from the fit alone.*persistence"):
        prices = pm.backtest(*market(2), [model, "garch"], **QUICK).prices
    assert prices["calibrated-garch"].equals(prices["garch"])


def test_a_pull_toward_the_previous_calibration_builds_up():
    models = {
        prior: pm.Calibrated("heston-nandi", free=["gamma", "variance"], shrinkage=300, prior=prior)
        for prior in ("fit", "previous")
    }
    params = pm.backtest(*market(5), models, refit=10, **EXACT).params
    moves = {prior: abs(table["gamma"] - table["gamma"].iloc[0]) for prior, table in params.items()}
    assert moves["previous"].iloc[1] == moves["fit"].iloc[1]
    assert moves["previous"].iloc[-1] > 1.5 * moves["fit"].iloc[-1]


def test_recommended_needs_closes_alone_and_rides_out_a_crash():
    history, quotes = market(3)
    crashed = quotes["date"] == history.index[-1]
    history.iloc[-1, 0] *= 0.8
    quotes.loc[crashed, ["strike", "underlying", "forward", "bid", "ask"]] *= 0.8
    study = pm.backtest(history["close"], quotes.drop(columns="underlying"), ["recommended"], **EXACT)
    assert study.failures.empty
    assert len(study.notes) == 1
    vols = study.implied_vols.groupby(quotes["date"]).median()
    assert vols["recommended"].iloc[1] == pytest.approx(vols["market"].iloc[1], abs=0.015)
    assert 2 * vols["recommended"].iloc[1] < vols["recommended"].iloc[2] < 2


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": "mse"},
        {"prior": None},
        {"shrinkage": -1},
        {"response": 2},
        {"max_age": 0},
        {"paths": 3},
        {"free": []},
    ],
)
def test_bad_settings_are_refused_at_once(settings):
    with pytest.raises(pm.InputError, match=next(iter(settings))):
        pm.Calibrated("gjr", **settings)
