"""What must hold for any parameters, and the cases that are easily got wrong."""

import pickle
import subprocess
import sys
import time

import numpy as np
import pytest

import pymodels as pm
from tests.pricing.methods.exercise.cases import NGARCH, american, duan_simonato, garch22

METHODS = [pm.Lattice(), pm.Tree(steps=2000), pm.LeastSquares(10_000)]
IDS = ["lattice", "tree", "least-squares"]
MARKET = pm.Market(100, 0.05)


def random_process(rng, kind):
    if kind == "flat":
        return pm.constant_volatility(rng.uniform(0.05, 0.8))
    alpha, variance = rng.uniform(0.02, 0.12), rng.uniform(0.08, 0.5) ** 2 / 252
    common = {"omega": 0.04 * variance * rng.uniform(0.5, 2), "lam": rng.uniform(0, 0.1)}
    if kind == "gjr":
        params = {"alpha": alpha / 2, "gamma": alpha, "beta": 0.96 - alpha}
        return pm.get_model("gjr").specify(common | params, variance=variance)
    params = {"alpha": alpha / 2, "alpha2": alpha / 2, "beta": 0.96 - alpha}
    return pm.get_model("garch", p=2).specify(common | params, variance=variance)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["flat", "gjr", "projected"])
def test_no_arbitrage_across_a_chain(kind, seed):
    rng = np.random.default_rng(seed)
    process, days = random_process(rng, kind), int(rng.integers(1, 50))
    market, strikes = pm.Market(100, *rng.uniform(-0.04, 0.1, 2)), np.linspace(70, 140, 36)
    for side, sign in (("call", 1), ("put", -1)):
        result = pm.price(process, american(side, strikes, days=days), market)
        european = pm.price(process, pm.Option(side, strikes, days=days), market)
        assert np.all(result.value >= np.maximum(sign * (100 - strikes), result.european))
        assert np.all(result.value >= european.value - 4 * np.hypot(european.stderr, result.stderr) - 1e-5)
        slack = 1e-4 if kind == "projected" else 1e-6
        assert np.all(sign * np.diff(result.value) <= slack)
        assert np.all(np.diff(result.value, 2) >= -10 * slack)


@pytest.mark.parametrize("method", METHODS, ids=IDS)
@pytest.mark.parametrize("rate", [0, 0.08])
def test_a_call_without_dividends_is_never_exercised_early(method, rate):
    for process in [pm.constant_volatility(0.3)] + [duan_simonato(), garch22()] * (
        not isinstance(method, pm.Tree)
    ):
        result = pm.price(process, american("call", [20, 100, 130], days=20), pm.Market(100, rate), method)
        assert np.all(result.early_exercise_premium == 0)
        assert not result.exercise_now.any()
        assert result.boundary.query("day < 20")["boundary"].isna().all()


def test_the_induction_itself_finds_no_premium_in_a_call_with_a_negligible_yield():
    result = pm.price(duan_simonato(), american("call", [80, 100], days=60), pm.Market(100, 0.05, 1e-9))
    assert np.all(result.early_exercise_premium < 1e-8)


@pytest.mark.parametrize("method", METHODS, ids=IDS)
def test_a_call_under_a_negative_rate_is_exercised_now(method):
    result = pm.price(
        pm.constant_volatility(0.03), american("call", 80, years=3), pm.Market(100, -0.05), method
    )
    assert (result.value, result.exercise_now) == (20, True)


def test_calls_and_puts_are_symmetric_in_the_rate_and_the_yield():
    process = pm.constant_volatility(0.15)
    for rate, payout in ((0.02, 0.07), (-0.01, -0.04), (-0.04, -0.01)):
        call = pm.price(process, american("call", 90, years=2), pm.Market(100, rate, payout))
        put = pm.price(process, american("put", 100, years=2), pm.Market(90, payout, rate))
        assert call.value == pytest.approx(put.value, abs=call.stderr + put.stderr + 1e-9)


@pytest.mark.parametrize("method", METHODS, ids=IDS)
def test_half_a_day_and_no_time_at_all(method):
    process, half = pm.constant_volatility(0.2), {"days": 0.5}
    result = pm.price(process, american("put", 100, **half), MARKET, method)
    european = pm.black_scholes(0.2, pm.Option("put", 100, **half), MARKET)
    assert european - 1e-4 < result.value < european + 0.001
    expired = pm.price(process, american([["put"], ["call"]], [90, 100, 110], days=0), MARKET, method)
    assert expired.value.tolist() == [[0, 0, 10], [10, 0, 0]]
    assert expired.exercise_now.tolist() == [[False, False, True], [True, False, False]]


def test_a_daily_model_refuses_half_a_day():
    with pytest.raises(pm.InputError, match="whole day"):
        pm.price(duan_simonato(), american("put", 100, days=0.5), MARKET)


@pytest.mark.parametrize("method", [pm.Lattice(), pm.LeastSquares(20_000)], ids=["lattice", "least-squares"])
def test_bermudans_lie_between_the_european_and_the_american(method):
    def value(**style):
        return pm.price(duan_simonato(), pm.Option("put", 104, days=40, **style), MARKET, method).value

    schedules = ([40, 99], [20], [10, 20, 30], range(41))
    values = [value(exercise="bermudan", exercise_days=days) for days in schedules]
    assert values[0] == pytest.approx(value(), abs=1e-3)
    assert np.all(np.diff(values) > 0.005)
    assert values[-1] == value(exercise="american")


