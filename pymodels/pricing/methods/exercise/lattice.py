"""`pm.Lattice`: refines a grid in price and variance until successive levels agree."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from pymodels import _engine
from pymodels.arguments import Flags, Floats, Ints, number
from pymodels.errors import LimitError
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import (
    Frontier,
    Scenario,
    Sensitivities,
    Threaded,
)
from pymodels.pricing.methods.estimates import error_of, independent_sum
from pymodels.pricing.methods.exercise.base import ExercisePricer, decided, expiries, may_stop
from pymodels.pricing.methods.exercise.grids import is_continuous
from pymodels.pricing.methods.exercise.induction import Induction
from pymodels.pricing.methods.exercise.projection import transitions_of
from pymodels.pricing.methods.monte_carlo import BEST
from pymodels.pricing.methods.plain import european_estimates
from pymodels.pricing.schedule import Schedule
from pymodels.runtime.dynamics import Dynamics

#: The default tolerances as shares of the spot, for daily models and for a constant volatility.
_DAILY_TOLERANCE, _BROWNIAN_TOLERANCE = 1e-5, 5e-7
#: Refinement stops short of a grid with more nodes than this, which would take seconds.
_DAILY_BUDGET, _BROWNIAN_BUDGET = 5e7, 2e8
_DEEPEST_LEVEL = 10
_BOUNDARY_LEVEL = 3
#: The projection's own error, as a share of the premium that it gives; docs/american.md measures it.
_PROJECTION_ERROR = 0.1
_SCALED_RETURNS = 1.05
_APPROXIMATION = (
    "An approximation: {name} has more state than the lattice, which gives the premium from a projection "
    "on the price and the expected variance. pm.LeastSquares() checks it."
)


@dataclass(frozen=True)
class Lattice(Threaded):
    """Backward induction on a grid of log prices and variances, for any model.

    The grid is refined until the estimated error is within `tolerance`, in the units of the price.
    By default that is 1e-5 of the spot, and 5e-7 of it for `pm.constant_volatility`.
    """

    tolerance: float | None = None
    _: KW_ONLY
    threads: int | None = None

    def __post_init__(self) -> None:
        self._check_threads()
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", number("tolerance", self.tolerance, above=0))


class LatticePricer(ExercisePricer[Lattice]):
    def _inductions(
        self, scenarios: Sequence[Scenario], positions: Ints, schedules: Sequence[Schedule]
    ) -> list[Induction]:
        batch, dynamics = scenarios[0].batch[positions], scenarios[0].dynamics
        if not dynamics.time.is_daily:
            continuous = any(is_continuous(schedule, batch.sign) for schedule in schedules)
            pairs = zip(scenarios, schedules, strict=True)
            return [
                Induction(scenario.dynamics, schedule, batch, self.threads, None, None, continuous)
                for scenario, schedule in pairs
            ]
        moves = [
            transitions_of(scenario.dynamics, scenario.batch.carry, round(schedule.days))
            for scenario, schedule in zip(scenarios, schedules, strict=True)
        ]
        # On one grid, the scenarios' errors cancel. A constant variance has one row, which must be its own.
        is_constant = dynamics.programs.structure.is_constant
        return [
            Induction(
                transitions.dynamics,
                schedule,
                batch,
                self.threads,
                transitions,
                transitions if is_constant else moves[0],
                False,
            )
            for transitions, schedule in zip(moves, schedules, strict=True)
        ]

    def sensitivities(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        dynamics, exact = scenarios[0].dynamics, None
        if not dynamics.programs.structure.is_one_state:
            exact = european_estimates(scenarios, orders, replace(BEST, threads=self.threads))
        for positions, schedules in expiries(scenarios):
            batch, schedule = scenarios[0].batch[positions], schedules[0]
            stops = may_stop(schedule, batch.sign)
            if exact is not None and not (schedule.has_cash or any(map(schedule.is_early, set(batch.sign)))):
                yield Sensitivities(
                    positions, exact[..., positions], exact[..., positions], stops, paths=BEST.paths
                )
                continue
            first, *others = inductions = self._inductions(scenarios, positions, schedules)
            solved, alarms = self._refine(first, stops)
            levels = range(len(solved))[-3 - first.continuous :]
            by_scenario = [[solved[level] for level in levels]]
            by_scenario += [[other.solve(level) for level in levels] for other in others]
            # By layer, scenario, order, row and contract.
            layers = np.stack([_with_errors(one, first.continuous) for one in by_scenario], axis=1)
            found = Sensitivities(positions, layers[0], layers[1], stops, warnings=alarms)
            if exact is not None:
                scaled = np.stack([one.solve(levels[-2], _SCALED_RETURNS) for one in inductions], axis=1)
                response = scaled - np.stack([one[-2] for one in by_scenario], axis=1)
                holding, european = _anchored(
                    layers[:, :, :orders], response[:, :, :orders], exact[..., positions]
                )
                notes = (_APPROXIMATION.format(name=dynamics.name),)
                found = Sensitivities(positions, holding, european, stops, False, BEST.paths, notes, alarms)
            if first.continuous:
                yield replace(found, exercise_now=stops & _is_inside(first, levels[-1], solved[-1][0]))
            else:
                yield decided(found, batch)

    def _refine(self, induction: Induction, stops: Flags) -> tuple[list[Floats], tuple[str, ...]]:
        """The result of each level, and a warning if the last is not good enough."""
        is_daily, needed = induction.transitions is not None, 3 + induction.continuous
        tolerance = self.method.tolerance or induction.schedule.spot * (
            _DAILY_TOLERANCE if is_daily else _BROWNIAN_TOLERANCE
        )
        _check_size(induction, needed - 1)
        solved = [induction.solve(level) for level in range(needed - 1)]
        for level in itertools.count(needed - 1):
            solved.append(induction.solve(level))
            rows = _with_errors(solved[-needed:], induction.continuous)[:, 0]
            if induction.is_projected:
                # Only the premium is used, and the projection's error would drown a finer one.
                premiums = rows[:2] - rows[2]
                errors = error_of(premiums) - _PROJECTION_ERROR / 5 * np.abs(premiums[:, 0])
            else:
                errors = error_of(rows)
                errors[0, stops & (rows[0, 0] + 3 * errors[0] < induction.batch.intrinsic)] = 0
            if errors.max() <= tolerance:
                return solved, ()
            finer = induction.layout(level + 1)
            is_spent = finer.nodes > (_DAILY_BUDGET if is_daily else _BROWNIAN_BUDGET)
            if is_spent or level == _DEEPEST_LEVEL or len(finer.timeline.times) > _engine.MAX_TREE_STEPS:
                break
        return solved, (
            f"The lattice stopped at its finest grid with an error of {errors.max():.2g}, "
            f"above the tolerance of {tolerance:.2g}; raise the tolerance.",
        )

    def frontiers(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[int, Frontier]]:
        scenarios = [Scenario(dynamics, batch)]
        for positions, schedules in expiries(scenarios):
            (induction,) = self._inductions(scenarios, positions, schedules)
            _check_size(induction, _BOUNDARY_LEVEL)
            for k, frontier in induction.frontiers(_BOUNDARY_LEVEL):
                yield positions[k], frontier


def _check_size(induction: Induction, level: int) -> None:
    nodes = induction.layout(level).nodes
    if nodes > _engine.MAX_LATTICE_NODES:
        raise LimitError(
            f"the lattice would need {nodes:.2g} nodes, above the limit of {_engine.MAX_LATTICE_NODES:.0e}; "
            "shorten the horizon, or use pm.LeastSquares()"
        )


def _with_errors(levels: Sequence[Floats], extrapolate: bool) -> Floats:
    """The finest result, with rows for its error before the last axis.

    Errors fall at least with the square of the spacing, so what is left is less than the last change.
    The change before it guards against two levels that agree by chance.
    """
    if extrapolate:
        levels = [2 * fine - coarse for coarse, fine in itertools.pairwise(levels)]
    coarse, middle, fine = levels
    return np.stack([fine, 1.5 * (fine - middle), (middle - coarse) / 3], axis=-2)


def _is_inside(induction: Induction, level: int, holding: Floats) -> Flags:
    """Whether the spot is past the boundary of continuous exercise, given the finest level's estimates."""
    batch = induction.batch
    move = -batch.sign * induction.schedule.spot * induction.boundary_shift(induction.layout(level))
    moved = holding[0] + move * (holding[1] + move * holding[2] / 2)
    return np.asarray(
        (batch.intrinsic > np.maximum(holding[0], 0)) & (batch.intrinsic + batch.sign * move > moved)
    )


