"""The releases' inputs, all simulated. They share nothing with other tests, which may change theirs."""

import hashlib
from functools import cache

import numpy as np
import pandas as pd

import pymodels as pm
from tests.releases.fixtures import RELEASES

#: The history is a path of a Realized GARCH with t shocks, and the quotes are Black's on a straight skew.
FOLDER = RELEASES["0.1"].folder

GJR = {"omega": 3e-6, "alpha": 0.03, "gamma": 0.11, "beta": 0.88}
EGARCH = {"omega": -9.1, "phi": 0.96, "theta": -0.1, "gamma": 0.14, "lam": 0.05}
ARFIMA = {"d": 0.4, "theta": -0.15, "sigma": 0.5}
HAR = {"omega": -0.8, "beta_d": 0.35, "beta_w": 0.35, "beta_m": 0.22, "sigma": 0.5}
MEASUREMENT = {"xi": -0.6, "phi": 0.98, "tau1": -0.15, "tau2": 0.08, "sigma": 0.45}
#: The name, the settings and the parameters.
MODELS = {
    "constant": ("constant", {}, {"variance": 1.2e-4}),
    "garch": ("garch", {}, {"omega": 2e-6, "alpha": 0.08, "beta": 0.9, "lam": 0.05}),
    "garch-p2": (
        "garch",
        {"p": 2},
        {"omega": 4e-6, "alpha": 0.05, "alpha2": 0.06, "beta": 0.85, "lam": 0.05},
    ),
    "gjr": ("gjr", {}, {**GJR, "lam": 0.05}),
    "gjr-ar1": ("gjr", {"mean": "ar1"}, {**GJR, "mu": 3e-4, "rho": 0.1}),
    "gjr-t": ("gjr", {"mean": "constant", "shocks": "t"}, {**GJR, "mu": 3e-4, "nu": 7}),
    "gjr-skew-t": ("gjr", {"shocks": "skew-t"}, {**GJR, "lam": 0.05, "nu": 8, "skew": -0.2}),
    "gjr-ged": ("gjr", {"mean": "zero", "shocks": "ged"}, {**GJR, "nu": 1.4}),
    "gjr-empirical": ("gjr", {"mean": "risk-neutral", "shocks": "empirical"}, GJR),
    "ngarch": ("ngarch", {}, {"omega": 2e-6, "alpha": 0.07, "beta": 0.87, "theta": 0.7, "lam": 0.05}),
    "aparch": ("aparch", {}, {**GJR, "omega": 4e-5, "alpha": 0.08, "gamma": 0.5, "delta": 1.4, "lam": 0.05}),
    "heston-nandi": ("heston-nandi", {}, {"omega": 1e-6, "alpha": 4e-6, "beta": 0.8, "gamma": 190, "lam": 3}),
    "egarch": ("egarch", {}, EGARCH),
    "fiegarch": ("fiegarch", {}, {**EGARCH, "phi": 0.5, "d": 0.45}),
    "figarch": ("figarch", {"truncation": 50}, {"omega": 6e-6, "phi": 0.2, "d": 0.45, "beta": 0.5, "lam": 0}),
    "arfima": ("arfima", {}, {**ARFIMA, "mu": -9.4}),
    "arfimax": ("arfimax", {}, {**ARFIMA, "mu0": -9.5, "mu1": 3, "mu2": 12}),
    "har": ("har", {}, HAR),
    "har-leverage": ("har", {"leverage": True}, {**HAR, "gamma_d": -0.1, "gamma_w": -0.2, "gamma_m": -0.3}),
    "realized-garch": (
        "realized-garch",
        {},
        {"omega": -0.1, "beta": 0.6, "gamma": 0.37, "lam": 0.05, **MEASUREMENT},
    ),
}
CARRY = {"rate": 0.03, "dividend": 0.01}
MARKET = pm.Market(100, **CARRY)
DATED = pm.Market(100, **CARRY, date="2021-12-17", calendar="XNYS")
FRACTION = pm.Market(100, **CARRY, dividends=[pm.Dividend(fraction=0.02, days=4)])
CASH = pm.Market(100, **CARRY, dividends=[pm.Dividend(cash=1.5, days=4), pm.Dividend(fraction=0.01, days=8)])
SIDES, STRIKES = ["put", "put", "call"], [98, 102, 100]
EUROPEAN = pm.Option(SIDES, STRIKES, days=[[5], [21]])
AMERICAN = pm.Option(SIDES, STRIKES, days=10, exercise="american")
BERMUDAN = pm.Option(SIDES, STRIKES, days=10, exercise="bermudan", exercise_days=[3, 6])
PUT = pm.Option("put", 101, days=6, exercise="american")
FLAT = pm.constant_volatility(0.25)


def monte_carlo(paths=4096, **changes):
    """Every setting is spelled out, so that a new default changes nothing here."""
    settings = {"seed": 1, "ems": True, "antithetic": False, "control": False, "sobol": False}
    return pm.MonteCarlo(paths, **settings | changes)


@cache
def history():
    return pd.read_csv(FOLDER / "history.csv", index_col="date", parse_dates=True)


@cache
def quotes():
    """Of the last three days of the history."""
    return pd.read_csv(FOLDER / "quotes.csv", parse_dates=["date", "expiry"])


def last_quotes():
    return quotes()[quotes()["date"] == history().index[-1]]


def model(key):
    name, settings, _ = MODELS[key]
    return pm.get_model(name, **settings)


def process(key, **settings):
    if model(key).shocks == "empirical":
        returns = np.diff(np.log(history()["close"]))[:100]
        settings["residuals"] = (returns - returns.mean()) / returns.std()
    return model(key).specify(MODELS[key][2], variance=1.2e-4, **settings)


def short_fit(key):
    """It ends five days before the history does, which leaves days to update with."""
    return pm.fit(model(key), history()[-256:-5], **CARRY)


def store_key():
    """A store is reused only on the same bits, which vary with NumPy's build."""
    logs = np.log(history()["close"].to_numpy())
    return f"{hashlib.sha256(logs.tobytes() + np.exp(logs).tobytes()).hexdigest()[:16]}\n"
