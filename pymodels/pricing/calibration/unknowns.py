"""What a calibration moves, in coordinates where distance means the same for every model.

The distance is the Fisher information of one day's data: twice the likelihood lost in a day.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymodels.arguments import Floats, FrozenDict
from pymodels.errors import InputError, NumericalError
from pymodels.estimation.filtering import Problem
from pymodels.estimation.result import Fit
from pymodels.estimation.sample import Sample
from pymodels.model import Model
from pymodels.pricing.calibration.states import States
from pymodels.pricing.market import Market
from pymodels.pricing.simulation import simulate
from pymodels.process import Process, as_process

VARIANCE, PREMIUM = "variance", "variance_premium"
#: A day's information on the log of its variance.
_LOG_VARIANCE_INFORMATION = 0.5
#: Today's variance and the premium's factor stay within e^5 of their start.
_LOG_REACH = 5.0
_SIMULATED_DAYS = 2000
_TOUCH = 1e-10


def information(source: Any) -> Floats:
    """A day's information on the parameters: from a fit's data, or else from a simulated history."""
    if isinstance(getattr(source, "_information", None), np.ndarray):
        return np.asarray(source._information)
    process = as_process(source)
    if isinstance(source, Fit):
        problem = source._problem
    else:
        try:
            path = simulate(process, Market(1.0), _SIMULATED_DAYS, 1, measure="P")
        except NumericalError as error:
            raise NumericalError(
                f"the start of the calibration explodes; give a calmer one ({error})"
            ) from None
        observed = {name: values[0] for name, values in path.observed.items()}
        sample = Sample(path.returns[0], np.zeros(_SIMULATED_DAYS), observed, None)
        problem = Problem(process.model, sample, process._scales)
    outer = problem.engine.likelihood(
        problem.parameters(list(process.params.values())), problem.columns()
    ).outer_product
    return np.nan_to_num(outer / len(problem.sample), posinf=0, neginf=0)


def chosen(model: Model, free: Sequence[str] | str | None) -> tuple[str, ...]:
    parts = model._parts
    if free is None:
        return tuple(dict.fromkeys([*(slot.name for slot in parts.slots if slot.part < 2), VARIANCE]))
    names = tuple(dict.fromkeys(map(str, [free] if np.isscalar(free) else free)))
    known = tuple(dict.fromkeys([*parts.names, VARIANCE, PREMIUM]))
    if not names or not set(names) <= set(known):
        raise InputError(f"free must list some of {', '.join(known)}, got {list(names)}")
    return names


class Unknowns:
    """Coordinates: the free parameters, the premium if free, then each date's variance if free.

    The origin is the prior.
    """

    def __init__(self, states: States, prior: Process, free: tuple[str, ...], information: Floats) -> None:
        self.states, self.model = states, prior.model
        self.base = replace(states.first, params=prior.params, variance_premium=prior.variance_premium)
        positions = [k for k, name in enumerate(prior.params) if name in free]
        self.slots = [prior.model._parts.slots[k] for k in positions]
        self.moves_premium = PREMIUM in free
        #: A model with a parameter of that name has one variance for all days.
        self.is_flat = VARIANCE in free and VARIANCE in prior.params
        self.moves_variance = VARIANCE in free and not self.is_flat
        self.variances = np.array([process.variance for process in states.under(states.first)])
        extras = self.moves_premium + self.moves_variance * len(self.variances)

        values = np.array([prior.params[slot.name] for slot in self.slots])
        self.in_logs = np.array([slot.declared.log for slot in self.slots], dtype=bool) & (values > 0)
        stretch = np.where(self.in_logs, values, 1.0)
        matrix = np.eye(len(values) + extras) * _LOG_VARIANCE_INFORMATION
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
            np.concatenate([self._transformed(limit) - self.origin, [side * _LOG_REACH] * extras])
            / self.units
            for limit, side in zip(self.ranges, (-1, 1), strict=True)
        )

    def _transformed(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.in_logs, np.log(values), values)

    def processes(self, x: Floats) -> list[Process]:
        """One for each date. They may miss the constraints, which `margins` measures."""
        moves, count = x * self.units, len(self.slots)
        values = self.origin + moves[:count]
        values[self.in_logs] = np.exp(np.minimum(values[self.in_logs], 700))
        # Rounding must not leave a value a hair off its bound.
        values = np.select(
            [x[:count] <= self.lower[:count] + _TOUCH, x[:count] >= self.upper[:count] - _TOUCH],
            self.ranges,
            values,
        )
        changed = zip((slot.name for slot in self.slots), values.tolist(), strict=True)
        process = replace(self.base, params=FrozenDict({**self.base.params, **dict(changed)}))
        if self.moves_premium:
            process = replace(
                process, variance_premium=(1 + process.variance_premium) * math.exp(moves[count]) - 1
            )
        if self.is_flat:
            process = replace(process, variance=process.params[VARIANCE])
        dated = self.states.under(process)
        if not self.moves_variance:
            return dated
        variances = (self.variances * np.exp(moves[-len(dated) :])).tolist()
        return [replace(one, variance=variance) for one, variance in zip(dated, variances, strict=True)]

    def margins(self, x: Floats, max_persistence: float) -> dict[str, float]:
        """By constraint; positive where it holds."""
        constraints, formula = self.model._programs.margins
        try:
            process = self.processes(x)[-1]
        except NumericalError:
            return dict.fromkeys([*(one.text for one in constraints), ""], math.nan)
        own = formula.evaluate(list(process.params.values()), [], []).ravel()
        # A fit may sit exactly on a constraint that nothing free can ease.
        found = {
            one.text: margin + 5e-10 * (not one.strict) for one, margin in zip(constraints, own, strict=True)
        }
        return found | {
            f"persistence under Q <= {max_persistence:g}": max_persistence - process.persistence("Q")
        }

    def on_bounds(self, x: Floats) -> list[str]:
        names = [slot.name for slot in self.slots] + [PREMIUM] * self.moves_premium
        names += [VARIANCE] * (len(x) - len(names))
        touches = np.minimum(x - self.lower, self.upper - x) <= _TOUCH
        return list(dict.fromkeys(name for name, touch in zip(names, touches, strict=True) if touch))
