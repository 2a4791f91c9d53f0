"""Tests of quantile forecasts by their breaches, and the loss of variance forecasts."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, xlogy

from pymodels.arguments import Flags, Floats


def _loglik(hits: float, count: float, chance: float | None = None) -> float:
    """Of that many hits in `count` trials; by default at the chance that fits them best."""
    chance = hits / max(count, 1) if chance is None else chance
    return float(xlogy(hits, chance) + xlogy(count - hits, 1 - chance))


def breaches(returns: Any, quantiles: Any, level: float) -> Flags:
    """A level above a half is of the upper tail."""
    return np.asarray(returns > quantiles if level > 0.5 else returns < quantiles)


def breach_tests(is_breach: Flags, level: float) -> dict[str, float]:
    """Kupiec's likelihood ratio for the rate and Christoffersen's for independence, with p-values."""
    hits, days = int(is_breach.sum()), len(is_breach)
    rate = max(2 * (_loglik(hits, days) - _loglik(hits, days, level)), 0.0)
    yesterday, today = is_breach[:-1], is_breach[1:]
    apart = sum(_loglik(group.sum(), len(group)) for group in (today[yesterday], today[~yesterday]))
    independence = max(2 * (apart - _loglik(today.sum(), len(today))), 0.0)
    return {
        "days": days,
        "breaches": hits,
        "expected": level * days,
        "kupiec": rate,
        "kupiec_p": float(chdtrc(1, rate)),
        "christoffersen": independence,
        "christoffersen_p": float(chdtrc(1, independence)),
        "joint_p": float(chdtrc(2, rate + independence)),
    }


def qlike(variances: Floats, squares: Floats) -> float:
    """The mean of ln h + y^2 / h, a form that allows days without a move. Lower is better."""
    return float(np.mean(np.log(variances) + squares / variances))
