"""European prices from a model's moment generating function."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.compiler.identity import verify
from pymodels.errors import NumericalError, call
from pymodels.pricing.batch import Batch, equal_rows, unexpired
from pymodels.pricing.black import black_value
from pymodels.pricing.methods.base import (
    Method,
    Scenario,
    Sensitivities,
)
from pymodels.pricing.methods.european import EuropeanPricer
from pymodels.pricing.methods.fourier import Fourier, FourierPricer
from pymodels.pricing.runs import runs
from pymodels.runtime.dynamics import Dynamics, Flat
from pymodels.runtime.mgf import declares_mgf, has_steps, log_mgf, mgf_fault
from pymodels.runtime.stationarity import persistence

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MOST_PANELS = 4096
#: Relative to the forward.
_ACCURACY = 1e-13
#: Below this share of the forward, a time value is found on a contour of its own.
_FAR = 1e-11
#: The distances of those contours from the poles at 0 and 1, over the root of the variance.
_CONTOURS = 0.5 * 1.1 ** np.arange(52)


def has_closed_form(dynamics: Dynamics, carry: float = 0.0) -> bool:
    if isinstance(dynamics, Flat) or not declares_mgf(dynamics):
        return declares_mgf(dynamics)
    # `log_mgf` is the one method that runs for every price.
    verify(dynamics.parts)
    return mgf_fault(dynamics, carry) is None


@dataclass(frozen=True)
class ClosedForm(Method):
    """For European calls and puts under a model that declares `log_mgf`, with normal shocks.

    It is Black's price at a matched variance, plus Lewis's Fourier integral of the difference. It is the
    default where it applies, as under Heston-Nandi and constant volatility.

    Examples:
        >>> import pymodels as pm
        >>> process, put = pm.constant_volatility(0.2), pm.Option("put", 100, years=1)
        >>> round(pm.price(process, put, pm.Market(100, 0.05), pm.ClosedForm()).value, 4)
        5.5735
    """


class ClosedFormPricer(EuropeanPricer[ClosedForm]):
    bump, spot_step = 1e-3, 0.02

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if not batch.terms.is_vanilla:
            return f"{call('pm.ClosedForm')} prices European calls and puts only; leave the method out"
        if not declares_mgf(dynamics):
            return f"{dynamics.parts} has no closed form as it stands; leave the method out"
        if not dynamics.programs.structure.is_constant and batch.has_events:
            return f"{dynamics.parts} has no closed form across a scheduled event; leave the method out"
        if not dynamics.programs.structure.is_markov_in_variance and not _has_steps(dynamics, batch):
            return f"{dynamics.parts} has no closed form for a part of a day; leave the method out"
        if not has_closed_form(dynamics, batch.carry):
            return f"{mgf_fault(dynamics, batch.carry)}, so there is no closed form; leave the method out"
        return super().obstacle(dynamics, batch)

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        for found in super().evaluate(scenarios, orders):
            yield found if _has_steps(*scenarios[0]) else replace(found, method=Fourier())

    def estimates(self, scenarios: Sequence[Scenario], orders: int) -> Floats:
        if _has_steps(*scenarios[0]):
            return super().estimates(scenarios, orders)
        return FourierPricer(Fourier()).estimates(scenarios, orders)

    def rows(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[Ints, Floats]]:
        for positions, own, line, group in runs(dynamics, batch):
            if isinstance(dynamics, Flat):
                variances = np.append(own.variance, np.full(line.count - 1, own.params["variance"]))
                totals = np.cumsum(variances * line.shares + line.event_variances)[group.steps - 1]
                yield positions, black_value(group, np.sqrt(totals))[None]
                continue
            for at in equal_rows(group.days):
                yield positions[at], _expiry(own, group[at], int(group.days[at[0]]))[None]


def _has_steps(dynamics: Dynamics, batch: Batch) -> bool:
    """A declared formula ends at a close, so the transform takes over a life that ends within a later day."""
    if isinstance(dynamics, Flat) or not batch.is_dated:
        return True
    live = unexpired(dynamics, batch)[1]
    return not len(live) or all(has_steps(run.dynamics) for run in runs(dynamics, live))


def _expiry(dynamics: Dynamics, batch: Batch, days: int) -> Floats:
    variance = -8 * float(log_mgf(dynamics, [0.5], days)[0].real)
    if not 0 < variance < 1e3:
        raise NumericalError(
            f"the variance of {dynamics.name} explodes under Q within {days} days (persistence "
            f"{persistence(dynamics, 'Q'):.4g}); lower the risk price or shorten the horizon"
        )
    scale = variance**-0.5

    def gap(u: Floats) -> Any:
        return np.exp(log_mgf(dynamics, 0.5 + 1j * u, days)) - np.exp(-variance * (u * u + 0.25) / 2)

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
        raise NumericalError(
            f"the closed form of {dynamics.name} does not settle here; use {call('pm.MonteCarlo()')}"
        )
    for part in np.array_split(near, 1 + len(near) * len(u) // 2**21):
        integral = (np.exp(1j * np.outer(log_moneyness[part], u)) * weighted).real.sum(axis=1)
        value[part] -= (batch.discount * np.sqrt(batch.forward * batch.strike))[part] * integral / np.pi
    floor, unit = np.maximum(batch.parity, 0), batch.discount * batch.forward
    for side in (-1.0, 1.0):
        far = np.flatnonzero((value - floor < _FAR * unit) & (side * log_moneyness < 0) & (floor == 0))
        if far.size:
            tails = _far_values(dynamics, days, -log_moneyness[far], 0.5 + side * (0.5 + scale * _CONTOURS))
            value[far] = np.where(np.isnan(tails), value[far], unit[far] * tails)
    return np.maximum(value, floor)


def _far_values(dynamics: Dynamics, days: int, log_strikes: Floats, contours: Floats) -> Floats:
    """Of options out of the money on a forward of 1, each on the contour where its integrand is smallest.

    There nothing cancels, so a value keeps its digits however small it is. NaN where none serves.
    """
    logs = log_mgf(dynamics, contours, days)
    slopes = np.diff(logs.real) / np.abs(np.diff(contours))
    # Past the last moment that exists, the formula turns complex or stops being convex.
    exists = np.logical_and.accumulate((np.abs(logs.imag[2:]) < 1e-9) & (np.diff(slopes) > 0))
    values, count = np.full(len(log_strikes), np.nan), int(exists.sum()) - 1
    if count < 1:
        return values
    heights = (logs.real - np.log(contours * (contours - 1)))[:count] - np.outer(
        log_strikes, contours[:count]
    )
    best = heights.argmin(axis=1)
    for nodes in (96, 2048):
        pending = np.flatnonzero(np.isnan(values))
        if not pending.size:
            break
        used, row = np.unique(best[pending], return_inverse=True)
        # The midpoint rule's error falls with the distance to the nearest singularity, over the step.
        steps = np.abs(contours[used + 2] - contours[used]) / 5
        u = contours[used, None] + 1j * np.outer(steps, np.arange(nodes) + 0.5)
        terms = np.exp(log_mgf(dynamics, u.ravel(), days).reshape(u.shape) - logs[used, None]) / (u * (u - 1))
        for at, k in zip(pending, row, strict=True):
            total = (np.exp(-1j * log_strikes[at] * u[k].imag) * terms[k]).real.sum()
            if total > 1e6 * abs(terms[k, -1]) + 1e-8 * np.abs(terms[k]).sum():
                size = np.exp(logs[used[k]].real + (1 - contours[used[k]]) * log_strikes[at])
                values[at] = size * total * steps[k] / np.pi
    return values
