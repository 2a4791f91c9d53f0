"""Every bundled model as a plain NumPy loop, written from its equations alone."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd

import pymodels as pm

MEAN_ABS = math.sqrt(2 / math.pi)
EGARCH = {"omega": -9.1, "phi": 0.96, "theta": -0.1, "gamma": 0.14}
HAR = {"omega": -0.8, "beta_d": 0.35, "beta_w": 0.35, "beta_m": 0.22, "sigma": 0.5}
REALIZED = {"xi": -0.6, "phi": 0.98, "tau1": -0.1, "tau2": 0.08, "sigma": 0.45}
#: Name, options and the recursion's parameters.
CASES = {
    "constant": ("constant", {}, {"variance": 1.1e-4}),
    "garch": ("garch", {}, {"omega": 2e-6, "alpha": 0.08, "beta": 0.9}),
    "garch-2-2": (
        "garch",
        {"p": 2, "q": 2},
        {"omega": 4e-6, "alpha": 0.05, "alpha2": 0.08, "beta": 0.5, "beta2": 0.33},
    ),
    "arch-1": ("garch", {"q": 0}, {"omega": 7e-5, "alpha": 0.3}),
    "gjr": ("gjr", {}, {"omega": 2e-6, "alpha": 0.03, "gamma": 0.11, "beta": 0.89}),
    "ewma": ("ewma", {}, {"decay": 0.94}),
    "tgarch": ("tgarch", {}, {"omega": 3e-4, "alpha": 0.02, "gamma": 0.13, "beta": 0.9}),
    "ngarch": ("ngarch", {}, {"omega": 2e-6, "alpha": 0.07, "beta": 0.87, "theta": 0.7}),
    "aparch": ("aparch", {}, {"omega": 4e-5, "alpha": 0.08, "gamma": 0.5, "beta": 0.9, "delta": 1.4}),
    "heston-nandi": ("heston-nandi", {}, {"omega": 1e-6, "alpha": 4e-6, "beta": 0.8, "gamma": 190.0}),
    "egarch": ("egarch", {}, EGARCH),
    "fiegarch": ("fiegarch", {"truncation": 40}, {**EGARCH, "phi": 0.5, "d": 0.45}),
    "figarch": ("figarch", {"truncation": 40}, {"omega": 6e-6, "phi": 0.2, "d": 0.45, "beta": 0.5}),
    "arfima": ("arfima", {}, {"d": 0.4, "theta": -0.15, "sigma": 0.5, "mu": -9.4}),
    "arfimax": (
        "arfimax",
        {},
        {"d": 0.4, "theta": -0.15, "sigma": 0.5, "mu0": -9.5, "mu1": 3.0, "mu2": 12.0},
    ),
    "har": ("har", {}, HAR),
    "har-leverage": (
        "har",
        {"leverage": True},
        {**HAR, "gamma_d": -0.1, "gamma_w": -0.2, "gamma_m": -0.3},
    ),
    "realized-garch": ("realized-garch", {}, {"omega": -0.1, "beta": 0.6, "gamma": 0.37, **REALIZED}),
    "realized-garch-2-2": (
        "realized-garch",
        {"p": 2, "q": 2},
        {"omega": -0.1, "beta": 0.5, "beta2": 0.15, "gamma": 0.42, "gamma2": -0.1, **REALIZED},
    ),
}
MEANS = {
    "duan": {"lam": 0.06},
    "risk-neutral": {},
    "ar1": {"mu": 3e-4, "rho": 0.12},
    "constant": {"mu": 4e-4},
    "zero": {},
    "heston-nandi": {"lam": 3.0},
}


def case(key, mean=None, shocks=None, **changes):
    """The model and all its parameters."""
    name, options, params = CASES[key]
    model = pm.get_model(name, mean=mean, shocks=shocks, **options)
    return model, {**params, **MEANS[model.mean], **changes}


def process(key, mean=None, shocks=None, variance=1.2e-4, **changes):
    model, params = case(key, mean, shocks, **changes)
    return model.specify(params, variance=variance)


def history(process, days, seed=0):
    """Simulated under P, as `pm.read_history` would return it."""
    paths = pm.simulate(process, pm.Market(100), days, 1, measure="P", seed=seed)
    observed = {name: np.append(np.nan, values[0]) for name, values in paths.observed.items()}
    return pd.DataFrame(
        {"close": paths.prices[0], **observed}, pd.bdate_range("1990-01-01", periods=days + 1)
    )


def fractional(d, count):
    return np.cumprod([1.0, *((k - 1 - d) / k for k in range(1, count))])


class Loop:
    """Starts after a steady past at variance `h`, and takes observed or simulated days."""

    def __init__(self, model, params, h, carry=0.0):
        self.name, self.mean, self.carry = model.name, model.mean, carry
        self.p = SimpleNamespace(**params, **model.options)
        self.h, self.steady, self.y = h, h, 0.0
        self.past = {}
        self.level = params.get("mu", params.get("mu0"))
        if self.name == "arfimax":
            # The mean of an up and a down day, at the median variance.
            median = h * math.exp(-(self.p.sigma**2) / 2)
            up, down = (math.sqrt(median) + side * self.expected_return(median, 0.0) for side in (1, -1))
            self.level += (self.p.mu1 * up + (self.p.mu1 + self.p.mu2) * down) / 2

    def expected_return(self, h, carry=None):
        p, carry = self.p, self.carry if carry is None else carry
        return {
            "duan": lambda: carry + p.lam * np.sqrt(h) - h / 2,
            "risk-neutral": lambda: carry - h / 2,
            "ar1": lambda: p.mu + p.rho * self.y - h / 2,
            "constant": lambda: p.mu,
            "zero": lambda: 0.0,
            "heston-nandi": lambda: carry + p.lam * h,
        }[self.mean]()

    def lagged(self, key, x, weights, before):
        """weights[0] x + weights[1] (yesterday's x) + ..."""
        seen = self.past.setdefault(key, [])
        seen.append(x)
        return sum(w * value for w, value in zip(weights, reversed(seen), strict=False)) + before * sum(
            weights[len(seen) :]
        )

    def listed(self, name):
        return [value for key, value in vars(self.p).items() if key.rstrip("0123456789") == name]

    def day(self, measure, normal, second=0.0):
        """Returns the day's log return, variance and realized variance."""
        draws_variance = self.name.startswith(("arfima", "har"))
        h = self.h * np.exp(self.p.sigma * second - self.p.sigma**2 / 2) if draws_variance else self.h
        mean = self.expected_return(h)
        y = (mean if measure == "P" else self.carry - h / 2) + np.sqrt(h) * normal
        z, p, rv = (y - mean) / np.sqrt(h), self.p, h
        if self.name == "realized-garch":
            rv = np.exp(p.xi + p.phi * np.log(h) + p.tau1 * z + p.tau2 * (z * z - 1) + p.sigma * second)
        self.h, self.y = self.following(h, z, y, rv, second), y
        return y, h, rv

    def following(self, h, z, y, rv, second):
        p, e, v = self.p, np.sqrt(h) * z, self.steady
        match self.name:
            case "constant":
                return p.variance + 0 * h
            case "garch":
                shocks = self.lagged("e", e * e, self.listed("alpha"), v)
                return p.omega + shocks + self.lagged("h", h, self.listed("beta"), v)
            case "gjr":
                return p.omega + (p.alpha + p.gamma * (e < 0)) * e * e + p.beta * h
            case "ewma":
                return p.decay * h + (1 - p.decay) * e * e
            case "tgarch":
                return (p.omega + p.alpha * abs(e) + p.gamma * np.maximum(-e, 0) + p.beta * np.sqrt(h)) ** 2
            case "ngarch":
                return p.omega + p.beta * h + p.alpha * h * (z - p.theta) ** 2
            case "aparch":
                news = (abs(e) - p.gamma * e) ** p.delta
                return (p.omega + p.alpha * news + p.beta * h ** (p.delta / 2)) ** (2 / p.delta)
            case "heston-nandi":
                return p.omega + p.beta * h + p.alpha * (z - p.gamma * np.sqrt(h)) ** 2
            case "egarch" | "fiegarch":
                weights = -np.convolve([1, -p.phi], fractional(getattr(p, "d", 0), 1001))[1:]
                kept = weights[: getattr(p, "truncation", 1)]
                memory = self.lagged("h", np.log(h) - p.omega, kept, np.log(v) - p.omega)
                return np.exp(p.omega + memory + p.theta * z + p.gamma * (abs(z) - MEAN_ABS))
            case "figarch":
                top = np.convolve([1, -p.phi], fractional(p.d, p.truncation + 1))
                weights = -np.convolve(top, p.beta ** np.arange(p.truncation + 1))[1 : p.truncation + 1]
                return p.omega / (1 - p.beta) + self.lagged("e", e * e, weights, v)
            case "arfima" | "arfimax":
                return self.arfima(h, y)
            case "har":
                weights = np.repeat([p.beta_d + p.beta_w / 5, p.beta_w / 5, 0], [1, 4, 17]) + p.beta_m / 22
                mean = p.omega + self.lagged("h", np.log(h), weights, np.log(v) - p.sigma**2 / 2)
                for span, name in zip((1, 5, 22), ("gamma_d", "gamma_w", "gamma_m"), strict=True):
                    mean = mean + getattr(p, name, 0) * np.minimum(
                        self.lagged(name, z, [1 / span] * span, 0), 0
                    )
                return np.exp(mean + p.sigma**2 / 2)
        own = self.lagged("h", np.log(h), self.listed("beta"), np.log(v))
        return np.exp(
            p.omega + own + self.lagged("rv", np.log(rv), self.listed("gamma"), p.xi + p.phi * np.log(v))
        )

    def arfima(self, h, y):
        """(1 - L)^d x = u + theta u_prev, with x and u zero before the first day."""
        p, seen = self.p, self.past.setdefault("x", [])
        seen.append(np.log(h) - self.level)
        weights = fractional(p.d, len(seen) + 1)
        differenced = sum(w * x for w, x in zip(weights, reversed(seen), strict=False))
        self.past["u"] = differenced - p.theta * self.past.get("u", 0.0)
        if self.name == "arfimax":
            self.level = p.mu0 + (p.mu1 + p.mu2 * (y < 0)) * abs(y)
        memory = -sum(w * x for w, x in zip(weights[1:], reversed(seen), strict=True))
        return np.exp(self.level + memory + p.theta * self.past["u"] + p.sigma**2 / 2)

    def run(self, measure, normals):
        """Returns, variances and RV, each (paths, days), from normals (paths, days, shocks)."""
        days = [
            np.broadcast_arrays(*self.day(measure, *normals[:, day].T)) for day in range(normals.shape[1])
        ]
        return np.array(days).transpose(1, 2, 0)
