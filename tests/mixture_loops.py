"""The bundled mixtures as plain NumPy loops, written from their equations alone."""

from types import SimpleNamespace

import numpy as np
from scipy.stats import norm, poisson

import pymodels as pm

CHAIN = {"p12": 0.02, "p21": 0.07}
GARCHES = {"omega": 1e-6, "alpha": 0.04, "beta": 0.93, "omega2": 2e-5, "alpha2": 0.12, "beta2": 0.82}
JUMPS = {"jump_mean": -0.012, "jump_sd": 0.015}
GARJI = {"omega": 1e-6, "alpha": 0.04, "beta": 0.92, **JUMPS, "a": 0.01, "rho": 0.9, "g": 0.3}
#: Name, options and parameters.
CASES = {
    "regime-switching": ("regime-switching", {}, {"level": 6e-5, "level2": 3.6e-4, **CHAIN}),
    "ms-garch": ("ms-garch", {}, {**GARCHES, **CHAIN}),
    "ms-gjr": ("ms-garch", {"leverage": True}, {**GARCHES, "gamma": 0.03, "gamma2": 0.08, **CHAIN}),
    "merton": ("merton", {}, {"diffusion": 6e-5, "intensity": 0.1, **JUMPS}),
    "garji": ("garji", {}, GARJI),
    "garji-leverage": ("garji", {"leverage": True}, {**GARJI, "gamma": 0.04}),
}
COUNTS = np.arange(11)[:, None]


def case(key, mean_params=None, **settings):
    name, options, params = CASES[key]
    return pm.get_model(name, **options, **settings), {**params, **(mean_params or {})}


class Loop:
    """With the risk-neutral mean, under which P and Q agree. Arrays are by component and path."""

    def __init__(self, params, variance, carry):
        self.p = p = SimpleNamespace(**{"gamma": 0, "gamma2": 0, **params})
        self.carry, self.has_regimes = carry, "p12" in params
        if self.has_regimes:
            self.weights = np.array([[p.p21], [p.p12]]) / (p.p12 + p.p21)
            self.h = np.array([[params.get("level", variance)], [params.get("level2", variance)]])
        else:
            self.h = np.array([params.get("diffusion", variance)])
            self.intensity = np.array([p.intensity if "intensity" in params else p.a / (1 - p.rho)])

    def law(self):
        """Weights, means and variances."""
        if self.has_regimes:
            return np.broadcast_arrays(self.weights, self.carry - self.h / 2, self.h)
        p = self.p
        drift = self.carry - self.h / 2 - self.intensity * np.expm1(p.jump_mean + p.jump_sd**2 / 2)
        weights = poisson.pmf(COUNTS, self.intensity)
        return np.broadcast_arrays(weights, drift + COUNTS * p.jump_mean, self.h + COUNTS * p.jump_sd**2)

    def observe(self, y):
        """The log density of today's return and the posterior; then moves to tomorrow."""
        p, (weights, means, variances) = self.p, self.law()
        terms = weights * norm.pdf(y, means, np.sqrt(variances))
        posterior, e = terms / terms.sum(axis=0), y - (weights * means).sum(axis=0)
        if self.has_regimes:
            self.weights = np.array([[1 - p.p12, p.p21], [p.p12, 1 - p.p21]]) @ posterior
            if hasattr(p, "omega"):
                first = p.omega + (p.alpha + p.gamma * (e < 0)) * e**2 + p.beta * self.h[0]
                second = p.omega2 + (p.alpha2 + p.gamma2 * (e < 0)) * e**2 + p.beta2 * self.h[1]
                self.h = np.array([first, second])
        elif hasattr(p, "rho"):
            self.h = p.omega + (p.alpha + p.gamma * (e < 0)) * e**2 + p.beta * self.h
            surprise = (COUNTS * posterior).sum(axis=0) - self.intensity
            self.intensity = p.a + p.rho * self.intensity + p.g * surprise
        return np.log(terms.sum(axis=0)), posterior

    def simulate(self, normals):
        """Returns by path and day."""
        returns = []
        for shock, chooser in normals.transpose(1, 2, 0):
            weights, means, variances = self.law()
            chosen = (chooser % 1 > weights.cumsum(axis=0)[:-1]).sum(axis=0)
            returns.append(np.choose(chosen, means + np.sqrt(variances) * shock))
            self.observe(returns[-1])
        return np.column_stack(returns)