def test_a_bermudan_is_exercised_today_only_if_today_is_listed():
    market = pm.Market(60, 0.05, date="2024-03-01", calendar="XNYS")
    for dates, now in ((["2024-02-01", "2024-04-01"], False), (["2024-03-01"], True)):
        option = pm.Option("put", 100, expiry="2024-05-01", exercise="bermudan", exercise_dates=dates)
        result = pm.price(pm.constant_volatility(0.2), option, market)
        assert result.exercise_now == now
        assert result.value == pytest.approx(40 if now else 100 * np.exp(-0.05 * 31 / 365) - 60, abs=1e-6)


def test_a_forward_sets_the_yield():
    with_yield = pm.price(duan_simonato(), american("call", 95, days=63), pm.Market(100, 0.05, 0.09))
    with_forward = pm.price(
        duan_simonato(), american("call", 95, days=63, forward=100 * np.exp(-0.01)), MARKET
    )
    assert with_forward.value == pytest.approx(with_yield.value, abs=1e-9)
    assert with_forward.early_exercise_premium > 0.1


@pytest.mark.parametrize("process", [duan_simonato(), garch22(), pm.constant_volatility(0.2)])
def test_the_same_bits_on_any_number_of_threads(process):
    option = american([["put"], ["call"]], [95, 105], days=15)
    market = pm.Market(100, 0.05, dividends=[pm.Dividend(cash=1, days=9)])
    for method in (pm.Lattice, lambda threads: pm.LeastSquares(10_000, threads=threads)):
        one, three = (pm.price(process, option, market, method(threads=threads)) for threads in (1, 3))
        assert one.to_frame().equals(three.to_frame())
    assert pickle.loads(pickle.dumps(one)).to_frame().equals(one.to_frame())


def test_the_errors_of_least_squares_match_its_spread_over_seeds():
    option = american("put", 103, days=20)
    runs = [pm.price(duan_simonato(), option, MARKET, pm.LeastSquares(8000, seed)) for seed in range(40)]
    assert 0.7 < np.std([run.value for run in runs]) / np.mean([run.stderr for run in runs]) < 1.4


def test_an_unreachable_tolerance_is_reported():
    with pytest.warns(pm.PymodelsWarning, match="above the tolerance"):
        result = pm.price(
            pm.constant_volatility(0.2), american("put", 100, days=5), MARKET, pm.Lattice(1e-18)
        )
    assert result.implied_vol == pytest.approx(0.2, abs=1e-9)


def test_oversized_and_explosive_jobs_are_refused():
    with pytest.raises(pm.LimitError, match="shorten the horizon"):
        pm.price(duan_simonato(), american("put", 100, days=30_000), MARKET)
    with pytest.raises(pm.LimitError, match="nodes"):
        pm.price(pm.constant_volatility(4.9), american("put", 100, years=200), MARKET)
    with pytest.raises(pm.LimitError, match="fewer paths"):
        pm.price(duan_simonato(), american("put", 100, days=252), MARKET, pm.LeastSquares(10**10))
    explosive = pm.get_model("ngarch").specify(NGARCH | {"lam": 2.0}, variance=1e-4)
    for method in (pm.Lattice(), pm.LeastSquares(2000)):
        with pytest.raises(pm.NumericalError, match="persistence"):
            pm.price(explosive, american("put", 100, days=100), MARKET, method)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pm.Option("put", 1, days=9, exercise="bermudan"), "exercise_days"),
        (lambda: pm.Option("put", 1, days=9, exercise_days=[3]), "bermudan"),
        (lambda: pm.Option("put", 1, days=9, exercise="bermudan", exercise_days=[]), "at least one"),
        (lambda: pm.Lattice(0), "tolerance"),
        (lambda: pm.LeastSquares(10), "paths"),
        (
            lambda: pm.price(garch22(), pm.Asian("put", 1, days=9), MARKET, pm.Lattice()),
            "calls and puts only",
        ),
        (
            lambda: pm.price(garch22(), american("put", 1, days=0), MARKET, pm.MonteCarlo()),
            "no early exercise",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()


# The child signals itself, since Windows cannot send SIGINT to one other process.
INTERRUPTED = """
import signal, threading, pymodels as pm
from pymodels import _engine
signal.signal(signal.SIGINT, signal.default_int_handler)
flat, market = pm.constant_volatility(0.2), pm.Market(100, 0.05)
garch = pm.get_model("garch").specify({"omega": 1e-6, "alpha": 0.05, "beta": 0.94, "lam": 0})
for name, process, days, method in [
    ("solve_tree", flat, 252, pm.Tree("log-trinomial", 200_000)),
    ("solve_grid", garch, 20_000, pm.Lattice()),
    ("solve_least_squares", flat, 50, pm.LeastSquares(10**9)),
]:
    def announced(*args, solve=getattr(_engine, name)):
        print("started", flush=True)
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        while True:
            solve(*args)
    setattr(_engine, name, announced)
    try:
        pm.price(process, pm.Option("put", [90, 100], days=days, exercise="american"), market, method)
    except KeyboardInterrupt:
        print("stopped", flush=True)
"""


def test_ctrl_c_stops_each_method_within_a_second():
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE, text=True) as child:
        try:
            for _ in range(3):
                assert child.stdout.readline() == "started\n"
                time.sleep(0.2)
                start = time.monotonic()
                assert child.stdout.readline() == "stopped\n"
                assert time.monotonic() - start < 1
        finally:
            child.kill()
