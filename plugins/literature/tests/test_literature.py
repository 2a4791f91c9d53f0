import os
from pathlib import Path

import numpy as np
import pandas as pd
import pymodels_literature
import pytest
from scipy import special, stats

import pymodels as pm

MARKET = pm.Market(100)
SHARED = Path(os.environ.get("PYMODELS_SHARED", Path(__file__).resolve().parents[4] / "shared")) / "data"
#: A slow macro series.
X = np.sin(np.arange(9000) / 150) + np.sin(np.arange(9000) / 23) / 2


def normal(y, mean, h):
    return stats.norm.logpdf(y, mean, np.sqrt(h))


def duan(p, h):
    return p["lam"] * np.sqrt(h) - h / 2


def gamma(x, mean, variance):
    return stats.gamma.logpdf(x, mean**2 / variance, scale=variance / mean)


# Each loop takes the parameters, the data and the first day's variance, and yields each day's log-likelihood.


def beta_t_egarch(p, data, h):
    nu = p["nu"]
    for y in data["y"]:
        e, scale = y - duan(p, h), np.sqrt(h * (nu - 2) / nu)
        yield stats.t.logpdf(e, nu, scale=scale)
        u = (nu + 1) * e**2 / (nu * scale**2 + e**2) - 1
        news = p["kappa"] * u + p["leverage"] * np.sign(-e) * (u + 1)
        h = np.exp(p["omega"] * (1 - p["phi"]) + p["phi"] * np.log(h) + 2 * news)


def hentschel(p, data, h):
    for y in data["y"]:
        yield normal(y, duan(p, h), h)
        s, power = np.sqrt(h), p["power"]
        x = (y - duan(p, h)) / s - p["shift"]
        f = np.hypot(x, 0.001) - p["rotation"] * x
        h = (p["omega"] ** (power / 2) + p["alpha"] * s**power * f ** p["curve"] + p["beta"] * s**power) ** (
            2 / power
        )


def component_heston_nandi(p, data, h):
    q = data["states"]["q"]
    for y in data["y"]:
        yield normal(y, p["lam"] * h, h)
        z = (y - p["lam"] * h) / np.sqrt(h)
        new = p["omega"] + p["rho"] * q + p["phi"] * (z - p["delta"] * np.sqrt(h)) ** 2
        h = (
            new
            + p["beta"] * (h - q)
            + p["alpha"] * ((z - p["gamma"] * np.sqrt(h)) ** 2 - p["gamma"] ** 2 * q)
        )
        q = new


def garch_midas(p, data, h):
    weights = (np.arange(1, 253) / 252) ** (p["decay"] - 1)
    x, level = np.append(np.full(251, X[: len(data["y"])].mean()), X), data["states"]["level"]
    g = h / level
    for day, y in enumerate(data["y"]):
        yield normal(y, duan(p, g * level), g * level)
        e = y - duan(p, g * level)
        rest = 1 - p["alpha"] - p["gamma"] / 2 - p["beta"]
        g = rest + (p["alpha"] + p["gamma"] * (e < 0)) * e**2 / level + p["beta"] * g
        level = np.exp(p["m"] + p["theta"] * np.average(x[day : day + 252], weights=weights))


def heavy(p, data, h):
    mu = p["omega_rv"] / (1 - p["alpha_rv"] - p["beta_rv"])
    for y, rv in zip(data["y"], data["rv"], strict=True):
        yield normal(y, duan(p, h), h) + stats.gamma.logpdf(rv, p["k"], scale=mu / p["k"])
        h = p["omega"] + p["alpha"] * rv + p["beta"] * h
        mu = p["omega_rv"] + p["alpha_rv"] * rv + p["beta_rv"] * mu


def harq(p, data, mean):
    past = [PRESAMPLE] * 22
    for y, rv, rq in zip(data["y"], data["rv"], data["rq"], strict=True):
        of_rq = normal(np.log(rq), 2 * np.log(rv) + p["xi"], p["sigma"] ** 2)
        yield normal(y, -rv / 2, rv) + gamma(rv, mean, mean**2 / p["k"]) + of_rq
        past.append(rv)
        mean = p["omega"] + max(p["beta_d"] + p["beta_q"] * np.sqrt(rq), 0) * rv
        mean += p["beta_w"] * np.mean(past[-5:]) + p["beta_m"] * np.mean(past[-22:])


def lharg(p, data, mean):
    past = [np.array([PRESAMPLE, 1 + p["gamma"] ** 2 * PRESAMPLE])] * 22
    weights = np.array([[p[f"{kind}_{span}"] for kind in ("beta", "alpha")] for span in "dwm"])
    for y, rv in zip(data["y"], data["rv"], strict=True):
        # The moments of theta times a noncentral gamma.
        law = stats.ncx2(2 * p["delta"], 2 * (mean / p["theta"] - p["delta"]), scale=p["theta"] / 2)
        yield normal(y, p["lam"] * rv, rv) + gamma(rv, *law.stats())
        past.append(np.array([rv, ((y - p["lam"] * rv) / np.sqrt(rv) - p["gamma"] * np.sqrt(rv)) ** 2]))
        spans = [past[-1], np.mean(past[-5:-1], axis=0), np.mean(past[-22:-5], axis=0)]
        mean = p["theta"] * p["delta"] + (weights * spans).sum()


