"""What a calibration minimises, as a problem for the solver."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import TypeVar

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.calibration.steps import REFINEMENTS, LeastSquaresProblem, Local
from pymodels.calibration.targets import Target
from pymodels.calibration.unknowns import Unknowns
from pymodels.data.scheduled import Event
from pymodels.errors import NumericalError
from pymodels.pricing.methods.base import Scenario
from pymodels.pricing.methods.closed_form import ClosedForm, ClosedFormPricer
from pymodels.pricing.methods.fourier import Fourier, FourierPricer
from pymodels.pricing.methods.monte_carlo import MonteCarlo, MonteCarloPricer
from pymodels.pricing.methods.nearby import Neighbourhood, by_transform, by_values, trial_values
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws
from pymodels.runtime.stationarity import persistence
from pymodels.runtime.transition import next_variances

#: The transform's tolerance: this share of the prices' errors so far, and within these shares of the spot.
_SHARE_OF_ERRORS, _FINEST, _ROUGHEST = 0.3, 2e-7, 1e-4

#: The search's own paths are checked against this many times as many.
_MORE_PATHS = 4
T = TypeVar("T")


def _remembered(function: Callable[[Floats], T]) -> Callable[[Floats], T]:
    by_bytes = lru_cache(maxsize=64)(lambda key: function(np.frombuffer(key)))
    return lambda x: by_bytes(x.tobytes())


class _Date:
    """Prices one date's quotes by the transform where that serves, else in closed form or by simulation."""

    def __init__(self, target: Target, first: Scenario, simulation: MonteCarlo, moves_premium: bool) -> None:
        self.target, self.tolerance = target, _ROUGHEST * first.batch.market.spot
        self.batch = lru_cache(maxsize=16)(lambda events: target.chain.with_events(events).european)
        transform, formula = (
            FourierPricer(Fourier(threads=simulation.threads)),
            ClosedFormPricer(ClosedForm()),
        )
        self.threads, self.has_transform = transform.threads, transform.obstacle(*first) is None
        # No closed form allows for a premium.
        self.formula = None if moves_premium or self.has_transform or formula.obstacle(*first) else formula
        self.is_simulated, self.simulation = not (self.has_transform or self.formula), simulation
        paths = math.ceil(simulation.paths / _engine.SOBOL_UNIT) * _engine.SOBOL_UNIT
        self.draws = Draws(paths, simulation.seed, "principal", threads=self.threads, absorbing=True)
        if self.is_simulated:
            self.draws = replace(self.draws, paths=paths >> REFINEMENTS, scrambles=1)
        #: What the search's own paths miss each price by.
        self.luck: Floats | float = 0.0
        # The accepted trial is where the next step starts.
        self.value = lru_cache(maxsize=8)(self._value)

    def _value(self, dynamics: Dynamics, events: tuple[Event, ...]) -> Floats:
        if self.formula:
            return self.formula.value(dynamics, self.batch(events)).value
        return trial_values(dynamics, self.batch(events), self.draws) - self.luck

    def refine(self, dynamics: Dynamics, events: tuple[Event, ...]) -> None:
        """From here on with twice the paths, and less their luck, which a far better estimate reveals."""
        batch, method = self.batch(events), self.simulation
        better = MonteCarloPricer(
            replace(method, paths=_MORE_PATHS * method.paths, seed=method.seed ^ 1, control="shadow")
        )
        self.draws = replace(self.draws, paths=2 * self.draws.paths)
        with suppress(NumericalError):
            self.luck = trial_values(dynamics, batch, self.draws) - better.value(dynamics, batch).value
        self.value.cache_clear()

    def around(self, dynamics: Dynamics, events: tuple[Event, ...]) -> Neighbourhood:
        scenario, spot = Scenario(dynamics, self.batch(events)), self.target.chain.european.market.spot
        found = None
        for tolerance in dict.fromkeys([self.tolerance, _ROUGHEST * spot]) if self.has_transform else ():
            found = found or by_transform(scenario, tolerance, self.threads)
        if found is None:
            return by_values(scenario, lambda one: self.value(one.dynamics, one.batch.market.events))
        errors = float(np.sqrt(np.mean((found.value - self.target.prices) ** 2)))
        self.tolerance = min(max(_SHARE_OF_ERRORS * errors, _FINEST * spot), _ROUGHEST * spot)
        return found


