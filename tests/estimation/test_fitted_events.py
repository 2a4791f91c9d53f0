import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import pymodels as pm

GJR = {"omega": 4e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.89, "lam": 0.05}
DAYS = pd.bdate_range("2012-01-02", periods=3001)
EARNINGS = DAYS[40::63]
LATER = [*EARNINGS, "2030-01-15"]


@pytest.fixture(scope="module")
def closes():
    market = pm.Market(100, date=DAYS[0], events=dict.fromkeys(EARNINGS, 0.06))
    return pd.Series(
        pm.simulate(pm.get_model("gjr").specify(GJR), market, 3000, 1, measure="P").prices[0], DAYS
    )


@pytest.fixture(scope="module")
def fit(closes):
    return pm.fit("gjr", closes, events=LATER, presample=1e-4)


def loop(p, closes, move):
    h, loglik = p["omega"] + (p["alpha"] + p["gamma"] / 2 + p["beta"]) * 1e-4, 0.0
    for y, is_event in zip(np.diff(np.log(closes)), closes.index[1:].isin(EARNINGS), strict=True):
        total = h + is_event * move**2
        z = (y - p["lam"] * np.sqrt(total) + total / 2) / np.sqrt(total)
        loglik -= (np.log(2 * np.pi * total) + z * z) / 2
        h = p["omega"] + (p["alpha"] + p["gamma"] * (z < 0)) * h * z * z + p["beta"] * h
    return loglik, h


def test_the_likelihood_and_the_size_are_those_of_a_plain_loop(fit, closes):
    move = fit.events[0].move
    assert (fit.loglik, fit.next_variance) == pytest.approx(loop(fit.params, closes, move), rel=1e-10)
    best = minimize_scalar(lambda x: -loop(fit.params, closes, x)[0], bounds=(0.01, 0.2), method="bounded")
    assert move == pytest.approx(best.x, rel=1e-3)
    assert fit.aic == pytest.approx(2 * 6 - 2 * fit.loglik)


def test_the_size_and_the_parameters_are_recovered(fit):
    assert abs(fit.events[-1].move / 0.06 - 1) < 3 / np.sqrt(2 * len(EARNINGS))
    assert all(abs(fit.params[name] - true) < 3.5 * fit.stderr[name] for name, true in GJR.items())
    assert f"{len(EARNINGS)} days with events; estimated move" in fit.summary()


def test_an_update_passes_through_events(fit, closes):
    early = fit.apply(closes[:2000]).process
    assert early.update(closes).variance == pytest.approx(fit.next_variance, rel=1e-10)
    unaware = pm.fit("gjr", closes[:2000], events=EARNINGS[DAYS[2000] > EARNINGS]).process
    stop = closes.index.get_loc(EARNINGS[-1]) + 1
    sized = dict.fromkeys(EARNINGS, pm.fit("gjr", closes[:2000], events=EARNINGS).events[0].move)
    told = unaware.update(closes[:stop], events=EARNINGS).variance
    assert told == pytest.approx(unaware.update(closes[:stop], events=sized).variance)
    assert told != pytest.approx(unaware.update(closes[:stop]).variance, rel=0.01)


def test_a_weekends_event_is_carried_by_monday(fit, closes):
    process = fit.apply(closes[:"2020-01-03"]).process
    saturday, monday = (
        process.update(closes[:"2020-01-06"], events={day: 0.05}).variance
        for day in ("2020-01-04", "2020-01-06")
    )
    assert saturday == monday != process.update(closes[:"2020-01-06"]).variance


def test_a_fall_on_an_events_day_is_not_taken_for_a_split(closes, recwarn):
    fallen = closes * np.where(closes.index >= EARNINGS[5], 0.6, 1)
    pm.fit("constant", fallen, events=EARNINGS)
    assert not recwarn
    with pytest.warns(pm.PymodelsWarning, match="looks like a split"):
        pm.fit("constant", fallen)


def test_events_are_saved(fit, tmp_path):
    for saved in (fit, fit.process):
        saved.save(tmp_path / "saved.json")
        for copy in (pm.load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(saved))):
            assert getattr(copy, "process", copy) == fit.process


def test_a_size_needs_a_day_to_be_estimated_on(closes):
    with pytest.raises(pm.InputError, match="falls within the data"):
        pm.fit("gjr", closes, events=["2030-01-15"])
    with pytest.raises(pm.InputError, match="give dates to both"):
        pm.fit("gjr", closes.to_numpy(), events=EARNINGS)
