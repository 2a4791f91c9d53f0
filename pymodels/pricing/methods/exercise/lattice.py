"""`pm.Lattice`: backward induction on a grid in the price and one state."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from pymodels.arguments import Flags, Floats, Ints, number
from pymodels.errors import LimitError, NumericalError, call
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import Frontier, Scenario, Sensitivities, Threaded
from pymodels.pricing.methods.estimates import GIVEN, VALUE, error_of
from pymodels.pricing.methods.exercise import trinomial
from pymodels.pricing.methods.exercise.base import ExercisePricer, decided, expiries
from pymodels.pricing.methods.exercise.induction import Induction
from pymodels.pricing.methods.exercise.mixtures import MixtureTransitions
from pymodels.pricing.methods.exercise.projection import SCALED_RETURNS, Projection, with_exact_european
from pymodels.pricing.methods.exercise.refinement import (
    TOLERANCE,
    Expiry,
    check_size,
    refine,
    solve,
    solve_once,
)
from pymodels.pricing.methods.exercise.transitions import Transitions
from pymodels.pricing.methods.fourier import Fourier, FourierPricer
from pymodels.pricing.methods.monte_carlo import BEST
from pymodels.pricing.methods.plain import european_estimates
from pymodels.pricing.runs import carries
from pymodels.pricing.schedule import Schedule
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.transform import has_transform, start_of

_BOUNDARY_LEVEL = 3
_QUICK_LEVEL = 1
#: Over fewer days the European costs little on the lattice, where its error cancels in the premium.
_DAYS_FOR_TRANSFORM = 126
_OUTGROWN = (
    "An approximation: some paths reach variances beyond the lattice, which therefore gives only the "
    "early-exercise premium."
)
_APPROXIMATION = (
    "An approximation: {name} has more state than the lattice, which gives the premium from a projection "
    "on the price and the expected variance."
)


@dataclass(frozen=True)
class Lattice(Threaded):
    """Backward induction on a grid of log prices and variances: the default for early exercise.

    It takes any model. With one state it converges to the exact price. With more, it gives the
    early-exercise premium from a projection on one state, and the result's notes say so. Strikes and
    expiries share one induction where they can, so price a whole chain in one call. Under
    `pm.constant_volatility` it is a trinomial tree, on which an American may be exercised at any moment.

    Args:
        tolerance: The grid is refined until the estimated error is within this, in the units of the
            price. By default it is 1e-5 of the spot, and 5e-7 of it for `pm.constant_volatility`.
        threads: By default, every core. The result does not depend on it.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 1e-5, "alpha": 0.1, "beta": 0.8, "theta": 0.3, "lam": 0.2}
        >>> process = pm.get_model("ngarch").specify(params, variance=1.0989e-4)
        >>> puts = pm.Option("put", [45, 50, 55], days=90, exercise="american")
        >>> market = pm.Market(50, rate=0.05, days_per_year=365)
        >>> pm.price(process, puts, market, pm.Lattice(tolerance=0.001)).value.round(2)
        array([0.42, 1.87, 5.18])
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

    It solves one grid and no European, and so has no estimate of its error. Refinement takes five times as
    long or more, and moves a value by about 1e-5 of the spot.
    """


class LatticePricer(ExercisePricer[Lattice]):
    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        check = f" {call('pm.LeastSquares()')} checks it."
        dynamics = scenarios[0].dynamics
        if not dynamics.time.is_daily:
            yield from trinomial.evaluate(scenarios, self.method.tolerance, self.threads)
            return
        inductions, groups = _Inductions(scenarios, self.threads), list(expiries(scenarios))
        if not has_transform(dynamics):
            yield from self._projected(inductions, orders, _APPROXIMATION.format(name=dynamics.name) + check)
            return
        law = inductions.transitions(GIVEN, groups[0][0], groups[0][1][GIVEN])
        if isinstance(self.method, QuickLattice):
            group = [inductions.of(positions, schedules, 1) for positions, schedules in groups]
            solve_once(group, _QUICK_LEVEL)
            yield from map(_sensitivities, group)
            return
        if law.outgrows_grid:
            yield from self._projected(inductions, orders, _OUTGROWN + check)
            return
        known, group = self._transformed(scenarios, orders, groups), []
        for positions, schedules in groups:
            if known is None or schedules[0].has_cash:
                group.append(inductions.of(positions, schedules, 2))
                continue
            is_early = _is_early(schedules, scenarios[0].batch.sign[positions])
            if not is_early.all():
                yield _european(known, positions[~is_early])
            if is_early.any():
                group.append(inductions.of(positions[is_early], schedules, 1))
        refine(group, self.method.tolerance)
        for expiry in group:
            is_own = known is None or expiry.first.schedule.has_cash
            yield _sensitivities(expiry, None if is_own else known)

    def _transformed(
        self, scenarios: Sequence[Scenario], orders: int, groups: Sequence[tuple[Ints, list[Schedule]]]
    ) -> Floats | None:
        """Their Europeans by the transform, where that saves time and is far within the tolerance."""
        dynamics, batch = scenarios[0]
        served = [
            own[0].line.count for _, own in groups if not own[0].has_cash and own[0].exercise != "european"
        ]
        tolerance = (self.method.tolerance or TOLERANCE * batch.market.spot) / 20
        transform = FourierPricer(Fourier(tolerance, threads=self.threads))
        if max(served, default=0) <= _DAYS_FOR_TRANSFORM:
            return None
        if transform.obstacle(dynamics, batch.as_european()):
            return None
        try:
            known = transform.estimates([Scenario(own, one.as_european()) for own, one in scenarios], orders)
        except (NumericalError, LimitError):
            return None
        return known if error_of(known[GIVEN, VALUE]).max() <= 4 * tolerance else None

    def _projected(self, inductions: "_Inductions", orders: int, note: str) -> Iterator[Sensitivities]:
        """The lattice's premium on the best European. An expiry at a time, as projections hold paths."""
        scenarios = inductions.scenarios
        batch, known = (
            scenarios[0].batch,
            european_estimates(scenarios, orders, replace(BEST, threads=self.threads)),
        )
        for positions, schedules in expiries(scenarios):
            if not (schedules[0].has_cash or _is_early(schedules[:1], batch.sign[positions]).any()):
                yield replace(_european(known, positions), paths=BEST.paths)
                continue
            expiry = inductions.of(positions, schedules, 3)
            refine([expiry], self.method.tolerance)
            (scaled,) = solve([expiry], len(expiry.solved) - 2, SCALED_RETURNS)
            layers, response = expiry.estimates()[:, :, :orders], (scaled - expiry.solved[-2])[:, :, :orders]
            found = Sensitivities(
                positions, *with_exact_european(layers, response, known[..., positions]), expiry.stops
            )
            found = replace(found, paths=BEST.paths, notes=(note,), warnings=expiry.warnings)
            yield decided(found, batch[positions])

    def frontiers(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[int, Frontier]]:
        scenarios = [Scenario(dynamics, batch)]
        if not dynamics.time.is_daily:
            yield from trinomial.frontiers(scenarios[GIVEN], self.threads)
            return
        inductions = _Inductions(scenarios, self.threads)
        for positions, schedules in expiries(scenarios):
            induction = inductions.of(positions, schedules, 1).first
            check_size(induction, _BOUNDARY_LEVEL)
            for k, frontier in induction.frontiers(_BOUNDARY_LEVEL):
                yield positions[k], frontier