def problem_for(
    unknowns: Unknowns, targets: list[Target], simulation: MonteCarlo, shrinkage: float, limit: float
) -> LeastSquaresProblem:
    share = float(sum(len(one.prices) for one in targets)) ** -0.5
    pull, events = np.linalg.cholesky(unknowns.metric) * shrinkage**0.5, _remembered(unknowns.events)
    at_start = events(np.zeros(len(unknowns.units)))
    firsts = [Scenario(unknowns.base, one.chain.with_events(at_start).european) for one in targets]
    dates = [_Date(*pair, simulation, unknowns.moves_premium) for pair in zip(targets, firsts, strict=True)]

    def around(x: Floats) -> Local:
        found = [date.around(unknowns.dynamics(x, index), events(x)) for index, date in enumerate(dates)]
        errors = [share * target.errors(one.value) for target, one in zip(targets, found, strict=True)]

        def of_date(index: int, points: Floats) -> Floats:
            # A move in one date's variance leaves the other dates as they were.
            rows, own = np.tile(errors[index], (len(points), 1)), unknowns.bearing_on(index)
            moved = np.flatnonzero((points[:, own] != x[own]).any(axis=1))
            others = [
                Scenario(unknowns.dynamics(one, index), dates[index].batch(events(one)))
                for one in points[moved]
            ]
            if others:
                rows[moved] = [share * targets[index].errors(one) for one in found[index].near(others)]
            return rows

        def near(points: Sequence[Floats]) -> Floats:
            stacked = np.array(points)
            return np.hstack([*(of_date(index, stacked) for index in range(len(dates))), stacked @ pull])

        return Local(np.concatenate([*errors, x @ pull]), near, max(one.difference for one in found))

    def margins(measure: Callable[[Dynamics], Floats], count: int, x: Floats) -> Floats:
        try:
            return measure(unknowns.dynamics(x, -1))
        except NumericalError:
            return np.full(count, np.nan)

    # Most unknowns are other dates' variances, which leave the last date's dynamics as they were.
    slack = lru_cache(maxsize=32)(lambda one: np.array([limit - persistence(one, "Q")]))
    declared = len(unknowns.base.programs.margins[0])
    constraints = [
        _remembered(partial(margins, unknowns.declared_margins, declared)),
        _remembered(partial(margins, slack, 1)),
    ]
    shape = None
    if unknowns.slots and unknowns.base.programs.structure.is_markov_in_variance:
        shape = _remembered(lambda x: _shape(unknowns.dynamics(x, 0), unknowns.base.variance))

    def refine(x: Floats) -> None:
        for index, date in enumerate(dates):
            date.refine(unknowns.dynamics(x, index), events(x))

    is_simulated = any(date.is_simulated for date in dates)
    limits = unknowns.lower, unknowns.upper
    return LeastSquaresProblem(
        around, constraints, *limits, unknowns.metric, shape, refine if is_simulated else None
    )


def _shape(dynamics: Dynamics, variance: float) -> Floats:
    """How the variance answers a shock, from a low and a high level: in the mean, the slope, the curve."""
    normals, weights = _hermite_rule()
    variances = np.array([variance / 2, variance * 2])
    following = next_variances(dynamics, "Q", dynamics.state.carry, variances, normals)
    return np.asarray((following / variances[:, None] @ weights).ravel())


@cache
def _hermite_rule() -> tuple[Floats, Floats]:
    """Normals, and weights for the first Hermite terms by how much each bears on prices."""
    normals = np.linspace(-5, 5, 81)
    density = np.exp(-(normals**2) / 2) * (normals[1] - normals[0]) / np.sqrt(2 * np.pi)
    terms = np.polynomial.hermite_e.hermevander(normals, 3)
    return normals, terms * density[:, None] * [30, 3, 0.7, 0.12]
