"""Non-normal shocks in simulation, by Duan's (1999) generalised LRNVR.

A shock is `G(z* - risk_price)`, with z* normal and `G = F^-1(Phi(.))` a table. A second table
holds the log moment of that very shock, which makes the discounted price a martingale.
"""

from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt

from pymodels import _engine
from pymodels.declare.advance import Move, Rule, ask
from pymodels.declare.base import ShockLaw, VolatilityModel
from pymodels.declare.functions import maximum, minimum, sqrt
from pymodels.declare.tape import flatten, leaf
from pymodels.declare.traced import Traced, leaf_kinds, lift
from pymodels.errors import DeclarationError

Floats = npt.NDArray[np.float64]

#: Shocks are capped at the quantiles of this normal score: 2.9e-7 in each tail.
TAIL_SCORE = 5.0
_CELLS = 4096
_SCORES = np.linspace(-TAIL_SCORE, TAIL_SCORE, _CELLS + 1)

#: The moment table is even in `vol / (vol + _PIVOT)`, which covers every volatility.
_PIVOT = 0.1
_VOL_CELLS = 256
#: A risk price that varies along the path is held within this, and tabulated too.
RISK_PRICE_LIMIT = 3.0
_RISK_CELLS = 192


def _lookup(table: int, position: Any) -> Any:
    return Traced("lookup", (lift(position),), number=table)


def shock(normal: Any) -> Any:
    """The traced G."""
    cells_per_unit = _CELLS / (2 * TAIL_SCORE)
    return _lookup(0, cells_per_unit * normal + _CELLS / 2)


def risk_price_varies(risk_price: Any) -> bool:
    return bool(leaf_kinds(risk_price) - {"parameter"})


def risk_neutral(normal: Any, carry: Any, previous: Any, scale: Any = None) -> Rule:
    scale = 1.0 if scale is None else scale

    def rule(model: VolatilityModel, h: Any) -> Move:
        risk_price = ask(model.mean, "risk_price", h, carry, previous)
        vol, shift = scale * sqrt(h), risk_price / scale
        column = _VOL_CELLS * vol / (vol + _PIVOT)
        if risk_price_varies(risk_price):
            shift = maximum(minimum(shift, RISK_PRICE_LIMIT), -RISK_PRICE_LIMIT)
            row = (shift + RISK_PRICE_LIMIT) * (_RISK_CELLS / (2 * RISK_PRICE_LIMIT))
            below = np.floor(row)
            low = _lookup(1, below * (_VOL_CELLS + 1) + column)
            high = _lookup(1, below * (_VOL_CELLS + 1) + column + (_VOL_CELLS + 1))
            moment = low + (row - below) * (high - low)
        else:
            moment = _lookup(1, column)
        z = shock(normal - shift)
        drift, noise = -1.0 * vol * moment, vol * z
        # q_recursion takes the risk price off again, and so feeds the P recursion this shock.
        return Move(carry + drift + noise, drift, noise, scale * z + risk_price, risk_price, scale)

    return rule


def quadrature(law: ShockLaw) -> tuple[Floats, Floats]:
    """Shocks and their probabilities, for a law whose parameters are numbers."""
    # Far enough out for the tails of any law with a variance, and fine near the centre.
    grid, step = np.linspace(-12, 12, 48_001, retstep=True)
    z = 0.2 * np.sinh(grid)
    # Traced, since on NumPy's booleans + and - do not mean what they do in the likelihood.
    tape = flatten(parameters=0, inputs=1, outputs=[ask(law, "log_density", leaf("input", 0))])
    with np.errstate(over="ignore", under="ignore"):
        return z, np.exp(_engine.Formula(tape).evaluate([], [], [z])[0]) * 0.2 * np.cosh(grid) * step


class Quantiles:
    """The numbers behind the two tables, for one law with one set of parameters."""

    def __init__(self, shocks: Floats) -> None:
        self.shocks = shocks

    @classmethod
    def of_law(cls, law: ShockLaw) -> "Quantiles":
        from scipy.special import ndtr

        z, weights = quadrature(law)
        mass = (weights[1:] + weights[:-1]) / 2
        if not abs(mass.sum() - 1) < 1e-3:
            raise DeclarationError(
                f"the density of {law.name!r} integrates to {mass.sum():.4g}, not 1; check log_density"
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
        ratio = np.arange(1, _VOL_CELLS) / _VOL_CELLS
        vols = _PIVOT * ratio / (1 - ratio)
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
        return self._moments(np.linspace(-RISK_PRICE_LIMIT, RISK_PRICE_LIMIT, _RISK_CELLS + 1))

    def moments(self, shift: float | None) -> Floats:
        """The second table, for a constant shift or for one that varies."""
        return self._all_moments if shift is None else self._moments(np.array([shift]))


def normal_weights(shifts: Floats) -> Floats:
    """For each shift, the probability that `z* - shift` is nearest to each score of the table."""
    from scipy.special import ndtr

    edges = np.concatenate([[-np.inf], (_SCORES[1:] + _SCORES[:-1]) / 2, [np.inf]])
    return np.asarray(np.maximum(np.diff(ndtr(edges + shifts[:, None]), axis=1), 1e-300))
