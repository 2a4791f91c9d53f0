import numpy as np

import pymodels as pm

GJR = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
MARKET = pm.Market(100, 0.03)


def gjr(variance=2e-4):
    return pm.get_model("gjr").specify(GJR, variance=variance)


def har():
    params = {"omega": -0.5, "beta_d": 0.35, "beta_w": 0.35, "beta_m": 0.25, "sigma": 0.55}
    return pm.get_model("har").specify(params, variance=1e-4)


def regimes():
    return pm.get_model("regime-switching").specify({"level": 5e-5, "level2": 4e-4, "p12": 0.02, "p21": 0.06})


def one_day(process, market, count):
    """Tomorrow's returns at even probabilities, for a model with one normal shock."""
    from scipy.special import ndtri

    normals = ndtri((np.arange(count) + 0.5) / count)[:, None]
    return pm.simulate(process, market, 1, measure="P", normals=normals).returns[:, 0]
