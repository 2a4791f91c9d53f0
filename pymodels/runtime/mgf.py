"""A model's declared `log_mgf`, which is trusted only where it agrees with the recursion."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.compiler.parts import with_states
from pymodels.data.timeline import Step
from pymodels.declare.base import Complex, VolatilityModel
from pymodels.declare.mistakes import blaming
from pymodels.errors import DeclarationError, NumericalError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, record
from pymodels.runtime.transition import next_variances

#: Enough for today's state to pass through the recursion twice.
_DAYS = 3
_NODES = 10
#: On a characteristic function whose modulus is about a half. The quadrature is good to 1e-9.
_TOLERANCE = 1e-6
_SCRAMBLES = 32
_PART_DAY_NODES = 64


def log_mgf(dynamics: Dynamics, u: Any, days: int) -> Any:
    """ln E[(S / F)^u] under Q as the model declares it, or None."""
    if special := [(day, step) for day, step in dynamics.special if day <= days]:
        return _with_steps(replace(dynamics, special=()), special, np.asarray(u, dtype=complex), days)
    model = with_states(dynamics.parts.bind(dynamics.values), dynamics.state.named)
    with blaming(model.name), np.errstate(all="ignore"):
        return model.log_mgf(np.asarray(u, dtype=complex), days, dynamics.variance)


def has_steps(dynamics: Dynamics) -> bool:
    """Whether the declared formula can be taken through the special steps of these dynamics."""
    structure = dynamics.programs.structure
    if structure.is_constant and not structure.branches:
        return True
    return all(
        day == 1 and not step.event and structure.is_markov_in_variance for day, step in dynamics.special
    )


def _with_steps(whole: Dynamics, special: Sequence[tuple[int, Step]], u: Complex, days: int) -> Any:
    """For a constant variance, or else for a first step that is a part of a day."""
    if whole.programs.structure.is_constant:
        first, second = np.diff([0, *(-8 * log_mgf(whole, [0.5], count)[0].real for count in (1, 2))])
        added = sum((step.share - 1) * (second if day > 1 else first) + step.event for day, step in special)
        return log_mgf(whole, u, days) + added * u * (u - 1) / 2
    variance = whole.variance * special[0][1].share
    today = variance * u * (u - 1) / 2
    if days == 1:
        return today
    # By quadrature over the rest of the first day, with the declared formula from each of its outcomes.
    normals, weights = np.polynomial.hermite_e.hermegauss(_PART_DAY_NODES)
    (following,) = next_variances(whole, "Q", 0.0, np.array([whole.variance]), normals)
    later = np.array([log_mgf(whole.with_variance(float(h)), u, days - 1) for h in following])
    # Far out in u the nodes no longer resolve the shock, and the true terms have died away.
    terms = later + np.multiply.outer(np.sqrt(variance) * normals - variance / 2, u)
    top = terms.real.max(axis=0)
    with np.errstate(all="ignore"):
        found = top + np.log(np.tensordot(weights / weights.sum(), np.exp(terms - top), 1))
    return np.where(today.real < -_PART_DAY_NODES / 2, -np.inf, found)


def declares_mgf(dynamics: Dynamics) -> bool:
    """Whether there is a `log_mgf` for this shock law and premium, right or wrong."""
    if dynamics.parts.recursion.log_mgf is VolatilityModel.log_mgf:
        return False
    if dynamics.parts.is_tabulated or dynamics.variance_premium != 0:
        return False
    try:
        return log_mgf(dynamics, [0.5], 1) is not None
    except DeclarationError:
        return True


@lru_cache(maxsize=64)
def mgf_fault(dynamics: Dynamics, carry: float) -> str | None:
    """Why the declared `log_mgf` does not describe these dynamics; None if it does."""
    u = 0.5 + 0.7j / np.sqrt(dynamics.variance)
    try:
        declared = np.exp([np.ravel(log_mgf(dynamics, [u], days))[0] for days in range(1, _DAYS + 1)])
        found, error = _by_recursion(dynamics, carry, u)
    except (DeclarationError, NumericalError) as failure:
        return str(failure)
    gaps = np.abs(declared - found)
    for day in np.flatnonzero(~(gaps < _TOLERANCE + 6 * error)):
        return (
            f"with the mean {dynamics.parts.mean.name!r}, the log_mgf of {dynamics.name} does not describe "
            f"its recursion: it is off by {gaps[day] / abs(found[day]):.2g} on day {day + 1}"
        )
    return None


@cache
def _every_path() -> tuple[Floats, Floats]:
    """Gauss-Hermite normals by day and path, and each path's weight."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    normals, shares = (np.array(np.meshgrid(*[x] * _DAYS)).reshape(_DAYS, -1) for x in (nodes, weights))
    return normals, shares.prod(axis=0) / weights.sum() ** _DAYS


def _by_recursion(dynamics: Dynamics, carry: float, u: complex) -> tuple[Complex, Floats]:
    """E[(S / F)^u] after each of the first days, and its error."""
    channel, days = [dynamics.programs.channels.log_price], range(1, _DAYS + 1)
    draws = Draws(2 * _engine.SOBOL_UNIT, scheme="daily", threads=1)
    if dynamics.programs.structure.draws > 1:
        powers = np.exp(u * record(dynamics, "Q", carry, draws, channel, days)[0])
        means = powers.reshape(_DAYS, _SCRAMBLES, -1).mean(axis=2)
        return means.mean(axis=1), means.std(axis=1, ddof=1) / np.sqrt(_SCRAMBLES)
    normals, weights = _every_path()
    draws = replace(draws, paths=len(weights), scheme="pseudo", given=normals.ravel())
    powers = np.exp(u * record(dynamics, "Q", carry, draws, channel, days)[0])
    return (powers * weights).sum(axis=1), np.zeros(_DAYS)
