"""What was found from quotes keeps its market, and every call takes it by one route."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymodels as pm
from tests import loops

pytestmark = pytest.mark.filterwarnings("error")

TODAY, NEWS = "2026-06-15", pm.Event("2026-07-14", 0.05)
YIELDS = {"2026-07-02": 0.06, "2026-07-17": 0.0, "2026-08-21": 0.02}
PUTS = pm.Option("put", [95, 100], expiry="2026-07-17")


@pytest.fixture(scope="module")
def quotes():
    parts, truth = [], loops.process("gjr", variance=2.5e-4)
    for expiry, payout in YIELDS.items():
        market = pm.Market(100, 0.04, payout, date=TODAY, calendar="XNYS", events=[NEWS])
        found = pm.price(
            truth, pm.Option([["put"], ["call"]], np.arange(90, 111, 2.5), expiry=expiry), market
        )
        parts.append(found.to_frame()[["type", "strike", "expiry"]].assign(price=found.value.ravel()))
    return pd.concat(parts, ignore_index=True).assign(date=TODAY, underlying=100.0, rate=0.04)


@pytest.fixture(scope="module")
def surface(quotes):
    return pm.anchor(loops.process("ngarch"), quotes, calendar="XNYS", events=[NEWS.date])


@pytest.fixture(scope="module")
def calibration(quotes):
    return pm.calibrate(loops.process("gjr"), quotes, calendar="XNYS", events=[NEWS.date])


def test_its_own_market_gives_each_expiry_the_forward_of_its_quotes(quotes, surface, calibration):
    options = pm.Option(quotes["type"], quotes["strike"], expiry=quotes["expiry"])
    assert_allclose(pm.price(surface, options).value, quotes["price"], atol=5e-3)
    assert_allclose(pm.price(calibration, options).value, quotes["price"], atol=0.02)
    for subject in (surface, calibration):
        call, put = pm.price(subject, pm.Option([["call"], ["put"]], 100, expiry=list(YIELDS))).value
        years = (pd.to_datetime(list(YIELDS)) - pd.Timestamp(TODAY)).days / 365
        assert_allclose(
            call - put, 100 * (np.exp(-years * list(YIELDS.values())) - np.exp(-0.04 * years)), atol=1e-6
        )


def test_a_replaced_yield_holds_for_every_expiry(calibration):
    own = replace(calibration.market, dividend=0.01)
    plain = pm.Market(own.spot, 0.04, 0.01, date=TODAY, calendar="XNYS", events=own.events)
    assert_allclose(pm.price(calibration, PUTS, own).value, pm.price(calibration, PUTS, plain).value)


def test_the_market_is_kept_in_files_and_pickles(surface, calibration, tmp_path):
    for subject in (surface, calibration.process):
        subject.save(tmp_path / "saved.json")
        for again in (pm.load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(subject))):
            assert_allclose(pm.price(again, PUTS).value, pm.price(subject, PUTS).value, rtol=1e-9)
    assert surface.market.calendar == "XNYS"
    assert surface.market.events[0].move == pytest.approx(NEWS.move, rel=0.05)


def test_a_surface_has_one_price(surface):
    value = pm.price(surface, PUTS).value
    risk = pm.portfolio_risk(surface, PUTS, quantity=-1, days=1, scenarios=4000)
    assert_allclose(pm.greeks(surface, PUTS).value, value)
    assert_allclose(-risk.positions["value"], value)
    with pytest.warns(pm.PymodelsWarning, match="surface.process"):
        pm.simulate(surface, surface.market, 5, 10)


def test_the_risk_of_a_surface_is_what_an_update_would_cost(surface):
    risk = pm.portfolio_risk(surface, PUTS, quantity=-1, days=1, vol_noise=0)
    fallen = surface.update(returns=[surface.process.quantile(0.01)])
    assert fallen.market.date == pd.Timestamp("2026-06-16")
    loss = (pm.price(fallen, PUTS).value - pm.price(surface, PUTS).value).sum()
    assert risk.value_at_risk == pytest.approx(loss, rel=0.04)


def test_a_surface_loses_its_event_by_the_open(surface):
    def at(when):
        with pytest.warns(pm.PymodelsWarning, match="state is that of"):
            return pm.price(surface, PUTS, replace(surface.market, date=when)).value[1]

    assert at("2026-07-13 23:00") == pytest.approx(at("2026-07-13"), rel=0.01)
    assert at("2026-07-14 10:00") < 0.7 * at("2026-07-13")


def test_a_fit_has_no_market():
    with pytest.raises(pm.InputError, match="give a market"):
        pm.price(loops.process("gjr"), pm.Option("put", 100, days=5))


def test_what_was_found_from_quotes_has_volatility_risk(surface, calibration):
    straddle = pm.Option(["call", "put"], 100, days=40)
    for subject in (surface, calibration):
        stock = -pm.greeks(subject, straddle).total["min_variance_delta"]
        usual, none = (
            pm.portfolio_risk(
                subject, straddle, quantity=1, stock=stock, days=1, scenarios=4000, vol_noise=size
            )
            for size in (None, 0)
        )
        assert usual.value_at_risk > none.value_at_risk + 0.03 * (usual.value - 100 * stock)
        moved = pm.price(
            subject, straddle, replace(subject.market, spot=0.9 * subject.market.spot)
        ).value.sum()
        wanted = moved + 0.9 * subject.market.spot * stock - usual.value
        assert usual.stress(spot=-0.1, vol=0).iloc[0, 0] == pytest.approx(wanted)