def _anchored(layers: Floats, response: Floats, exact: Floats) -> tuple[Floats, Floats]:
    """The estimates of holding and of the European, once the plain European is made exact.

    The gap is closed as a change in volatility would close it, by `response`. So it passes in full to
    an option that is unlikely to be exercised early, and not at all to one that is exercised now.
    """
    floor = 1e-3 * np.abs(exact[:, :1, 0]) * (_SCALED_RETURNS - 1) + 1e-300
    plain = np.abs(response[2, :, :1]) + floor
    anchored = []
    for layer, own in zip(layers[:2], response[:2], strict=True):
        share = np.clip(1 + (own[:, :1] - response[2, :, :1]) / plain, 0, 1.5)[:, :, None]
        estimates = independent_sum(layer - share * layers[2], share * exact)
        if estimates.shape[1] > 1:
            slope = (
                (own[:, 1] - share[:, 0, 0] * response[2, :, 1]) / plain[:, 0] * (share[:, 0, 0] % 1.5 > 0)
            )
            gap = exact[0, :2, 0] - layers[2, 0, :2, 0]
            estimates[0, 1:, 0] += [[1], [2]] * slope[0] * gap
        # Deep in the exercise region the premium owes nothing to the model.
        doubt = _PROJECTION_ERROR * np.minimum(3 * np.sqrt(share[0]), 1)
        model_error = doubt * (layer - layers[2])[:, :, :1]
        anchored.append(np.concatenate([estimates, model_error], axis=2))
    return anchored[0], anchored[1]
