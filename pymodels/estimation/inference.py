"""Covariances of the estimates, and tests on the residuals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.runtime.filter import Problem

KINDS = ("sandwich", "hessian", "opg")
#: In standard errors. Small, so that a step rarely crosses a kink such as that of |z|.
_STEP = 1e-5
#: A curvature this far from that of the outer product is checked, by steps of this many standard errors.
_CUSP, _WIDE = 0.95, 1.0
#: In natural units, a curvature below this is none.
_FLAT = 1e-10
#: Fewer dates than this cannot show how the errors of a date cluster.
_FEWEST_CLUSTERS = 8


class Part(NamedTuple):
    """One kind of market data at one point."""

    name: str
    errors: Floats
    rho: float
    #: How many the sample has.
    days: int
    #: For each error that counts: its day, what is new in it, and the derivatives of that.
    rows: Ints
    news: Floats
    slopes: Floats

    @property
    def variance(self) -> float:
        return float(np.mean(self.news**2))

    @property
    def logliks(self) -> Floats:
        """By day of the sample, as the scores are."""
        return self._by_day(-(np.log(2 * np.pi * self.variance) + self.news**2 / self.variance) / 2)

    @property
    def scores(self) -> Floats:
        columns = [self._by_day(-self.news * slope) / self.variance for slope in self.slopes.T]
        return np.reshape(columns, (len(columns), self.days)).T

    def _by_day(self, terms: Floats) -> Floats:
        return np.asarray(np.bincount(self.rows, terms, self.days), float)

    @property
    def curvature(self) -> Floats:
        """Gauss and Newton's estimate of the negative Hessian."""
        return np.asarray(np.einsum("ni,nj->ij", self.slopes, self.slopes) / self.variance)

    @property
    def has_few_dates(self) -> bool:
        return len(np.unique(self.rows)) < _FEWEST_CLUSTERS

    def robust_scores(self, hessian: Floats) -> Floats:
        """Daily scores with less autocorrelation, and without their own pull on the estimate."""
        from scipy.ndimage import convolve1d
        from scipy.signal import lfilter

        days, firsts, counts = np.unique(self.rows, return_index=True, return_counts=True)
        common, scores = np.add.reduceat(self.news, firsts) / counts, self.scores
        rho = float(_autocorrelation(common / (np.linalg.norm(common) or 1.0)))

        def ahead(terms: Floats) -> Floats:
            return np.asarray(lfilter([1], [1, -rho], terms[::-1], axis=0)[::-1])

        # What is new in a date's mean error takes the slopes of all the dates that inherit it (West 1997).
        slopes, fresh = np.add.reduceat(self.slopes, firsts) / self.variance, lfilter([1, -rho], [1], common)
        scores[days] += common[:, None] * slopes - fresh[:, None] * ahead(slopes)
        own = np.add.reduceat(self.slopes[:, :, None] * self.slopes[:, None, :], firsts) / self.variance
        # The estimate bends toward a whole stretch of dates, and Newey and West's sum spans one.
        width = min(default_lags(len(days)) + 1, len(days) // 4)
        own = convolve1d(own, np.bartlett(2 * width + 1), axis=0, mode="constant")
        scores[days] += (own @ np.linalg.pinv(hessian - own, 1e-12) @ scores[days, :, None])[..., 0]
        return scores


def default_lags(dates: int) -> int:
    """Newey and West's rule."""
    return max(min(int(4 * (dates / 100) ** (2 / 9)), dates - 2), 0)


def _autocorrelation(unit: Floats) -> Floats:
    """Of each column of length 1, with Kendall's correction of the bias, and kept from 1."""
    rho = np.sum(unit[1:] * unit[:-1], axis=0)
    return np.asarray(np.clip(rho + (1 + 3 * rho) / len(unit), 0, max(1 - 4 / len(unit), 0)))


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

        def slope(k: int, side: float) -> Floats:
            moved = list(values)
            moved[free[k]] += side * self.units[k]
            change = gradient - engine.likelihood(problem.parameters(moved), columns).gradient
            return np.asarray(change[free] * self.units / side)

        rows = np.reshape(
            [_smooth_side(slope(k, _STEP), slope(k, -_STEP)) for k in range(len(free))], self.outer.shape
        )
        if not (np.abs(np.diag(rows) - 1) < _CUSP).all():
            # On a cusp one day's curvature swamps all the others', which only wide steps see past.
            sides = np.array([[slope(k, side) for side in (_WIDE, -_WIDE)] for k in range(len(free))])
            wide = sides.mean(axis=1)
            is_alike = np.abs(np.diag(rows - wide)) < np.diag(wide)
            is_cusp = np.isfinite(wide).all(axis=1) & (np.diag(wide) > 0) & ~is_alike
            rows = self.outer if is_cusp.any() else rows
        self.hessian, self.meat = (rows + rows.T) / 2, self.outer
        #: The parameters that some other change can make up for, where market data took part.
        self.unidentified = np.zeros(len(free), bool)

    def add(self, scores: Floats, parts: Sequence[Part]) -> None:
        """Market data, with a column for each free parameter. `scores` are the returns' by day.

        Any further column is the premium's, on which the returns are silent.
        """
        count, curvature = scores.shape[1] - len(self.units), sum(one.curvature for one in parts)
        old = np.pad(self.units, (0, count), constant_values=1)
        # Away from their own peak the returns' Hessian may curve the wrong way. Their outer product cannot.
        for own in (self.hessian, self.outer):
            hessian = np.pad(own, (0, count)) / np.outer(old, old) + curvature
            if _is_positive(hessian):
                break
        self.units = 1 / np.sqrt(np.where(np.diag(hessian) > 0, np.diag(hessian), 1.0))
        total = (scores + sum(one.scores for one in parts)) * self.units
        self.hessian, self.outer = hessian * np.outer(self.units, self.units), total.T @ total
        parts = [one._replace(slopes=one.slopes * self.units) for one in parts]
        clustered = [one.robust_scores(np.nan_to_num(self.hessian)) for one in parts if not one.has_few_dates]
        self.meat = long_run_covariance(scores * self.units, clustered)
        self.meat += sum(one.curvature for one in parts if one.has_few_dates)
        sizes, axes = np.linalg.eigh(np.nan_to_num(self.hessian))
        flat = axes[:, sizes < _FLAT]
        # Holding the flat directions leaves the errors of the other parameters as they are.
        self.unidentified, self.hessian = (flat**2).sum(axis=1) > 1e-4, self.hessian + flat @ flat.T

    def covariance(self, kind: str, on_bound: list[bool]) -> Floats:
        """NaN for parameters at which the likelihood has no proper maximum."""
        everything = np.ones(len(on_bound), dtype=bool)
        interior = ~np.array(on_bound, dtype=bool) & (np.diag(self.outer) > 0)
        covariance = np.full(self.outer.shape, np.nan)
        for kept in (everything, interior):
            block = np.ix_(kept, kept)
            matrix = (self.outer if kind == "opg" else self.hessian)[block]
            if matrix.size and np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > _FLAT:
                inverse = np.linalg.inv(matrix)
                covariance[block] = inverse @ self.meat[block] @ inverse if kind == "sandwich" else inverse
                break
        covariance[self.unidentified], covariance[:, self.unidentified] = np.nan, np.nan
        return np.asarray(covariance * np.outer(self.units, self.units))


def _is_positive(matrix: Floats) -> bool:
    if not (np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()):
        return False
    sizes = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0] > _FLAT)


def long_run_covariance(uncorrelated: Floats, series: Sequence[Floats]) -> Floats:
    """Of the sum of daily scores, by Newey and West's weights after each of `series` is prewhitened.

    Their errors last for weeks, which an autoregression on the days that have one takes out first.
    """
    total, gap = uncorrelated.copy(), 1.0
    for scores in series:
        days = np.flatnonzero(scores.any(axis=1))
        # By principal components: a rho for each parameter would upset how their scores cancel.
        own, sizes, axes = np.linalg.svd(scores[days] - scores[days].mean(axis=0), full_matrices=False)
        rho = _autocorrelation(own)
        total[days] += np.vstack([own[:1], (own[1:] - rho * own[:-1]) / (1 - rho)]) * sizes @ axes
        gap = max(gap, float(np.median(np.diff(days))) if len(days) > 1 else 1.0)
    lags = min(int(gap * default_lags(int(len(total) / gap))), len(total) - 1)
    found = total.T @ total
    for lag in range(1, lags + 1):
        product = total[lag:].T @ total[:-lag]
        found += (1 - lag / (lags + 1)) * (product + product.T)
    return np.asarray(found)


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
