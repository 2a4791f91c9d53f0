"""Covariances of the estimates, and tests on the residuals."""

from collections.abc import Sequence

import numpy as np

from pymodels.arguments import Floats
from pymodels.runtime.filter import Problem

KINDS = ("sandwich", "hessian", "opg")
#: In standard errors. Small, so that a step rarely crosses a kink such as that of |z|.
_STEP = 1e-5


class Information:
    """The two estimates of the information matrix at the maximum, over the free parameters."""

    def __init__(self, problem: Problem, values: Sequence[float], free: list[int]) -> None:
        engine, columns = problem.engine, problem.columns()
        at = engine.likelihood(problem.parameters(values), columns)
        gradient, outer = at.gradient, at.outer_product
        diagonal = np.diag(outer)[free]
        #: Each parameter's natural unit, in which the matrices are well conditioned.
        self.units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        self.outer = outer[np.ix_(free, free)] * np.outer(self.units, self.units)

        def slope(k: int, side: int) -> Floats:
            moved = list(values)
            moved[free[k]] += side * _STEP * self.units[k]
            change = gradient - engine.likelihood(problem.parameters(moved), columns).gradient
            return np.asarray(change[free] * self.units * side / _STEP)

        rows = np.array([_smooth_side(slope(k, 1), slope(k, -1)) for k in range(len(free))]).reshape(
            self.outer.shape
        )
        self.hessian = (rows + rows.T) / 2

    def covariance(self, kind: str, on_bound: list[bool]) -> Floats:
        """NaN for parameters at which the likelihood has no proper maximum."""
        everything = np.ones(len(on_bound), dtype=bool)
        interior = ~np.array(on_bound, dtype=bool) & (np.diag(self.outer) > 0)
        covariance = np.full(self.outer.shape, np.nan)
        for kept in (everything, interior):
            block = np.ix_(kept, kept)
            matrix = (self.outer if kind == "opg" else self.hessian)[block]
            if matrix.size and np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 1e-10:
                inverse = np.linalg.inv(matrix)
                covariance[block] = inverse @ self.outer[block] @ inverse if kind == "sandwich" else inverse
                break
        return np.asarray(covariance * np.outer(self.units, self.units))


def _smooth_side(up: Floats, down: Floats) -> Floats:
    """The central difference, or the quieter side where the other crosses a kink or a bound."""
    sizes = np.nan_to_num([np.linalg.norm(up), np.linalg.norm(down)], nan=np.inf)
    if np.linalg.norm(up - down) < 1e-3 * sizes.min():
        return (up + down) / 2
    return up if sizes[0] < sizes[1] else down


def residual_tests(z: Floats, lags: int) -> dict[str, tuple[float, float]]:
    """Each test's statistic and p-value."""
    from scipy.special import chdtrc

    n = len(z)

    def ljung_box(series: Floats) -> float:
        centred = series - series.mean()
        products = np.array([centred[k:] @ centred[:-k] for k in range(1, lags + 1)])
        return float(
            n * (n + 2) * np.sum((products / (centred @ centred)) ** 2 / (n - np.arange(1, lags + 1)))
        )

    def explained(target: Floats, regressors: list[Floats]) -> float:
        design = np.column_stack([np.ones(len(target)), *regressors])
        errors = target - design @ np.linalg.lstsq(design, target)[0]
        return float(len(target) * (1 - errors.var() / target.var()))

    unit, squares, fell = (z - z.mean()) / z.std(), z**2, (z[:-1] < 0).astype(float)
    statistics = {
        "Ljung-Box": (ljung_box(z), lags),
        "Ljung-Box on squares": (ljung_box(squares), lags),
        "ARCH-LM": (explained(squares[lags:], [squares[lags - k : n - k] for k in range(1, lags + 1)]), lags),
        "Sign bias": (explained(squares[1:], [fell, fell * z[:-1], (1 - fell) * z[:-1]]), 3),
        "Jarque-Bera": (float(n / 6 * (np.mean(unit**3) ** 2 + (np.mean(unit**4) - 3) ** 2 / 4)), 2),
    }
    return {name: (value, float(chdtrc(freedom, value))) for name, (value, freedom) in statistics.items()}
