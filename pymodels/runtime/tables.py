"""The numbers in the tables that non-normal shocks are read from; `compiler.quantiles` reads them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.grids import Axis
from pymodels.compiler.laws import compile_density, compile_risk_price
from pymodels.compiler.layouts import Measure
from pymodels.compiler.parts import Parts
from pymodels.compiler.quantiles import CELLS, RISK_CELLS, RISK_PRICE_LIMIT, TAIL_SCORE, VOL_CELLS
from pymodels.errors import warn
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.quantile_tables import column_tables, log_moments, moving_tables, quantiles_of

_SCORE = Axis(-TAIL_SCORE, TAIL_SCORE, CELLS)
#: Far enough out for the tails of any law with a variance, and fine near the centre.
_GRID, _SPACING = np.linspace(-12, 12, 48_001, retstep=True)
#: How far a law's mass, mean and variance may be from 1, 0 and 1.
_MOMENT_TOLERANCE = 1e-3


def quadrature(parts: Parts, values: Sequence[float], thinning: int = 1) -> tuple[Floats, Floats]:
    """Shocks and their probabilities, under the law of a model with these parameters."""
    grid = _GRID[::thinning]
    z = 0.2 * np.sinh(grid)
    with np.errstate(over="ignore", under="ignore"):
        density = np.exp(compile_density(parts).evaluate(values, [], [z])[0])
    return z, density * 0.2 * np.cosh(grid) * (thinning * _SPACING)


def law_fault(parts: Parts, values: Sequence[float]) -> str | None:
    """Why the density is not that of a unit shock; None if it is."""
    # The coarse grid clears a smooth density at a tenth of the cost.
    for thinning in (12, 1):
        z, weights = quadrature(parts, values, thinning)
        squares = weights * z * z
        # A power tail, such as that of t with few degrees of freedom, goes on as a geometric series.
        beyond = sum(
            end * end / (inner - end) for end, inner in (squares[:2], squares[:-3:-1]) if inner > end
        )
        found = {"mass": weights.sum(), "mean": (weights * z).sum(), "variance": squares.sum() + beyond}
        faults = [
            f"the density of the shock law {parts.shocks.name!r} has {name} {value:.5g}, not {wanted:g}"
            for (name, value), wanted in zip(found.items(), (1, 0, 1), strict=True)
            if not abs(value - wanted) < _MOMENT_TOLERANCE
        ]
        if not faults:
            return None
    return faults[0]


def _law_values(parts: Parts, values: Sequence[float]) -> tuple[float, ...]:
    """With the parameters of the other parts at 0, so that a cache does not see them."""
    return tuple(value if slot.part == 2 else 0.0 for slot, value in zip(parts.slots, values, strict=True))


_cached_fault = lru_cache(maxsize=64)(law_fault)


def warn_of_law(parts: Parts, values: Sequence[float]) -> None:
    if fault := _cached_fault(parts, _law_values(parts, values)):
        warn(
            f"{fault}, so the variances and volatilities of {parts.recursion.name} are not those of its "
            "returns; shift and scale the law to mean 0 and variance 1 in log_density"
        )


@lru_cache(maxsize=4)
def _shocks(parts: Parts, law_values: tuple[float, ...], residuals: bytes) -> Floats:
    """Resampled residuals have equal chances, and are centred and scaled to unit variance."""
    from scipy.special import ndtr

    if not parts.shocks.resamples:
        return quantiles_of(
            parts.shocks.name,
            compile_density(parts),
            law_values,
            np.empty((1, 0)),
            _SCORE,
            len(_GRID),
            _GRID[-1],
        ).ravel()
    ordered, (weights,) = np.sort(np.frombuffer(residuals)), _cell_chances()
    values = ordered[(ndtr(_SCORE.nodes) * len(ordered)).astype(int)]
    values = values - weights @ values
    return np.asarray(values / np.sqrt(weights @ values**2))


def _cell_chances(shifts: Any = 0.0) -> Floats:
    """For each shift, the probability that a normal less that shift is nearest to each score of the table."""
    from scipy.special import ndtr

    edges = np.concatenate([[-np.inf], (_SCORE.nodes[1:] + _SCORE.nodes[:-1]) / 2, [np.inf]])
    return np.asarray(np.maximum(np.diff(ndtr(edges + np.reshape(shifts, (-1, 1)))), 1e-300))


@lru_cache(maxsize=16)
def _moments(law: tuple[Any, ...], shift: float | None) -> Floats:
    """For a constant shift, or for one that varies."""
    shifts = np.linspace(-RISK_PRICE_LIMIT, RISK_PRICE_LIMIT, RISK_CELLS + 1) if shift is None else shift
    return log_moments(_shocks(*law)[None], _cell_chances(shifts), np.linspace(0, 1, VOL_CELLS + 1))


def tables(dynamics: Dynamics, measure: Measure, carry: float) -> list[Floats]:
    """The shock's, then those of the observed columns."""
    return _shock_tables(dynamics, measure, carry) + column_tables(dynamics.parts, dynamics.values)


def _shock_tables(dynamics: Dynamics, measure: Measure, carry: float) -> list[Floats]:
    programs, values = dynamics.programs, dynamics.values
    if dynamics.parts.law_states:
        return moving_tables(dynamics.parts, values, measure)
    if not dynamics.parts.is_tabulated:
        return []
    law = (
        dynamics.parts,
        _law_values(dynamics.parts, values),
        b"" if dynamics.residuals is None else dynamics.residuals.tobytes(),
    )
    if measure == "P":
        return [_shocks(*law)]
    # A mixture moves its drift, and not the score of its shock.
    shift = 0.0 if dynamics.parts.is_mixture else None
    if shift is None and not programs.risk_price_varies:
        shift = risk_price_today(dynamics, carry)
    return [_shocks(*law), _moments(law, shift)]


def risk_price_today(dynamics: Dynamics, carry: float) -> float:
    """In standard deviations of the day under Q."""
    today = [np.array([x]) for x in (dynamics.variance, carry, 0.0)]
    found = compile_risk_price(dynamics.parts).evaluate(dynamics.values, [], today)
    return float(found[0, 0] / dynamics.volatility_scale)