class _Inductions:
    """Makes those of each expiry. Expiries and scenarios with one law share its pilot and its tables."""

    def __init__(self, scenarios: Sequence[Scenario], threads: int) -> None:
        self.scenarios, self.threads = scenarios, threads
        self.shared: dict[tuple[Dynamics, float], Transitions] = {}
        self.carries = [replace(batch, extra_carry=carries(own, batch)) for own, batch in scenarios]

    def of(self, positions: Ints, schedules: Sequence[Schedule], layers: int) -> Expiry:
        (base, everything), inductions = self.scenarios[GIVEN], list[Induction]()
        batch, laws = (
            everything[positions],
            [self.transitions(k, positions, one) for k, one in enumerate(schedules)],
        )
        for k, ((dynamics, _), schedule) in enumerate(zip(self.scenarios, schedules, strict=True)):
            # Only a projection needs the Europeans of the changed scenarios.
            wanted = 1 if k and layers == 2 else layers
            # A constant variance has one row, which must be its own.
            sizing = laws[k if base.programs.structure.is_constant else GIVEN]
            state = start_of(dynamics) if has_transform(base) else dynamics.variance
            inductions.append(Induction(schedule, batch, wanted, self.threads, laws[k], sizing, state))
        return Expiry(positions, inductions)

    def transitions(self, scenario: int, positions: Ints, schedule: Schedule) -> Transitions:
        """Of whole days without events."""
        (base, batch), dynamics = self.scenarios[GIVEN], self.scenarios[scenario].dynamics
        carry = self.carries[scenario][positions[:1]].carry
        if not has_transform(dynamics):
            return Projection(replace(dynamics.along(schedule.line), special=()), carry, schedule.line.count)
        # Today's state matters to the first day alone.
        key = replace(dynamics, state=base.state), carry
        kind = MixtureTransitions if dynamics.holding.follows else Transitions
        return self.shared.setdefault(key, kind(*key, batch.timelines[0][1].count))


def _is_early(schedules: Sequence[Schedule], signs: Floats) -> Flags:
    call, put = (any(schedule.is_early(sign) for schedule in schedules) for sign in (1, -1))
    return np.where(signs > 0, call, put)


def _european(known: Floats, positions: Ints) -> Sensitivities:
    """Of contracts that are never exercised early."""
    own = known[..., positions]
    return Sensitivities(positions, own, own)


def _sensitivities(expiry: Expiry, known: Floats | None = None) -> Sensitivities:
    layers = expiry.estimates()
    european = layers[-1] if known is None else known[..., expiry.positions]
    found = Sensitivities(expiry.positions, layers[0], european, expiry.stops, warnings=expiry.warnings)
    return decided(found, expiry.first.batch)
