"""What a calibration moves, in coordinates where distance means the same for every model.

The distance is the Fisher information of one day's data: twice the likelihood lost in a day.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pymodels.arguments import Floats, FrozenDict, Ints
from pymodels.calibration.moves import Moves
from pymodels.calibration.result import Calibration, free_name
from pymodels.calibration.states import States
from pymodels.data.sample import Sample
from pymodels.data.scheduled import Event
from pymodels.errors import InputError, NumericalError, PymodelsError
from pymodels.estimation.joint import PREMIUM
from pymodels.estimation.result import Fit, problem_of
from pymodels.model import Model, Process, dynamics_of, programs_of
from pymodels.pricing.batch import Batch
from pymodels.pricing.market import Market
from pymodels.pricing.simulation import simulate
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import Problem
from pymodels.runtime.held import MixtureHolding
from pymodels.runtime.simulate import Draws, record
from pymodels.runtime.stationarity import persistence
from pymodels.runtime.transition import later_variance

VARIANCE = "variance"
#: A day's information on the log of its variance.
_LOG_VARIANCE_INFORMATION = 0.5
#: Today's variance and the premium's factor stay within e^5 of their start.
_LOG_REACH = 5.0
_SIMULATED_DAYS = 2000
_TOUCH = 1e-10


def information(source: Any) -> Floats:
    """A day's information on the parameters: from a fit's data, or else from a simulated history."""
    if isinstance(source, Calibration):
        return source._information  # noqa: SLF001  Kept from its own source, and out of the public surface.
    dynamics = dynamics_of(source).daily()
    if isinstance(source, Fit):
        problem = problem_of(source)
    else:
        # Whatever values of a known input there are stand in for a history of it.
        known = {name: dynamics.state.input(name).repeated(_SIMULATED_DAYS) for name in dynamics.parts.known}
        dynamics = replace(dynamics, state=dynamics.state.knowing(known))
        try:
            path = simulate(Process(dynamics), Market(1.0), _SIMULATED_DAYS, 1, measure="P")
        except NumericalError as error:
            raise NumericalError(
                f"the start of the calibration explodes; give a calmer one ({error})"
            ) from None
        observed = {name: values[0] for name, values in path.observed.items()}
        sample = Sample(path.returns[0], np.zeros(_SIMULATED_DAYS), observed, None, known=known)
        problem = Problem(dynamics.parts, sample, dynamics.scales)
    outer = problem.likelihood(dynamics.values).outer_product
    return np.nan_to_num(outer / len(problem.sample), posinf=0, neginf=0)


def chosen(model: Model, free: Sequence[str] | str | None) -> tuple[str, ...]:
    parts = programs_of(model).parts
    own = {free_name(parts, slot.name): slot.part for slot in parts.slots}
    if free is None:
        return tuple(dict.fromkeys([*(name for name, part in own.items() if part < 2), VARIANCE]))
    names = tuple(dict.fromkeys(map(str, [free] if np.isscalar(free) else free)))
    known = tuple(dict.fromkeys([*own, VARIANCE, PREMIUM]))
    if not names or not set(names) <= set(known):
        raise InputError(f"free must list some of {', '.join(known)}, got {list(names)}")
    return names


def idle(dynamics: Dynamics, free: Sequence[str], batch: Batch) -> tuple[str, ...]:
    """The parameters that leave paths under Q as they are, such as the bias of an observed column."""
    days, slots = min(math.ceil(batch.days.max()) + 1, 63), dynamics.parts.slots

    def paths(changes: Mapping[str, float]) -> Floats:
        moved = dynamics.with_params(FrozenDict({**dynamics.params, **changes})).along(batch.timelines[0][1])
        return record(
            moved,
            "Q",
            batch.carry,
            Draws(256, threads=1, absorbing=True),
            [0],
            [min(days, batch.timelines[0][1].count)],
        )

    found, plain = [], paths({})
    for slot in (one for one in slots if free_name(dynamics.parts, one.name) in free):
        value, (low, high) = dynamics.params[slot.name], slot.declared.search_range(dynamics.variance)
        step = 1e-3 * (abs(value) or abs(slot.declared.starts(dynamics.variance)[0]) or 0.1)
        with suppress(PymodelsError):
            others = (paths({slot.name: x}) for x in (value + step, value - step) if low <= x <= high)
            found += [slot.name] * all(
                np.allclose(one, plain, rtol=0, atol=1e-12, equal_nan=True) for one in others
            )
    return tuple(found)


class Unknowns:
    """Coordinates: the free parameters, the premium and each date's variance if free, then events' sizes.

    The origin is the prior.
    """

    def __init__(
        self, states: States, prior: Dynamics, free: tuple[str, ...], information: Floats, sizes: Moves
    ) -> None:
        self.states, self.sizes = states, sizes
        self.base = replace(states.first, params=prior.params, variance_premium=prior.variance_premium)
        positions = [k for k, name in enumerate(prior.params) if free_name(prior.parts, name) in free]
        self.slots = [prior.parts.slots[k] for k in positions]
        self.moves_premium, self._filtered = PREMIUM in free, lru_cache(maxsize=128)(self._on_each_date)
        #: The parameter of that name is the variance of today and of every other day.
        self.is_flat = VARIANCE in free and any(
            free_name(prior.parts, one.name) == VARIANCE for one in self.slots
        )
        self.moves_variance = VARIANCE in free and not self.is_flat
        self.variances = np.array([dynamics.variance for dynamics in states.under(states.first)])
        extras = self.moves_premium + self.moves_variance * len(self.variances)

        values = np.array([prior.params[slot.name] for slot in self.slots])
        self.in_logs = np.array([slot.declared.log for slot in self.slots], dtype=bool) & (values > 0)
        stretch = np.where(self.in_logs, values, 1.0)
        matrix = np.eye(len(values) + extras + len(sizes)) * _LOG_VARIANCE_INFORMATION
        matrix[: len(values), : len(values)] = information[np.ix_(positions, positions)] * np.outer(
            stretch, stretch
        )
        diagonal = np.diag(matrix)
        self.units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        # The ridge gives a length to directions that returns say nothing about.
        self.metric = matrix * np.outer(self.units, self.units) + 1e-4 * np.eye(len(matrix))
        self.origin = self._transformed(values)
        ranges = np.array([slot.declared.search_range(prior.variance) for slot in self.slots]).reshape(-1, 2)
        self.ranges = np.minimum(ranges[:, 0], values), np.maximum(ranges[:, 1], values)
        self.lower, self.upper = (
            np.concatenate([self._transformed(limit) - self.origin, [side * _LOG_REACH] * extras, ends])
            / self.units
            for limit, side, ends in zip(self.ranges, (-1, 1), (sizes.lower, sizes.upper), strict=True)
        )

    def _transformed(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.in_logs, np.log(values), values)

    def events(self, x: Floats) -> tuple[Event, ...]:
        return self.sizes.events((x * self.units)[len(x) - len(self.sizes) :])

    def bearing_on(self, date: int) -> Ints:
        """The coordinates on which that date's prices depend."""
        first = len(self.slots) + self.moves_premium
        own = [first + date % len(self.variances)] * self.moves_variance
        return np.array(
            [*range(first), *own, *range(len(self.units) - len(self.sizes), len(self.units))], int
        )

    def dynamics(self, x: Floats, date: int) -> Dynamics:
        """On the date of that number. They may miss the constraints, which `margins` measures."""
        first = len(self.slots) + self.moves_premium
        one = self._filtered(x[:first].tobytes(), self.events(x))[date]
        if not self.moves_variance:
            return one
        factor = math.exp((x * self.units)[first + date % len(self.variances)])
        if isinstance(holding := one.holding, MixtureHolding):
            # Its variance moves with the parameters too, and may have ends that a search would stick at.
            return one.with_states(holding.scaled(one.state.named, factor))
        return one.with_variance(float(self.variances[date]) * factor)

    def _on_each_date(self, coordinates: bytes, events: tuple[Event, ...]) -> list[Dynamics]:
        x, count = np.frombuffer(coordinates), len(self.slots)
        moves = x * self.units[: len(x)]
        values = self.origin + moves[:count]
        values[self.in_logs] = np.exp(np.minimum(values[self.in_logs], 700))
        # Rounding must not leave a value a hair off its bound.
        values = np.where(x[:count] >= self.upper[:count] - _TOUCH, self.ranges[1], values)
        values = np.where(x[:count] <= self.lower[:count] + _TOUCH, self.ranges[0], values)
        changed = zip((slot.name for slot in self.slots), values.tolist(), strict=True)
        dynamics = self.base.with_params(FrozenDict({**self.base.params, **dict(changed)}))
        if self.moves_premium:
            dynamics = replace(
                dynamics, variance_premium=(1 + dynamics.variance_premium) * math.exp(moves[count]) - 1
            )
        if self.is_flat:
            dynamics = dynamics.with_variance(later_variance(dynamics))
        return self.states.under(dynamics, events)

    def declared_margins(self, dynamics: Dynamics) -> Floats:
        constraints, formula = self.base.programs.margins
        # A fit may sit exactly on a constraint that nothing free can ease.
        slack = [0.0 if one.strict else 5e-10 for one in constraints]
        return np.asarray(formula.evaluate(dynamics.values, [], []).ravel() + slack)

    def margins(self, x: Floats, max_persistence: float) -> dict[str, float]:
        """By constraint; positive where it holds."""
        texts = [one.text for one in self.base.programs.margins[0]]
        try:
            dynamics = self.dynamics(x, -1)
        except NumericalError:
            return dict.fromkeys([*texts, ""], math.nan)
        found = dict(zip(texts, self.declared_margins(dynamics).tolist(), strict=True))
        return found | {
            f"persistence under Q <= {max_persistence:g}": max_persistence - persistence(dynamics, "Q")
        }

    def on_bounds(self, x: Floats) -> list[str]:
        names = [free_name(self.base.parts, slot.name) for slot in self.slots]
        if self.moves_premium:
            names.append(PREMIUM)
        names += [VARIANCE] * (len(x) - len(names) - len(self.sizes))
        names += [f"the move of {one.date:%Y-%m-%d}" for one in self.sizes.unknown]
        touches = np.minimum(x - self.lower, self.upper - x) <= _TOUCH
        return list(dict.fromkeys(name for name, touch in zip(names, touches, strict=True) if touch))
