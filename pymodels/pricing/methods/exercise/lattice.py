"""`pm.Lattice`: refines a grid in price and variance until successive levels agree."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import cast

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
from pymodels.pricing.methods.exercise.base import (
    ExercisePricer,
    annual_volatility,
    decided,
    expiries,
    may_stop,
)
from pymodels.pricing.methods.exercise.brownian import BrownianInduction, is_continuous
from pymodels.pricing.methods.exercise.daily import DailyInduction
from pymodels.pricing.methods.exercise.induction import Induction
from pymodels.pricing.methods.exercise.projection import Projection
from pymodels.pricing.methods.exercise.transitions import Transitions
from pymodels.pricing.methods.monte_carlo import BEST
from pymodels.pricing.methods.plain import european_estimates
from pymodels.pricing.schedule import Schedule
from pymodels.runtime.dynamics import Dynamics

_DEEPEST_LEVEL = 10
_BOUNDARY_LEVEL = 3
_QUICK_LEVEL = 1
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


@dataclass(frozen=True)
class QuickLattice(Lattice):
    """For whole chains of listed options under a daily model of one state.

    It solves one grid and no European, and so has no estimate of its error. Refinement takes ten times as
    long or more, and moves a value by about 1e-5 of the spot.
    """


@dataclass
class _Expiry:
    """The contracts that share a schedule, and what refinement has found for them."""

    positions: Ints
    #: By scenario.
    inductions: Sequence[Induction]
    #: By level: an array by layer, scenario, order and contract.
    solved: list[Floats] = field(default_factory=list)
    warnings: tuple[str, ...] = ()

    @property
    def first(self) -> Induction:
        return self.inductions[0]

    @property
    def stops(self) -> Flags:
        return may_stop(self.first.schedule, self.first.batch.sign)

    @property
    def levels_needed(self) -> int:
        return 3 + self.first.extrapolates

    def estimates(self) -> Floats:
        """The finest result by layer, scenario, order, row and contract.

        Errors fall at least with the square of the spacing, so what is left is less than the last change.
        The change before it guards against two levels that agree by chance.
        """
        levels = self.solved[-self.levels_needed :]
        if self.first.extrapolates:
            levels = [2 * fine - coarse for coarse, fine in itertools.pairwise(levels)]
        coarse, middle, fine = levels
        return np.stack([fine, 1.5 * (fine - middle), (middle - coarse) / 3], axis=-2)

    def error(self) -> float:
        rows = self.estimates()[:, 0, 0]
        if len(rows) > 2:
            # Only the premium is used, and the projection's error would drown a finer one.
            premiums = rows[:2] - rows[2]
            return float((error_of(premiums) - _PROJECTION_ERROR / 5 * np.abs(premiums[:, 0])).max())
        errors = error_of(rows)
        errors[0, self.stops & (rows[0, 0] + 3 * errors[0] < self.first.batch.intrinsic)] = 0
        return float(errors.max())

    def is_done(self, tolerance: float | None) -> bool:
        """Whether it is good enough, or can get no better, which leaves a warning."""
        if len(self.solved) < self.levels_needed:
            return False
        tolerance, error = tolerance or self.first.tolerance * self.first.schedule.spot, self.error()
        if error <= tolerance:
            return True
        finer = self.first.layout(len(self.solved))
        is_spent = finer.nodes > self.first.budget or len(finer.timeline.times) > _engine.MAX_TREE_STEPS
        if is_spent or finer.level > _DEEPEST_LEVEL:
            self.warnings = (
                f"The lattice stopped at its finest grid with an error of {error:.2g}, "
                f"above the tolerance of {tolerance:.2g}; raise the tolerance.",
            )
        return bool(self.warnings)


class LatticePricer(ExercisePricer[Lattice]):
    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if batch.has_events:
            return "pm.Lattice has no scheduled events; use pm.LeastSquares()"
        return super().obstacle(dynamics, batch)

    def sensitivities(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        dynamics, exact = scenarios[0].dynamics, None
        if not dynamics.programs.structure.is_one_state:
            exact = european_estimates(scenarios, orders, replace(BEST, threads=self.threads))
        if exact is None:
            found = list(self._expiries(scenarios))
            if isinstance(self.method, QuickLattice) and dynamics.time.is_daily:
                _solve_once(found)
            else:
                self._refine(found)
            yield from map(_sensitivities, found)
            return
        # One at a time, since a projection holds its paths.
        for expiry in self._expiries(scenarios):
            schedule, batch, known = expiry.first.schedule, expiry.first.batch, exact[..., expiry.positions]
            if not (schedule.has_cash or any(map(schedule.is_early, set(batch.sign)))):
                yield Sensitivities(expiry.positions, known, known, expiry.stops, paths=BEST.paths)
                continue
            self._refine([expiry])
            (scaled,) = _solve([expiry], len(expiry.solved) - 2, _SCALED_RETURNS)
            response = (scaled - expiry.solved[-2])[:, :, :orders]
            holding, european = _anchored(expiry.estimates()[:, :, :orders], response, known)
            notes = (_APPROXIMATION.format(name=dynamics.name),)
            yield decided(
                Sensitivities(
                    expiry.positions,
                    holding,
                    european,
                    expiry.stops,
                    False,
                    BEST.paths,
                    notes,
                    expiry.warnings,
                ),
                batch,
            )

    def frontiers(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[int, Frontier]]:
        for expiry in self._expiries([Scenario(dynamics, batch)]):
            _check_size(expiry.first, _BOUNDARY_LEVEL)
            for k, frontier in expiry.first.frontiers(_BOUNDARY_LEVEL):
                yield expiry.positions[k], frontier

    def _expiries(self, scenarios: Sequence[Scenario]) -> Iterator[_Expiry]:
        base, structure = scenarios[0].dynamics, scenarios[0].dynamics.programs.structure
        shared: dict[tuple[Dynamics, float], Transitions] = {}

        def transitions(scenario: Scenario, schedule: Schedule) -> Transitions:
            dynamics, carry = scenario.dynamics, scenario.batch.carry
            if not structure.is_one_state:
                return Projection(dynamics, carry, round(schedule.days))
            # Today's variance matters to the first day alone.
            key = dynamics.with_variance(base.variance), carry
            return shared.setdefault(key, Transitions(*key, int(scenarios[0].batch.steps.max())))

        for positions, schedules in expiries(scenarios):
            batch, pairs = scenarios[0].batch[positions], list(zip(scenarios, schedules, strict=True))
            inductions: list[Induction] = []
            if base.time.is_daily:
                laws = [transitions(*pair) for pair in pairs]
                for (scenario, schedule), law in zip(pairs, laws, strict=True):
                    sizing = law if structure.is_constant else laws[0]
                    inductions.append(
                        DailyInduction(schedule, batch, self.threads, law, sizing, scenario.dynamics.variance)
                    )
            else:
                continuous = any(is_continuous(schedule, batch.sign) for schedule in schedules)
                for scenario, schedule in pairs:
                    volatility = annual_volatility(scenario, schedule)
                    inductions.append(
                        BrownianInduction(schedule, batch, self.threads, volatility, continuous)
                    )
            yield _Expiry(positions, inductions)

    def _refine(self, waiting: Sequence[_Expiry]) -> None:
        for expiry in waiting:
            _check_size(expiry.first, expiry.levels_needed - 1)
        for level in itertools.count():
            if not waiting:
                return
            for expiry, found in zip(waiting, _solve(waiting, level), strict=True):
                expiry.solved.append(found)
            waiting = [expiry for expiry in waiting if not expiry.is_done(self.method.tolerance)]


def _solve(group: Sequence[_Expiry], level: int, scale: float = 1.0) -> list[Floats]:
    found = iter(group[0].first.solve([one for expiry in group for one in expiry.inductions], level, scale))
    return [np.stack([next(found) for _ in expiry.inductions], axis=1) for expiry in group]


def _solve_once(group: Sequence[_Expiry]) -> None:
    for expiry in group:
        _check_size(expiry.first, _QUICK_LEVEL)
        expiry.inductions = [replace(cast(DailyInduction, one), has_twin=False) for one in expiry.inductions]
    for expiry, (holding,) in zip(group, _solve(group, _QUICK_LEVEL), strict=True):
        expiry.solved = [np.stack([holding, holding])] * expiry.levels_needed


def _sensitivities(expiry: _Expiry) -> Sensitivities:
    holding, european = expiry.estimates()
    found = Sensitivities(expiry.positions, holding, european, expiry.stops, warnings=expiry.warnings)
    now = expiry.first.exercised_today(len(expiry.solved) - 1, expiry.solved[-1][0, 0])
    return (
        decided(found, expiry.first.batch) if now is None else replace(found, exercise_now=expiry.stops & now)
    )


def _check_size(induction: Induction, level: int) -> None:
    nodes = induction.layout(level).nodes
    if nodes > _engine.MAX_LATTICE_NODES:
        raise LimitError(
            f"the lattice would need {nodes:.2g} nodes, above the limit of {_engine.MAX_LATTICE_NODES:.0e}; "
            "shorten the horizon, or use pm.LeastSquares()"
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
