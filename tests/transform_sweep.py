"""Random models on which the transform's reported error is held against its true one.

The tests run a few, and `python -m tests.transform_sweep 1000` that many.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np

import pymodels as pm

MARKET = pm.Market(100)


def draw(seed):
    """Persistence up to 0.999, a daily volatility from 0.1% to 10%, and three expiries of 1 to 1,000 days."""
    rng = np.random.default_rng(seed)
    name = str(rng.choice(["garch", "gjr", "ngarch", "egarch", "aparch", "heston-nandi"]))
    law = str(rng.choice(["normal", "normal", "t", "skew-t", "ged", "empirical"]))
    mean = name if name == "heston-nandi" else str(rng.choice(["duan", "duan", "constant"]))
    persistence, level = 1 - 10 ** rng.uniform(-3, -0.7), 10 ** rng.uniform(-6, -2)
    news, share, slack = rng.uniform(0.01, 0.2), rng.uniform(0.1, 0.95), 1 - persistence
    omega, beta, delta = level * slack, persistence - news, rng.uniform(0.7, 2)
    params = {
        "garch": {"omega": omega, "alpha": news, "beta": beta},
        "gjr": {"omega": omega, "alpha": news * (1 - share), "gamma": 2 * news * share, "beta": beta},
        "ngarch": {
            "omega": omega,
            "alpha": news / (1 + 6 * share),
            "beta": beta,
            "theta": (6 * share) ** 0.5,
        },
        "egarch": {"omega": np.log(level), "phi": persistence, "theta": -0.15 * share, "gamma": news},
        "aparch": {
            "omega": level ** (delta / 2) * slack,
            "alpha": news / 2,
            "gamma": share,
            "beta": beta,
            "delta": delta,
        },
        "heston-nandi": {
            "omega": omega * (1 - share),
            "alpha": omega * share,
            "beta": beta,
            "gamma": (news / (omega * share)) ** 0.5,
        },
    }[name]
    params |= {
        "duan": {"lam": rng.uniform(0, 0.08)},
        "constant": {"mu": rng.uniform(0, 0.05) * level**0.5},
        "heston-nandi": {"lam": rng.uniform(0, 2)},
    }[mean]
    params |= {
        "t": {"nu": rng.uniform(3.5, 12)},
        "skew-t": {"nu": rng.uniform(3.5, 12), "skew": -rng.uniform(0, 0.3)},
        "ged": {"nu": rng.uniform(1, 1.8)},
    }.get(law, {})
    process = pm.get_model(name, mean=mean, shocks=law).specify(
        params,
        variance=level * np.exp(rng.uniform(-1, 1.5)),
        residuals=rng.standard_t(6, 1200) if law == "empirical" else None,
    )
    days = np.round(10 ** rng.uniform(0, 3, (3, 1)))
    reach = np.minimum(5 * np.sqrt(process.variance * days), 1)
    return process, pm.Option("put", 100 * np.exp(np.linspace(-1, 1, 21) * reach), days=days)


class Outcome(NamedTuple):
    is_met: bool
    #: The true error of each price over the reported one.
    ratios: np.ndarray
    is_monotone: bool
    is_convex: bool


def outcome(seed):
    """The truth is the closed form where there is one, and else the transform at a hundredth of the error."""
    process, puts = draw(seed)
    is_exact = (process.model.name, process.model.shocks) == ("heston-nandi", "normal")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.PymodelsWarning)
        found = pm.price(process, puts, MARKET, pm.Fourier(1e-3))
        try:
            truth = pm.price(process, puts, MARKET, pm.ClosedForm() if is_exact else pm.Fourier(1e-5))
        except pm.NumericalError:
            truth = pm.price(process, puts, MARKET, pm.Fourier(1e-5))
    value, error, steps = found.value, found.stderr, np.diff(puts.strike)
    room = (error[:, 1:] + error[:, :-1]) / steps
    slopes = np.diff(value) / steps
    return Outcome(
        not found.notes,
        np.abs(value - truth.value) / (error + 1e-11),
        bool((slopes >= -room).all()),
        bool((np.diff(slopes) >= -(room[:, 1:] + room[:, :-1])).all()),
    )


if __name__ == "__main__":
    outcomes = [outcome(seed) for seed in range(int(sys.argv[1]))]
    ratios = np.array([one.ratios for one in outcomes])
    print(f"within the reported error: {np.mean(ratios <= 1):.2%} of {ratios.size} prices")
    print(f"true over reported error: median {np.median(ratios):.2f}, at most {ratios.max():.1f}")
    for field in ("is_met", "is_monotone", "is_convex"):
        print(f"not {field[3:]}: {[seed for seed, one in enumerate(outcomes) if not getattr(one, field)]}")
    print(f"with a price outside: {np.flatnonzero(ratios.max(axis=(1, 2)) > 1).tolist()}")
