import numpy as np
import pytest
from scipy.stats import norm

import pymodels as pm
from tests.pricing.methods.exercise.cases import american, duan_simonato, garch22, gjr, heston_nandi
from tests.shared import reference

NAMES = ["delta", "gamma", "vega", "theta", "rho"]
FLAT = pm.constant_volatility(0.25)
MARKET = pm.Market(100, 0.05, 0.02)
STRIKES = np.array([90.0, 100, 110])


def black_scholes(sign, years):
    total, carry, cash = 0.25 * years**0.5, np.exp(-0.02 * years), STRIKES * np.exp(-0.05 * years)
    d1 = np.log(100 * carry / cash) / total + total / 2
    delta, density, paid = (
        sign * carry * norm.cdf(sign * d1),
        carry * norm.pdf(d1),
        sign * cash * norm.cdf(sign * (d1 - total)),
    )
    theta = -100 * density * total / years / 2 + 0.02 * 100 * delta - 0.05 * paid
    return {
        "delta": delta,
        "gamma": density / 100 / total,
        "vega": 100 * density * years**0.5,
        "theta": theta,
        "rho": years * paid,
    }


def assert_within_errors(found, expected, names=NAMES, relative=1e-3):
    for name in names:
        other = expected[name] if isinstance(expected, dict) else getattr(expected, name)
        error = np.hypot(found.stderr[name], 0 if isinstance(expected, dict) else expected.stderr[name])
        assert np.all(np.abs(getattr(found, name) - other) <= 4 * error + relative * np.abs(other)), name


@pytest.mark.parametrize(
    ("method", "relative"),
    [(None, 1e-6), (pm.Lattice(), 2e-4), (pm.Tree(), 1e-3), (pm.MonteCarlo(sobol=True), 1e-3)],
)
@pytest.mark.parametrize(("side", "sign"), [("call", 1), ("put", -1)])
def test_black_scholes(method, relative, side, sign):
    found = pm.greeks(FLAT, pm.Option(side, STRIKES, years=0.25), MARKET, method)
    assert_within_errors(found, black_scholes(sign, 0.25), relative=relative)
    assert np.all(found.stderr["gamma"] < 0.02 * found.gamma)


@pytest.mark.parametrize("method", [None, pm.Lattice(), pm.MonteCarlo(sobol=True)])
def test_a_constant_daily_variance_has_the_black_scholes_vega(method):
    process = pm.get_model("constant").specify({"variance": 0.25**2 / 252})
    found = pm.greeks(process, pm.Option("put", STRIKES, days=63), MARKET, method)
    assert_within_errors(found, black_scholes(-1, 0.25), ["delta", "gamma", "vega", "rho"])


def test_heston_nandi_in_closed_form_is_foptions():
    published = reference("heston_nandi_foptions")["published"]
    found = pm.greeks(heston_nandi(), pm.Option(["call", "put"], 100, days=252), pm.Market(100, 0.05))
    assert found.delta == pytest.approx([published["call_delta_K100"], published["put_delta_K100"]], abs=1e-6)
    assert found.gamma == pytest.approx([published["gamma_K100"]] * 2, abs=1e-7)


@pytest.mark.parametrize("method", [pm.MonteCarlo(1 << 17, sobol=True), pm.MonteCarlo(), pm.Lattice()])
def test_heston_nandi_by_other_methods_matches_the_closed_form(method):
    option = pm.Option([["call"], ["put"]], [95, 100, 105], days=[[21], [63]])
    found = pm.greeks(heston_nandi(), option, MARKET, method)
    assert_within_errors(found, pm.greeks(heston_nandi(), option, MARKET))
    assert np.all(found.stderr["gamma"] < 0.03 * found.gamma)


def test_each_greek_of_an_american_is_the_difference_of_prices_that_it_claims_to_be():
    def value(spot=100, rate=0.05, vol=0.18, days=30):
        market = pm.Market(spot, rate, dividends=[pm.Dividend(cash=1, days=days - 20)])
        process = duan_simonato().replace(variance=vol**2 / 252)
        return process, american(["put", "call"], [103, 97], days=days), market

    def price(**changes):
        return pm.price(*value(**changes), pm.Lattice(1e-4)).value

    expected = {
        "delta": (price(spot=100.2) - price(spot=99.8)) / 0.4,
        "gamma": (price(spot=100.2) + price(spot=99.8) - 2 * price()) / 0.04,
        "vega": (price(vol=0.185) - price(vol=0.175)) / 0.01,
        "theta": (price(days=29) - price()) * 252,
        "rho": (price(rate=0.053) - price(rate=0.047)) / 0.006,
    }
    assert_within_errors(pm.greeks(*value()), expected, relative=3e-3)


@pytest.mark.parametrize(("process", "method"), [(FLAT, pm.Tree()), (garch22(), pm.LeastSquares(20_000))])
def test_american_greeks_agree_across_methods(process, method):
    option = american("put", [98, 103], days=30)
    assert_within_errors(
        pm.greeks(process, option, MARKET, method), pm.greeks(process, option, MARKET), relative=0.01
    )


@pytest.mark.parametrize(("shocks", "premium"), [("t", 0.0), ("empirical", 0.1)])
def test_shock_laws_and_the_premium_by_simulation_and_on_the_lattice(shocks, premium):
    arguments = (gjr(shocks, premium), pm.Option("put", [96, 100], days=21), MARKET)
    assert_within_errors(pm.greeks(*arguments), pm.greeks(*arguments, pm.Lattice()))


@pytest.mark.parametrize(
    ("process", "method"), [(FLAT, None), (FLAT, pm.Tree()), (duan_simonato(), None), (garch22(), None)]
)
def test_gamma_is_positive_and_smooth_up_to_the_boundary_and_zero_beyond(process, method):
    # Values scale, so moving the strike is moving the spot across the boundary.
    strikes = np.linspace(100, 135, 71)
    found = pm.greeks(process, american("put", strikes, days=40), pm.Market(100, 0.08), method)
    exercised = found.value == strikes - 100
    assert 10 < exercised.sum() < 60
    assert np.all(found.gamma[exercised] == 0)
    assert np.all(found.delta[exercised] == -1)
    assert np.all(found.gamma[~exercised] > 0.1 * found.gamma.max())
    assert np.all(np.diff(found.delta) <= 1e-9)
    assert np.abs(np.diff(found.gamma[~exercised][:-4], 2)).max() < 0.02 * found.gamma.max()


def test_the_last_day_and_the_expiry():
    for exercise in ("european", "american"):
        found = pm.greeks(
            duan_simonato(), pm.Option("put", [[100], [101]], days=[0, 1], exercise=exercise), MARKET
        )
        assert found.delta[:, 0].tolist() == [-0.5, -1]
        assert found.theta[:, 1] == pytest.approx(252 * (found.value[:, 0] - found.value[:, 1]))
        assert found.gamma[0, 1] == pytest.approx(norm.pdf(0) / 100 / 1.098901e-4**0.5, rel=0.02)


def test_the_table_and_the_refusal_of_a_hedge_on_the_path():
    table = pm.greeks(FLAT, american("put", STRIKES, days=21), MARKET).to_frame()
    assert list(table)[:9] == ["type", "strike", "days", "value", *NAMES]
    with pytest.raises(pm.InputError, match="hedge with delta"):
        _ = pm.greeks(FLAT, pm.Asian("put", 100, days=21), MARKET).min_variance_delta