def hansen(p, data, h):
    nu, skew = 8.0, 0.0
    for y in data["y"]:
        z = (y - duan(p, h)) / np.sqrt(h)
        c = special.gamma((nu + 1) / 2) / special.gamma(nu / 2) / np.sqrt(np.pi * (nu - 2))
        a = 4 * skew * c * (nu - 2) / (nu - 1)
        b = np.sqrt(1 + 3 * skew**2 - a**2)
        x = (b * z + a) / (1 + np.sign(b * z + a) * skew)
        yield np.log(b / np.sqrt(h)) + stats.t.logpdf(x, nu, scale=np.sqrt((nu - 2) / nu))
        h = p["omega"] + (p["alpha"] * z**2 + p["beta"]) * h
        nu = 2.1 + 27.9 * special.expit(p["nu0"] + p["nu1"] * z + p["nu2"] * z**2)
        skew = -0.9 + 1.8 * special.expit(p["skew0"] + p["skew1"] * z + p["skew2"] * z**2)


def arma(p, data, h):
    previous = e = 0.0
    for y in data["y"]:
        e = y - p["mu"] - p["rho"] * (previous - p["mu"]) - p["theta"] * e
        yield normal(e, 0, h)
        previous, h = y, p["omega"] + p["alpha"] * e**2 + p["beta"] * h


PRESAMPLE = 1e-4
GARCH = {"omega": 3e-6, "alpha": 0.08, "beta": 0.89}
#: The model, its loop, and parameters that are not its starts.
CASES = {
    "beta-t-egarch": (
        beta_t_egarch,
        {"omega": -9.3, "phi": 0.98, "kappa": 0.03, "leverage": 0.03, "lam": 0.03, "nu": 6},
    ),
    "hentschel": (
        hentschel,
        {
            "omega": 2e-7,
            "alpha": 0.09,
            "beta": 0.87,
            "power": 1.2,
            "curve": 1.3,
            "shift": 0.5,
            "rotation": 0.3,
            "lam": 0.03,
        },
    ),
    "component-heston-nandi": (
        component_heston_nandi,
        {
            "omega": 1e-7,
            "rho": 0.96,
            "phi": 2e-6,
            "delta": 100,
            "alpha": 4e-6,
            "beta": 0.5,
            "gamma": 250,
            "lam": 2,
        },
    ),
    "garch-midas": (
        garch_midas,
        {"alpha": 0.04, "gamma": 0.08, "beta": 0.8, "m": -9.2, "theta": 0.8, "decay": 8, "lam": 0.03},
    ),
    "heavy": (
        heavy,
        {
            "omega": 5e-6,
            "alpha": 0.5,
            "beta": 0.55,
            "omega_rv": 3e-6,
            "alpha_rv": 0.45,
            "beta_rv": 0.5,
            "k": 2.5,
            "lam": 0.03,
        },
    ),
    "harq": (
        harq,
        {
            "omega": 8e-6,
            "beta_d": 0.55,
            "beta_q": -300,
            "beta_w": 0.3,
            "beta_m": 0.12,
            "k": 4,
            "xi": 0.5,
            "sigma": 0.3,
        },
    ),
    "lharg": (
        lharg,
        {
            "theta": 1.2e-5,
            "delta": 0.6,
            "beta_d": 0.35,
            "beta_w": 0.2,
            "beta_m": 0.1,
            "alpha_d": 4e-6,
            "alpha_w": 2e-6,
            "alpha_m": 1e-6,
            "gamma": 170,
            "lam": 2,
        },
    ),
    "hansen": (
        hansen,
        GARCH
        | {"lam": 0.03, "nu0": -1.5, "nu1": -0.4, "nu2": 0.0, "skew0": -0.3, "skew1": 0.3, "skew2": -0.02},
    ),
    "arma": (arma, GARCH | {"mu": 3e-4, "rho": 0.6, "theta": -0.3}),
}


def model_of(name, **options):
    if name in ("hansen", "arma"):
        return pm.get_model("garch", **{"shocks" if name == "hansen" else "mean": name})
    return pm.get_model(name, **options)


def simulated(name, days):
    model, known = model_of(name), {"x": X} if name == "garch-midas" else None
    paths = pm.simulate(model.specify(CASES[name][1], known=known), MARKET, days, 1, measure="P", seed=1)
    observed = {column: values[0] for column, values in paths.observed.items()}
    return model, {"returns": paths.returns[0], "observed": observed, "known": known, "scale_rv": False}


