"""The numbers in the tables that non-normal shocks are read from; `compiler.quantiles` reads them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.laws import compile_density, compile_risk_price
from pymodels.compiler.layouts import Measure
from pymodels.compiler.parts import Parts
from pymodels.compiler.quantiles import CELLS, PIVOT, RISK_CELLS, RISK_PRICE_LIMIT, TAIL_SCORE, VOL_CELLS
from pymodels.concurrency import cached_property
from pymodels.errors import DeclarationError, warn
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.quantile_tables import column_tables, moving_tables

_SCORES = np.linspace(-TAIL_SCORE, TAIL_SCORE, CELLS + 1)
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


class Quantiles:
    """The numbers behind the two tables, for one law with one set of parameters."""

    def __init__(self, shocks: Floats) -> None:
        self.shocks = shocks

    @classmethod
    def of_law(cls, parts: Parts, values: Sequence[float]) -> "Quantiles":
        from scipy.special import ndtr

        z, weights = quadrature(parts, values)
        mass = (weights[1:] + weights[:-1]) / 2
        if not abs(mass.sum() - 1) < 1e-3:
            raise DeclarationError(
                f"the density of {parts.shocks.name!r} integrates to {mass.sum():.4g}, not 1; "
                "check log_density"
            )
        mass /= mass.sum()
        # Each tail is summed from its own end, where it is exact.
        lower = np.interp(ndtr(_SCORES), np.cumsum(mass), z[1:])
        upper = np.interp(ndtr(-_SCORES), np.cumsum(mass[::-1]), z[-2::-1])
        return cls(np.where(_SCORES < 0, lower, upper))

    @classmethod
    def of_sample(cls, residuals: Floats) -> "Quantiles":
        """Each residual with equal probability, centred and scaled to unit variance."""
        from scipy.special import ndtr

        ordered = np.sort(residuals)
        values = ordered[(ndtr(_SCORES) * len(ordered)).astype(int)]
        weights = normal_weights(np.zeros(1))[0]
        values = values - weights @ values
        return cls(values / np.sqrt(weights @ values**2))

    @cached_property
    def _growth(self) -> tuple[Floats, Floats]:
        ratio = np.arange(1, VOL_CELLS) / VOL_CELLS
        vols = PIVOT * ratio / (1 - ratio)
        return vols, np.exp(np.outer(self.shocks - self.shocks[-1], vols))

    def _moments(self, shifts: Floats) -> Floats:
        """ln E[exp(vol G(z* - shift))] / vol, a row a shift, from no volatility to an infinite one."""
        vols, growth = self._growth
        weights, top = normal_weights(shifts), self.shocks[-1]
        # A calibration asks for one row at each trial, and BLAS's idle threads would spin against ours.
        sums = np.einsum("ij,jk->ik", weights, growth) if len(shifts) == 1 else weights @ growth
        inner = np.log(sums) / vols + top
        return np.column_stack([weights @ self.shocks, inner, np.full(len(shifts), top)]).ravel()

    @cached_property
    def _all_moments(self) -> Floats:
        return self._moments(np.linspace(-RISK_PRICE_LIMIT, RISK_PRICE_LIMIT, RISK_CELLS + 1))

    def moments(self, shift: float | None) -> Floats:
        """The second table, for a constant shift or for one that varies."""
        return self._all_moments if shift is None else self._moments(np.array([shift]))


def normal_weights(shifts: Floats) -> Floats:
    """For each shift, the probability that `z* - shift` is nearest to each score of the table."""
    from scipy.special import ndtr

    edges = np.concatenate([[-np.inf], (_SCORES[1:] + _SCORES[:-1]) / 2, [np.inf]])
    return np.asarray(np.maximum(np.diff(ndtr(edges + shifts[:, None]), axis=1), 1e-300))


@lru_cache(maxsize=4)
def _quantiles(parts: Parts, law_values: tuple[float, ...], residuals: bytes) -> Quantiles:
    if parts.shocks.resamples:
        return Quantiles.of_sample(np.frombuffer(residuals))
    return Quantiles.of_law(parts, law_values)


@lru_cache(maxsize=16)
def _moments(quantiles: Quantiles, shift: float) -> Floats:
    return quantiles.moments(shift)


def tables(dynamics: Dynamics, measure: Measure, carry: float) -> list[Floats]:
    """The shock's, then those of the observed columns."""
    return _shock_tables(dynamics, measure, carry) + column_tables(dynamics.parts, dynamics.values)


def _shock_tables(dynamics: Dynamics, measure: Measure, carry: float) -> list[Floats]:
    programs, values = dynamics.programs, dynamics.values
    if dynamics.parts.law_states:
        return moving_tables(dynamics.parts, values, measure)
    if not dynamics.parts.is_tabulated:
        return []
    law_values = _law_values(dynamics.parts, values)
    quantiles = _quantiles(
        programs.parts, law_values, b"" if dynamics.residuals is None else dynamics.residuals.tobytes()
    )
    if measure == "P":
        return [quantiles.shocks]
    if dynamics.parts.is_mixture:
        return [quantiles.shocks, _moments(quantiles, 0.0)]
    if programs.risk_price_varies:
        return [quantiles.shocks, quantiles.moments(None)]
    today = [np.array([x]) for x in (dynamics.variance, carry, 0.0)]
    risk_price = compile_risk_price(programs.parts).evaluate(values, [], today)[0, 0]
    return [quantiles.shocks, _moments(quantiles, float(risk_price / dynamics.volatility_scale))]
