import numpy as np
import pandas as pd
import pytest

import pymodels as pm

GJR = {"omega": 4e-6, "alpha": 0.02, "gamma": 0.14, "beta": 0.88, "lam": 0.05}
PROCESS = pm.get_model("gjr").specify(GJR, variance=2e-4)
EVENTS = [pm.Event(days=3, move=0.05), pm.Event(days=12, move=0.03)]
MARKET = pm.Market(100, 0.04, events=EVENTS)
PUTS = pm.Option("put", [[95], [100], [104]], days=[2, 3, 10, 21])
SOBOL = pm.MonteCarlo(1 << 16, sobol=True)


@pytest.mark.parametrize("measure", ["P", "Q"])
@pytest.mark.parametrize("premium", [0.0, 0.3])
def test_paths_match_a_plain_loop(measure, premium):
    normals = np.random.default_rng(0).standard_normal((6, 15))
    process = PROCESS.replace(variance_premium=premium)
    paths = pm.simulate(process, MARKET, 15, measure=measure, normals=normals)
    h, scale = np.full(6, 2e-4), 1 + premium * (measure == "Q")
    for day, z in enumerate(normals.T):
        added = {3: 0.05**2, 12: 0.03**2}.get(day + 1, 0)
        total, physical = scale * h + added, h + added / scale
        mean = 0.04 / 252 + 0.05 * np.sqrt(physical) - physical / 2
        y = (mean if measure == "P" else 0.04 / 252 - total / 2) + np.sqrt(total) * z
        np.testing.assert_allclose(paths.variances[:, day], total, rtol=1e-11)
        np.testing.assert_allclose(paths.returns[:, day], y, atol=1e-13)
        shock = (y - mean) / np.sqrt(physical)
        h = 4e-6 + (0.02 + 0.14 * (shock < 0)) * h * shock**2 + 0.88 * h


@pytest.mark.parametrize("method", [None, pm.Fourier(1e-6), SOBOL])
def test_a_constant_volatility_gets_blacks_price_at_the_total_variance(method):
    days = np.array([2, 3, 10, 21])
    vols = np.sqrt(0.2**2 + 252 * (0.05**2 * (days >= 3) + 0.03**2 * (days >= 12)) / days)
    found = pm.price(pm.constant_volatility(0.2), PUTS, MARKET, method)
    wanted = pm.black_scholes(vols, PUTS, pm.Market(100, 0.04))
    assert np.all(np.abs(found.value - wanted) <= 4 * found.stderr + 1e-6)


HESTON_NANDI = {"omega": 1e-6, "alpha": 4e-6, "beta": 0.8, "gamma": 180, "lam": 1}


@pytest.mark.parametrize(
    "process",
    [
        PROCESS,
        pm.get_model("gjr", shocks="t").specify(GJR | {"nu": 6}, variance=2e-4),
        pm.get_model("heston-nandi").specify(HESTON_NANDI),
    ],
    ids=["gjr", "t", "heston-nandi"],
)
def test_the_default_method_agrees_with_simulation(process):
    found, simulated = pm.price(process, PUTS, MARKET), pm.price(process, PUTS, MARKET, SOBOL)
    assert isinstance(found.method, pm.Fourier)
    assert np.all(np.abs(found.value - simulated.value) < 4 * np.hypot(simulated.stderr, found.stderr) + 1e-4)


@pytest.mark.parametrize("method", [None, SOBOL])
def test_in_mertons_model_an_event_is_more_diffusion(method):
    jumps = {"intensity": 0.02, "jump_mean": -0.04, "jump_sd": 0.05}
    plain, wider = (
        pm.get_model("merton").specify(jumps | {"diffusion": h}) for h in (1e-4, 1e-4 + 0.05**2 / 10)
    )
    puts = pm.Option("put", [92, 100, 105], days=10)
    found, wanted = pm.price(plain, puts, MARKET, method), pm.price(wider, puts, pm.Market(100, 0.04))
    assert np.all(np.abs(found.value - wanted.value) < 4 * np.hypot(found.stderr, wanted.stderr) + 1e-6)


@pytest.mark.parametrize("method", [None, SOBOL])
@pytest.mark.parametrize("day", [1, 3, 10])
def test_theta_brings_an_event_a_day_closer(method, day):
    def value(passed):
        market = pm.Market(100, 0.04, events=[pm.Event(days=day - passed, move=0.05)])
        return pm.price(PROCESS, pm.Option("put", 100, days=np.array([10, 11]) - passed), market).value

    market = pm.Market(100, 0.04, events=[pm.Event(days=day, move=0.05)])
    found = pm.greeks(PROCESS, pm.Option("put", 100, days=[10, 11]), market, method)
    assert np.all(np.abs(found.theta - 252 * (value(1) - value(0))) < 4 * found.stderr["theta"] + 0.05)


@pytest.mark.parametrize(
    ("date", "day"),
    [("2026-07-02", 1), ("2026-07-03", 2), ("2026-07-05", 2), ("2026-07-08", 4), ("2026-07-01", 0)],
)
def test_a_date_is_carried_by_the_next_close(date, day):
    dated = pm.Market(100, date="2026-07-01", calendar="XNYS", events={date: 0.05, "2100-01-01": 0.1})
    counted = pm.Market(100, events=[pm.Event(days=day, move=0.05)])
    expiries = pd.to_datetime(["2026-07-02", "2026-07-06", "2026-07-07", "2026-07-08"])
    found = pm.price(PROCESS, pm.Option("put", 100, expiry=expiries), dated).value
    np.testing.assert_allclose(
        found, pm.price(PROCESS, pm.Option("put", 100, days=[1, 2, 3, 4]), counted).value
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.Market(100, events=["2026-07-31"]), "has no size"),
        (lambda: pm.Event(date="2026-07-31", move=4), "as a decimal"),
        (lambda: pm.Event(move=0.04), "exactly one of"),
        (lambda: pm.Event(date="soon"), "must be a date"),
        (lambda: pm.price(PROCESS, PUTS, pm.Market(100, events={"2026-07-31": 0.04})), "valuation date"),
    ],
)
def test_bad_events_are_refused(make, message):
    with pytest.raises(pm.InputError, match=message):
        make()
