"""`pm.Payoff`, and dividends on paths."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import pymodels as pm
from tests import loops, strangers
from tests.shared import reference

pytestmark = pytest.mark.filterwarnings("error")

MARKET = pm.Market(100, 0.03, 0.01)
CASH = pm.Market(100, 0.03, dividends=[pm.Dividend(cash=2, days=10), pm.Dividend(fraction=0.01, days=20)])


def autocall(paths):
    above = paths.prices[:, 1:] >= 100
    flows = (above & (above.cumsum(axis=1) == 1)) * 100 * (1 + 0.02 * np.arange(1, 9))
    last = paths.prices[:, -1]
    flows[:, -1] += ~above.any(axis=1) * np.where(last >= 70, 100, last)
    return flows


def put(paths):
    return np.maximum(100 - paths.prices[:, -1], 0)


def digital(paths):
    return paths.prices[:, -1] > 100


def assert_meets(found, truth, slack=0.0):
    assert abs(found.value - truth) < 3 * found.stderr + slack


def test_an_autocallable_meets_its_reference():
    contract = pm.Payoff(autocall, years=np.arange(1, 9) / 4)
    found = pm.price(pm.constant_volatility(0.25), contract, MARKET)
    assert_meets(found, reference("autocall_black_scholes")["recomputed"])


@pytest.mark.parametrize(("side", "sign"), [("call", 1), ("put", -1)])
def test_a_forward_start_meets_haug(side, sign):
    contract = pm.Payoff(
        lambda p: np.maximum(sign * (p.prices[:, 2] - 1.1 * p.prices[:, 1]), 0), years=[0.25, 1]
    )
    found = pm.price(pm.constant_volatility(0.3), contract, pm.Market(60, 0.08, 0.04))
    # The published figure has four decimals.
    assert_meets(found, reference("haug_forward_start")["published"][side], 5e-5)


@pytest.mark.parametrize("days", [21, 126])
def test_vix_futures_and_calls_meet_the_moment_generating_function(days):
    table = reference("heston_nandi_vix")
    params = dict(table["parameters"])
    strikes, variance = params.pop("K"), params.pop("variance")
    process, truth = (
        pm.get_model("heston-nandi").specify(params, variance=variance),
        table["recomputed"][str(days)],
    )
    for strike, value in zip([0, *strikes], [truth["future"], *truth["calls"]], strict=True):
        call = pm.Payoff(lambda paths, strike=strike: np.maximum(paths.vix()[:, -1] - strike, 0), days=[days])
        assert pm.price(process, call, pm.Market(100)).value == pytest.approx(value, abs=0.01)


def with_vix():
    garch = {"omega": 3e-6, "alpha": 0.03, "alpha2": 0.07, "beta": 0.5, "beta2": 0.37, "lam": 0.05}
    yield from (loops.process(name) for name in ("gjr", "egarch", "figarch", "realized-garch"))
    yield pm.get_model("garch", p=2, q=2).specify(garch, variance=2e-4)
    yield strangers.process(strangers.Components, variance=2e-4)
    yield pm.get_model("regime-switching").specify({"level": 5e-5, "level2": 3e-4, "p12": 0.02, "p21": 0.05})
    yield pm.constant_volatility(0.2)


@pytest.mark.parametrize("case", range(8))
def test_the_vix_of_a_path_is_that_of_the_process_updated_along_it(case):
    process, seen = list(with_vix())[case], []

    def keep(paths):
        seen.append((paths.prices[:3].copy(), paths.vix()[:3]))
        return paths.vix()[:, -1] ** 2

    found = pm.price(
        process, pm.Payoff(keep, days=range(1, 11)), pm.Market(100), pm.MonteCarlo(8192, ems=False)
    )
    prices, vix = seen[0]
    assert_allclose(vix[:, 0], process.vix(), rtol=2e-4)
    if case == 7:
        assert_allclose(vix, 20)
        return
    if not process.model.observes:
        updated = [process.update(returns=np.diff(np.log(path))).vix() for path in prices]
        assert_allclose(vix[:, -1], updated, rtol=2e-4)
    assert_meets(found, 1e4 * 252 * process.forecast(31, measure="Q")[10:].mean(), 2e-4 * found.value)


def test_the_vix_sees_an_event_only_while_it_lies_within_the_month():
    market, seen = pm.Market(100, events=[pm.Event(days=30, move=0.05)]), []
    contract = pm.Payoff(lambda paths: seen.append(paths.vix()[0]) or paths.prices[:, 0], days=[8, 9, 29, 30])
    pm.price(pm.constant_volatility(0.2), contract, market)
    raised = 100 * np.sqrt(0.04 + 0.05**2 * 12)
    assert_allclose(seen[0], [20, 20, raised, raised, 20])


def test_the_vix_is_refused_where_it_is_not_cheap():
    with pytest.raises(pm.InputError, match="one state or a linear recursion"):
        pm.price(loops.process("fiegarch"), pm.Payoff(lambda paths: paths.vix()[:, -1], days=[5]), MARKET)


def test_cash_is_discounted_from_each_date_and_may_be_negative():
    contract = pm.Payoff(lambda paths: -paths.prices[:, 1:], days=[0, 5, 63])
    found = pm.price(loops.process("gjr"), contract, MARKET)
    assert found.value == pytest.approx(-100 * np.exp(-0.01 * np.array([0, 5, 63]) / 252).sum(), abs=1e-9)
    assert "strike" not in found.to_frame()


def test_greeks_meet_black_and_scholes_even_with_a_jump():
    process = pm.constant_volatility(0.2)
    for function, twin in (
        (put, pm.Option("put", 100, years=0.5)),
        (digital, pm.Digital("call", 100, years=0.5)),
    ):
        found, exact = (pm.greeks(process, one, MARKET) for one in (pm.Payoff(function, years=[0.5]), twin))
        for name, error in found.stderr.items():
            truth = getattr(exact, name)
            assert abs(getattr(found, name) - truth) < 4 * error + 0.005 * abs(truth)
            assert error < 0.2 * abs(truth) or name in found.notes[0]


def test_the_greeks_of_an_asian_are_those_of_its_payoff_and_theta_takes_a_fixing():
    process = loops.process("gjr")
    restated = pm.Payoff(lambda p: np.maximum(p.prices[:, 1:].mean(axis=1) - 100, 0), days=range(1, 11))
    found, same = (pm.greeks(process, one, MARKET) for one in (pm.Asian("call", 100, days=10), restated))
    assert_allclose(found.to_frame().iloc[0, 3:9].to_numpy(float), same.to_frame().iloc[0, 1:7], rtol=1e-9)
    tomorrow = 0.9 * pm.price(process, pm.Asian("call", 100, days=9), MARKET).value
    assert found.value + found.theta / 252 == pytest.approx(tomorrow, abs=4 * found.stderr["value"])
    last_day = pm.greeks(process, pm.Payoff(put, days=[1]), MARKET)
    assert last_day.theta == pytest.approx(-252 * last_day.value, rel=1e-3)


def test_a_spot_at_a_barrier_leaves_a_note():
    knocked = pm.Barrier("call", 100, days=21, barrier=99.9, kind="down-and-out")
    found = pm.greeks(loops.process("gjr"), knocked, MARKET)
    assert "delta, gamma" in found.notes[0]
    near = pm.price(loops.process("gjr"), knocked, replace(MARKET, spot=100.05)).value
    assert abs(found.delta - (near - found.value) / 0.05) < 2 * found.stderr["delta"]


@pytest.mark.parametrize("process", [pm.constant_volatility(0.25), loops.process("gjr")], ids=["flat", "gjr"])
def test_a_time_of_day_before_the_last_date_is_priced_as_an_expiry_there(process):
    market = pm.Market(100, 0.05, date="2024-03-05 11:00", calendar="XNYS")
    market = replace(
        market,
        events=[pm.Event("2024-03-07 12:00", 0.03)],
        dividends=[pm.Dividend(cash=1, date="2024-03-07")],
    )
    times = ["2024-03-05 14:00", "2024-03-07 09:30", "2024-03-07 13:00", "2024-03-07", "2024-03-11 09:30"]
    exact = pm.price(process, pm.Option("put", 100, expiry=times), market).value
    for date, truth in enumerate(exact):
        contract = pm.Payoff(
            lambda p, k=date: np.maximum(100 - p.prices[:, 1:], 0) * (np.arange(5) == k), dates=times
        )
        assert_meets(pm.price(process, contract, market), truth, 0.002 * truth)


@pytest.mark.parametrize("process", [pm.constant_volatility(0.25), loops.process("gjr")], ids=["flat", "gjr"])
def test_every_simulation_drops_the_price_as_the_lattice_does(process):
    puts = pm.Option("put", [99.99, 100, 100.01], days=30)
    exact = pm.price(process, puts, CASH, pm.Lattice(2e-4))
    assert isinstance(pm.price(process, puts, CASH).method, pm.Lattice)
    assert_meets(pm.price(process, pm.Payoff(put, days=[30]), CASH), exact.value[1], 2e-4)
    assert_meets(
        pm.price(process, replace(puts, strike=100), CASH, pm.MonteCarlo(sobol=True)), exact.value[1], 2e-4
    )
    assert_meets(pm.price(process, pm.Digital("put", 100, days=30), CASH), np.ptp(exact.value) / 0.02, 1e-3)


def test_simulated_paths_carry_dividends():
    process = loops.process("gjr")
    plain, paid = (
        pm.simulate(process, market, 25, 100).prices for market in (replace(CASH, dividends=[]), CASH)
    )
    expected = plain.copy()
    expected[:, 10:] *= 1 - 2 / plain[:, 10:11]
    expected[:, 20:] *= 0.99
    assert_allclose(paid, expected, rtol=1e-12)
    forward = (100 * np.exp(0.03 * 10 / 252) - 2) * np.exp(0.03 * 15 / 252) * 0.99
    assert pm.simulate(process, CASH, 25, 100, ems=True).prices[:, -1].mean() == pytest.approx(forward)


def test_a_dividend_never_takes_a_price_below_zero():
    market = pm.Market(100, dividends=[pm.Dividend(cash=80, years=0.5)])
    found = pm.price(pm.constant_volatility(0.6), pm.Payoff(lambda p: p.prices[:, -1], years=[1]), market)
    d = np.log(100 / 80) / (0.6 * 0.5**0.5) + np.array([0.5, -0.5]) * 0.6 * 0.5**0.5
    assert_meets(found, norm.cdf(d) @ [100, -80])


def test_a_tolerance_is_met_on_any_number_of_threads_and_a_price_pickles():
    job, method = (loops.process("har"), pm.Payoff(put, days=[5, 21]), MARKET), pm.MonteCarlo(tolerance=0.001)
    one, three = (pm.price(*job, replace(method, threads=count)) for count in (1, 3))
    assert one.value == three.value == pickle.loads(pickle.dumps(one)).value
    assert one.stderr < 0.001


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda paths: paths.prices, "Today has a column"),
        (lambda paths: paths.prices.mean(), "must return numbers of shape"),
        (lambda paths: None, "returned None"),
        (lambda paths: paths.prices[:, -1].astype(str), "must return numbers"),
        (lambda paths: np.where(paths.prices[:, -1] > 100, np.nan, 0), "is NaN on the path"),
    ],
)
def test_a_wrong_answer_is_named(function, message):
    with pytest.raises(pm.InputError, match=message):
        pm.price(loops.process("gjr"), pm.Payoff(function, days=[5, 10]), MARKET)


def test_an_error_keeps_the_users_traceback_and_an_interrupt_passes():
    def fails(paths):
        return paths.prices[:, 7]

    def interrupted(paths):
        raise KeyboardInterrupt

    with pytest.raises(pm.InputError, match="fails raised IndexError") as caught:
        pm.price(loops.process("gjr"), pm.Payoff(fails, days=[5]), MARKET)
    assert caught.value.__cause__.__traceback__.tb_next.tb_frame.f_code is fails.__code__
    with pytest.raises(KeyboardInterrupt):
        pm.price(loops.process("gjr"), pm.Payoff(interrupted, days=[5]), MARKET)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "exactly one"),
        ({"days": []}, "at least one"),
        ({"days": [5, 5]}, "must rise"),
        ({"dates": ["2024-03-08", "2024-03-08 09:30"]}, "must rise"),
        ({"days": [0]}, "leave time to trade"),
        ({"dates": ["2024-03-01", "2024-03-08"]}, "past fixings"),
    ],
)
def test_bad_dates_are_refused(terms, message):
    with pytest.raises(pm.InputError, match=message):
        pm.price(loops.process("gjr"), pm.Payoff(put, **terms), pm.Market(100, date="2024-03-05"))


def test_after_a_crash_a_bounded_payoff_keeps_its_value():
    params = {"omega": 1e-5, "alpha": 0.15, "beta": 0.8, "theta": 0.55, "lam": 0.1}
    process = pm.get_model("ngarch").specify(params, variance=0.01)
    with warnings.catch_warnings(action="ignore", category=pm.PymodelsWarning):
        found, exact = (
            pm.price(process, one, MARKET)
            for one in (pm.Payoff(put, days=[126]), pm.Option("put", 100, days=126))
        )
    assert_meets(found, exact.value, 3 * exact.stderr)


@pytest.mark.parametrize("dividends", [[], [pm.Dividend(fraction=0.02, days=5)]])
@pytest.mark.parametrize("terms", [{}, {"rate": 0.08}])
def test_a_simulated_digital_is_the_transforms(dividends, terms):
    process = pm.get_model("gjr").specify(
        {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
    )
    digitals, market = (
        pm.Digital("put", 99, days=[10, 30], **terms),
        pm.Market(100, 0.03, dividends=dividends),
    )
    exact, found = (pm.greeks(process, digitals, market, one) for one in (None, pm.MonteCarlo(sobol=True)))
    for name in ("value", "delta", "gamma", "vega", "theta", "rho"):
        assert (np.abs(getattr(found, name) - getattr(exact, name)) < 5 * found.stderr[name]).all(), name
    assert (np.abs(pm.price(process, digitals, market, found.method).value - exact.value) < 0.003).all()
