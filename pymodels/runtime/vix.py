"""The mean variance under Q of the days ahead, in each of many states at once. The VIX is its root."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from pymodels.arguments import Floats, FrozenDict
from pymodels.errors import NumericalError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.forecast import grid_forecasts
from pymodels.runtime.mean_step import MeanStep, product_rule
from pymodels.runtime.simulate import Draws, simulation
from pymodels.runtime.state import Past

#: In the log variance: the spacing of a grid of states, and its reach beyond those that are asked for.
_SPACING, _MARGINS = 0.1, (1.0, 2.5)


def mean_variances(dynamics: Dynamics, points: Floats, days: int) -> Floats | None:
    """A point is the next variance and then the named states. None where only simulation would tell."""
    structure = dynamics.programs.structure
    found = None if structure.has_history else _linear(dynamics, points, days)
    if found is None and structure.has_scalar_state and not structure.branches:
        return _on_a_grid(dynamics, points[:, 0], days)
    return found


def _linear(dynamics: Dynamics, points: Floats, days: int) -> Floats | None:
    """Where the mean step is linear in the state."""
    step = MeanStep(dynamics, "Q", nodes=1025)
    if step.compiled.signed:
        return None
    middle, extremes = (
        points[len(points) // 2],
        points[np.append(points.argmin(axis=0), points.argmax(axis=0))],
    )
    expected, slopes = step.slopes(middle, 0.5, 1.0)
    with np.errstate(all="ignore"):
        found = step.following(extremes, 1.0)
    if not (
        np.abs(found - expected - (extremes - middle) @ slopes.T) <= 1e-7 * (np.abs(found) + np.abs(expected))
    ).all():
        return None
    # In homogeneous coordinates, a day is one product with a matrix.
    day = np.column_stack([slopes, expected - slopes @ middle])
    moved, weights, total = np.vstack([day[:-1], np.eye(len(middle) + 1)[-1]]), day[-1], 0.0
    for _ in range(days):
        total, weights = total + weights, weights @ moved
    return np.asarray(np.column_stack([points, np.ones(len(points))]) @ total / days)


def _on_a_grid(dynamics: Dynamics, variances: Floats, days: int) -> Floats:
    """One backward pass serves every state."""
    logs = np.log(variances)
    grid = _SPACING * np.arange(
        (logs.min() - _MARGINS[0]) // _SPACING, (logs.max() + _MARGINS[1]) // _SPACING
    )
    means = grid_forecasts(dynamics, "Q", np.exp(grid), days - 1, 257)(8.0)
    total = (np.exp(grid) + means.sum(axis=0)) / days * (1 + dynamics.variance_premium)
    if not (total > 0).all():
        raise NumericalError(f"the variance of {dynamics.name} leaves its range under Q")
    from scipy.interpolate import CubicSpline

    return np.asarray(np.exp(CubicSpline(grid, np.log(total))(logs)))


class LinearInLags(NamedTuple):
    """That of a linear recursion with lags, along paths that start from the state of `dynamics`."""

    dynamics: Dynamics
    days: int
    #: Today's point, and a usual value of each lagged quantity.
    point: Floats
    usual: Floats
    #: In each coordinate of the point, and by lagged quantity in its value one day back, two days and so on.
    slopes: Floats
    lag_slopes: list[Floats]

    @classmethod
    def of(cls, dynamics: Dynamics, days: int, steps: int) -> Self | None:
        """For up to that many steps. None if the recursion is not linear."""
        state, structure = dynamics.state, dynamics.programs.structure
        point = np.array([state.variance, *state.named.values()])
        usual = np.array([np.abs(np.append(past.recent, past.earlier)).mean() or 1.0 for past in state.pasts])
        found = cls(dynamics, days, point, usual, np.empty(0), [])
        calm = [
            np.full(min(terms or steps, steps), x) for terms, x in zip(structure.terms, usual, strict=True)
        ]
        if (
            structure.reads_inputs
            or structure.uses_previous_return
            or np.isnan(here := found.at(point, calm))
        ):
            return None
        moves = np.diag(np.where(point != 0, 0.5 * np.abs(point), 1e-4))
        slopes = np.array([(found.at(point + move, calm) - here) / move.sum() for move in moves])

        def lag_slope(k: int, lag: int) -> float:
            raised = [x * (1 + (j == k) * (np.arange(len(x))[::-1] == lag)) for j, x in enumerate(calm)]
            return float((found.at(point, raised) - here) / usual[k])

        lag_slopes = [np.array([lag_slope(k, lag) for lag in range(len(x))]) for k, x in enumerate(calm)]
        return found._replace(slopes=slopes, lag_slopes=lag_slopes)

    def at(self, point: Floats, later: Sequence[Floats]) -> float:
        """With those values after each lagged quantity's past. NaN if the recursion is not linear there."""
        state, (variance, *named) = self.dynamics.state, point.tolist()
        pasts = tuple(
            Past(np.append(past.recent, x), past.earlier) for past, x in zip(state.pasts, later, strict=True)
        )
        state = replace(
            state, variance=variance, named=FrozenDict(zip(state.named, named, strict=True)), pasts=pasts
        )
        moved, ((normals,), weights) = replace(self.dynamics, state=state), product_rule(0, 257)
        paths = simulation(moved, "Q", self.days, state.carry, Draws(1, threads=1), detailed=True)
        return float(
            np.mean(
                paths.affine_means(normals, weights, moved.programs.channels.variance, self.days) or np.nan
            )
        )

    def along(self, points: Floats, lagged: Floats) -> Floats:
        """By path, after the steps of `lagged`, which is by lagged quantity, step and path."""
        found = self.at(self.point, [np.full(lagged.shape[1], x) for x in self.usual])
        found += np.einsum("pk,k->p", points - self.point, self.slopes)
        for values, slopes, usual in zip(lagged, self.lag_slopes, self.usual, strict=True):
            latest = values[::-1][: len(slopes)]
            found += np.einsum("lp,l->p", latest, slopes[: len(latest)]) - usual * slopes[: len(latest)].sum()
        return np.asarray(found)