@pytest.mark.parametrize("name", CASES)
def test_conforms(name):
    pm.testing.assert_conforms(model_of(name))


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_matches_a_plain_loop(name):
    (loop, p), (model, data) = CASES[name], simulated(name, 100)
    fit = pm.fit(model, **data, fixed=p, presample=PRESAMPLE)
    states = {
        "q": PRESAMPLE,
        "level": np.exp(p.get("m", 0) + p.get("theta", 0) * X[:100].mean()),
    }
    first = fit.variances.iloc[0]
    if name in ("harq", "lharg"):
        # The day's variance is drawn, and its expectation follows a steady past.
        total = sum(p[f"beta_{span}"] for span in "dwm") * PRESAMPLE
        if name == "harq":
            first = p["omega"] + total + p["beta_q"] * np.exp(p["xi"] / 2) * PRESAMPLE**2
        else:
            leverage = sum(p[f"alpha_{span}"] for span in "dwm") * (1 + p["gamma"] ** 2 * PRESAMPLE)
            first = p["theta"] * p["delta"] + total + leverage
    days = loop(p, {"y": data["returns"], **data["observed"], "states": states}, first)
    assert fit.loglik == pytest.approx(sum(days), rel=1e-10)


@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize("name", CASES)
def test_recovers_its_parameters(name):
    model, data = simulated(name, 8000)
    fit = pm.fit(model, **data)
    assert fit.converged
    for parameter, true in CASES[name][1].items():
        assert abs(fit.params[parameter] - true) < 4 * fit.stderr[parameter], parameter


def test_the_closed_form_of_two_components_agrees_with_simulation():
    process = model_of("component-heston-nandi").specify(
        CASES["component-heston-nandi"][1], variance=3e-4, states={"q": 1.5e-4}
    )
    puts = pm.Option("put", [[85], [100], [110]], days=[21, 126])
    exact, simulated = (
        pm.price(process, puts, MARKET, by) for by in (None, pm.MonteCarlo(1 << 16, sobol=True))
    )
    assert isinstance(exact.method, pm.ClosedForm)
    assert np.all(np.abs(exact.value - simulated.value) < 4 * simulated.stderr)


def index(file):
    if not (SHARED / file).exists():
        pytest.skip(f"{file} is not redistributable and is absent here")
    return pd.read_csv(SHARED / file, index_col="date", parse_dates=True).rename(columns={"rv5": "rv"})[
        -4000:
    ]


NESTED = {
    "hentschel": [("gjr", {}), ("ngarch", {}), ("aparch", {})],
    "component-heston-nandi": [("heston-nandi", {})],
    "garch-midas": [("gjr", {})],
    "hansen": [("garch", {"shocks": "skew-t"})],
    "arma": [("garch", {"mean": "constant"})],
    "beta-t-egarch": [],
}


@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize("market", ["sp500", "nikkei225", "dax", "wig20"])
@pytest.mark.parametrize("name", NESTED)
def test_fits_an_index_no_worse_than_the_models_that_it_nests(name, market):
    closes = index(f"{market}_daily.csv")["close"]
    # Last month's log variance, which is known when a month begins.
    monthly = np.log((np.log(closes).diff() ** 2).groupby(closes.index.to_period("M")).mean() / 1e-4).shift()
    x = pd.Series(monthly.fillna(0)[closes.index.to_period("M")].to_numpy(), closes.index)
    fit = pm.fit(model_of(name), closes, known={"x": x} if name == "garch-midas" else None)
    assert fit.converged
    for nested, options in NESTED[name]:
        # The two start their first days differently.
        assert fit.loglik > pm.fit(pm.get_model(nested, **options), closes).loglik - 1


@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize("market", ["sp500", "nikkei225"])
@pytest.mark.parametrize(("name", "options"), [("heavy", {}), ("harq", {"quarticity": False}), ("lharg", {})])
def test_fits_and_prices_realized_variance(name, options, market):
    fit = pm.fit(model_of(name, **options), index(f"{market}_realized.csv"))
    assert fit.converged
    assert 0.05 < pm.price(fit, pm.Option("put", 100, days=21), MARKET, pm.MonteCarlo(4096)).implied_vol < 0.4


def test_no_model_is_longer_than_35_lines():
    for file in Path(pymodels_literature.__file__).parent.glob("[a-z]*.py"):
        assert len(file.read_text().splitlines()) <= 35, file.name


def test_zhang_and_zhangs_variance_reverts_under_q_as_in_their_formula():
    params = {"omega": 2e-6, "alpha": 0.08, "beta": 0.88, "variance_price": -0.2, "lam": 0.1}
    process = pm.get_model("zhang-garch").specify(params, variance=2e-4)
    slope = 0.08 * (1 + 0.1**2) + 0.88 + 0.2 * 2**0.5 * 0.08
    level = 2e-6 / (1 - slope)
    assert process.persistence("Q") == pytest.approx(slope)
    assert process.forecast(21, "Q") == pytest.approx(level + (2e-4 - level) * slope ** np.arange(21))
