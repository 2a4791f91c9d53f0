"""One step on average, from points of a model's state and after a past like each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure, Outputs
from pymodels.compiler.quadrature import Compiled
from pymodels.concurrency import cached_property
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.held import start_states
from pymodels.runtime.transition import outcomes

#: Numbers that are evaluated at once: 16 MB.
_AT_ONCE = 1 << 21


@cache
def product_rule(others: int, points: int) -> tuple[Floats, Floats]:
    """Normals, a row for the return's and one for each of `others` more, and each column's weight."""
    # A fine even grid copes with the kinks that defeat Gauss-Hermite. Observations seldom have any.
    scores = np.linspace(-8, 8, min(points, 1 + (4096 >> 2 * min(max(others - 1, 0), 3))))
    rules = [(scores, np.exp(-(scores**2) / 2))]
    rules += [np.polynomial.hermite_e.hermegauss(5 if others <= 3 else 3 if others <= 6 else 1)] * others
    nodes, weights = (
        np.array(np.meshgrid(*axes)).reshape(len(rules), -1) for axes in zip(*rules, strict=True)
    )
    return nodes, weights.prod(axis=0) / weights.prod(axis=0).sum()


@dataclass(frozen=True)
class MeanStep:
    """A point is a variance, the named states, and the variance of each state that swings around zero."""

    dynamics: Dynamics
    measure: Measure
    #: "rest" lets lags begin from their declared starts, and not from a past like the day.
    use: str = "step"
    nodes: int = 4097

    @cached_property
    def compiled(self) -> Compiled:
        return self.dynamics.quadrature(self.measure, frozenset(), self.use)[0]

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        structure = self.dynamics.programs.structure
        is_dear = structure.branches or (structure.observables and self.use == "step")
        return product_rule(self.compiled.draws, min(self.nodes, 513) if is_dear else self.nodes)

    @property
    def own_power(self) -> float:
        structure = self.dynamics.programs.structure
        return 0.0 if structure.in_logs and not structure.branches else 1.0

    def steady(self, variances: Floats) -> Floats:
        """The points that `specify` starts from at these variances, with the swinging states at rest."""
        parts, params, signed = self.dynamics.parts, self.dynamics.params, self.compiled.signed
        rows = [
            [one, *start_states(parts, params, one).values(), *[0.0] * len(signed)]
            for one in variances.tolist()
        ]
        free = [*(1 + k for k in signed), *range(1 + len(parts.states), len(rows[0]))]
        rested = (
            [self.at_rest(np.where(np.isin(range(len(row)), free), 0, row), free) for row in rows]
            if signed
            else [None] * len(rows)
        )
        return np.array([row if found is None else found for row, found in zip(rows, rested, strict=True)])

    def outcomes(self, points: Floats, normals: Floats | None = None) -> Outputs:
        """Each field by point and outcome. Its `chance` is the outcome's whole weight."""
        count, signed = 1 + len(self.dynamics.parts.states), self.compiled.signed
        rows, (nodes, weights) = points[:, :count], self._rule
        if signed:
            swing = np.zeros_like(rows)
            swing[:, 1:][:, signed] = np.sqrt(points[:, count:])
            rows, weights = np.hstack([rows + swing, rows - swing]).reshape(-1, count), weights / 2
        day = outcomes(
            self.dynamics,
            self.measure,
            self.dynamics.state.carry,
            rows,
            nodes if normals is None else normals,
            use=self.use,
        )
        day = day._replace(chance=day.chance * weights) if normals is None else day
        return day.map(lambda x: x.reshape(len(points), -1))

    def on_scale(self, day: Outputs, power: float) -> Floats:
        """That power of the next variance, or its log for 0."""
        if not self.own_power:
            return np.asarray(np.exp(power * day.further[0]) if power else day.further[0])
        return to_power(day.next_variance, power)

    def following(self, points: Floats, power: float | None = None) -> Floats:
        """The mean point after each, with its variance to that power, and then the day's own variance."""
        size = (
            len(self._rule[1])
            * self.compiled.transition.branches
            * len(self.compiled.transition.tape.outputs)
        )
        found = []
        for part in np.array_split(points, min(1 + len(points) * size // _AT_ONCE, len(points))):
            day = self.outcomes(part)
            means = [
                mean(day, x)
                for x in (self.on_scale(day, self.own_power if power is None else power), *day.next_states)
            ]
            swings = [
                mean(day, (day.next_states[k] - means[1 + k][:, None]) ** 2) for k in self.compiled.signed
            ]
            found.append(np.column_stack([*means, *swings, mean(day, day.variance)]))
        return np.vstack(found)

    def sizes(self, point: Floats) -> Floats:
        """Of each coordinate. A swinging state is as large as its swings."""
        sizes = np.abs(point)
        sizes[1:][self.compiled.signed] += np.sqrt(sizes[1 + len(self.dynamics.parts.states) :])
        return sizes

    def slopes(self, point: Floats, step: float, power: float | None = None) -> tuple[Floats, Floats]:
        """`following` at the point, and its slopes, with a column for each coordinate.

        The relative step is taken downward, which keeps a probability of 1 in its range.
        """
        steps = np.where(self.sizes(point) > 0, -step * np.copysign(self.sizes(point), point), step * 1e-4)
        found = self.following(np.vstack([point, point + np.diag(steps)]), power)
        return found[0], ((found[1:] - found[0]) / steps[:, None]).T

    def at_rest(self, point: Floats, free: list[int]) -> Floats | None:
        """With these states at the levels that a day returns on average; None if they run away."""
        point = point.copy()
        for _ in range(30):
            expected, slopes = self.slopes(point, 1e-5)
            own = slopes[np.ix_(free, free)]
            if not radius(own) < 1:
                break
            step = np.linalg.solve(np.eye(len(free)) - own, expected[free] - point[free])
            point[free] += step
            if (np.abs(step) <= 1e-9 * self.sizes(point)[free]).all():
                return point
        return None


def mean(day: Outputs, values: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(np.where(day.chance > 0, day.chance * values, 0).sum(axis=-1))


def to_power(variances: Floats, power: float) -> Floats:
    return np.asarray(variances**power if power else np.log(variances))


def radius(slopes: Floats) -> float:
    return (
        float(np.abs(np.linalg.eigvals(slopes)).max(initial=0.0)) if np.isfinite(slopes).all() else math.inf
    )
