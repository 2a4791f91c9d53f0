"""Processes that the tests of early exercise share."""

import numpy as np

import pymodels as pm

NGARCH = {"omega": 1e-5, "alpha": 0.1, "beta": 0.8, "theta": 0.3, "lam": 0.2}
GJR = {"omega": 3e-6, "alpha": 0.02, "gamma": 0.14, "beta": 0.88, "lam": 0.04}
GARCH22 = {"omega": 3e-6, "alpha": 0.05, "alpha2": 0.04, "beta": 0.5, "beta2": 0.38, "lam": 0.05}
HESTON_NANDI = {"omega": 2.3e-6, "alpha": 2.9e-6, "beta": 0.85, "gamma": 184.25, "lam": -0.5}


def duan_simonato():
    return pm.get_model("ngarch").specify(NGARCH, variance=1.098901e-4)


def gjr(shocks="normal", premium=0.0):
    model = pm.get_model("gjr", shocks=shocks)
    law = dict.fromkeys(set(model.parameters) - set(GJR), 6.0)
    residuals = -np.random.default_rng(0).gamma(9, size=800) if shocks == "empirical" else None
    return model.specify(GJR | law, variance=1.2e-4, variance_premium=premium, residuals=residuals)


def garch22():
    return pm.get_model("garch", p=2, q=2).specify(GARCH22, variance=1.2e-4)


def heston_nandi(variance=1.0087173e-4):
    return pm.get_model("heston-nandi").specify(HESTON_NANDI, variance=variance)


def american(kind, strike, **when):
    return pm.Option(kind, strike, exercise="american", **when)
