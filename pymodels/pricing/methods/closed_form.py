"""European prices from a model's moment generating function."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymodels.arguments import Floats
from pymodels.declare.mistakes import blaming
from pymodels.errors import NumericalError
from pymodels.pricing.batch import Batch, on_daily_clock
from pymodels.pricing.black import black_value
from pymodels.pricing.contracts import Option
from pymodels.pricing.methods.base import (
    Method,
    Valuation,
    at_expiry,
)
from pymodels.pricing.methods.european import EuropeanPricer
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.stationarity import persistence

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MOST_PANELS = 4096
#: Relative to the forward.
_ACCURACY = 1e-13


def _log_mgf(dynamics: Dynamics, u: Any, days: int) -> Any:
    model = dynamics.parts.bind(dynamics.values)
    with blaming(model.name), np.errstate(all="ignore"):
        return model.log_mgf(np.asarray(u, dtype=complex), days, dynamics.variance)


def has_closed_form(dynamics: Dynamics) -> bool:
    is_plain = not dynamics.parts.is_tabulated and dynamics.variance_premium == 0
    return is_plain and _log_mgf(dynamics, [0.5], 1) is not None


@dataclass(frozen=True)
class ClosedForm(Method):
    """For European options under models that declare `log_mgf`, with normal shocks and no premium.

    It is Black's price at a matched variance, plus Lewis's Fourier integral of the difference.
    """


class ClosedFormPricer(EuropeanPricer[ClosedForm]):
    bump, spot_step = 1e-3, 0.02

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if not isinstance(batch.contract, Option):
            return "pm.ClosedForm prices European calls and puts only; leave the method out"
        if not has_closed_form(dynamics):
            return f"{dynamics.parts} has no closed form as it stands; leave the method out"
        return super().obstacle(dynamics, batch)

    def value(self, dynamics: Dynamics, batch: Batch) -> Valuation:
        value = at_expiry(batch)
        for positions, daily, group in on_daily_clock(dynamics, batch):
            for days in np.unique(group.steps):
                value[positions[group.steps == days]] = _expiry(daily, group[group.steps == days], int(days))
        return Valuation(value, np.zeros(len(batch)))


def _expiry(dynamics: Dynamics, batch: Batch, days: int) -> Floats:
    variance = -8 * float(_log_mgf(dynamics, [0.5], days)[0].real)
    if not 0 < variance < 1e3:
        raise NumericalError(
            f"the variance of {dynamics.name} explodes under Q within {days} days (persistence "
            f"{persistence(dynamics, 'Q'):.4g}); lower the risk price or shorten the horizon"
        )
    scale = variance**-0.5

    def gap(u: Floats) -> Any:
        return np.exp(_log_mgf(dynamics, 0.5 + 1j * u, days)) - np.exp(-variance * (u * u + 0.25) / 2)

    value = black_value(batch, np.full(len(batch), variance**0.5))
    probes = scale * 1.25 ** np.arange(-8, 48)
    matters = ~(np.abs(gap(probes)) < _ACCURACY * np.maximum(probes, 1))
    if not matters.any():
        return value
    reach, log_moneyness = 1.25 * probes[matters][-1], np.log(batch.forward / batch.strike)
    # Further out than this the option has no time value, and the integrand only oscillates.
    near = np.flatnonzero(np.abs(log_moneyness) * scale < 60)
    width = min(scale, 6 / max(np.abs(log_moneyness[near]).max(initial=0), 1e-9))
    panels = min(int(np.ceil(reach / width)), _MOST_PANELS)
    u = (np.arange(panels)[:, None] + (_NODES + 1) / 2).ravel() * width
    weighted = gap(u) / (u * u + 0.25) * np.tile(_WEIGHTS, panels) * width / 2
    if not np.isfinite(weighted).all() or (
        panels == _MOST_PANELS and abs(weighted[-len(_NODES) :].sum()) > 1e-10
    ):
        raise NumericalError(f"the closed form of {dynamics.name} does not settle here; use pm.MonteCarlo()")
    for part in np.array_split(near, 1 + len(near) * len(u) // 2**21):
        integral = (np.exp(1j * np.outer(log_moneyness[part], u)) * weighted).real.sum(axis=1)
        value[part] -= (batch.discount * np.sqrt(batch.forward * batch.strike))[part] * integral / np.pi
    return np.maximum(value, np.maximum(batch.parity, 0))
