"""Maximum likelihood. The search itself runs in the engine."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from pymodels.arguments import FrozenDict, number, whole
from pymodels.compiler.layouts import FilterOutputs
from pymodels.data.checks import check_returns
from pymodels.data.clock import USUAL_YEAR
from pymodels.data.sample import Sample, make_sample
from pymodels.declare.mistakes import blaming
from pymodels.errors import InputError, NumericalError, warn
from pymodels.estimation.result import Fit
from pymodels.model import Model, ModelLike, get_model, programs_of
from pymodels.runtime.filter import Problem, hansen_lunde, needs_of
from pymodels.runtime.tables import warn_of_law

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_FAILURES = {
    "stalled": "the search could not improve the likelihood although it is not flat there",
    "iteration limit": "the search ran out of iterations",
    "lost": "the search is stuck where the model fits worse than a constant variance does",
}
#: In log-likelihood: how far below a constant variance a maximum has to be to raise doubt.
_IMPLAUSIBLE = 10.0
#: A slope that promises less than this is level.
_LEVEL = 0.01


class Peak(NamedTuple):
    """Where one search ended."""

    parameters: list[float]
    loglik: float
    #: "converged", "bad start", or one of `_FAILURES`.
    outcome: str
    #: The positions of the constraints that hold it back.
    binding: list[int]


class Free(NamedTuple):
    """A parameter that the engine's search may move."""

    position: int
    lower: float
    upper: float
    in_logs: bool


def fit(
    model: ModelLike,
    history: "pd.DataFrame | pd.Series[float] | ArrayLike | None" = None,
    *,
    returns: "ArrayLike | None" = None,
    observed: "Mapping[str, ArrayLike] | None" = None,
    rate: "float | pd.Series[float]" = 0.0,
    dividend: "float | pd.Series[float]" = 0.0,
    days_per_year: float = USUAL_YEAR,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    presample: float | None = None,
    scale_rv: bool | None = None,
    max_iterations: int = 2000,
) -> Fit:
    """Fit a model to a history of closes, or to decimal log `returns`, by maximum likelihood.

    `observed` adds columns such as `rv`. `fixed` holds parameters at given values and `start` begins
    the search elsewhere. `presample` is the variance before the first day, by default the mean squared
    residual. `scale_rv` applies the Hansen-Lunde factor, by default where RV is the day's variance.
    A fit that does not converge, or ends on a bound, warns and says so in `notes`.
    """
    model = get_model(model)
    sample = make_sample(
        needs_of(programs_of(model).parts), history, returns, observed, rate, dividend, days_per_year
    )
    if history is not None:
        check_returns(sample.returns, sample.index)
    result = estimate(
        model,
        sample.checked(),
        fixed=fixed,
        start=start,
        presample=None if presample is None else number("presample", presample, above=0),
        scale_rv=scale_rv,
        max_iterations=whole("max_iterations", max_iterations, most=1_000_000),
    )
    warn_of_law(programs_of(model).parts, list(result.params.values()))
    if result.notes:
        warn(f"{model.name}: {' '.join(result.notes)}")
    return result


def estimate(
    model: Model,
    sample: Sample,
    *,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    presample: float | None = None,
    scale_rv: bool | None = None,
    max_iterations: int = 2000,
) -> Fit:
    """`fit` on a checked sample, without warnings."""
    held, first = _by_position(model, "fixed", fixed), _by_position(model, "start", start)
    problem = _problem(model, sample, len(model.parameters) - len(held), presample, scale_rv)
    return _Search(problem, held, max_iterations).run(first)


def _by_position(model: Model, role: str, given: Mapping[str, float] | None) -> dict[int, float]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{role} must map parameter names to numbers, such as {{'beta': 0.9}}")
    positions = {}
    for name, value in () if given is None else given.items():
        if name not in model.parameters:
            raise InputError(f"{role} names {name!r}, but {model.name} has {', '.join(model.parameters)}")
        position = model.parameters.index(name)
        declared, value = programs_of(model).parts.slots[position].declared, number(f"{role} {name}", value)
        if not declared.lower <= value <= declared.upper or value in (declared.gt, declared.lt):
            raise InputError(f"{role} {name} is {value:g}, but it must be {declared.describe()}")
        positions[position] = value
    return positions


def _problem(
    model: Model, sample: Sample, free: int, presample: float | None, scale_rv: bool | None
) -> Problem:
    fewest = max(2 * free, 2)
    counts = {"returns": len(sample)} | {
        f"days with {name}": np.sum(~np.isnan(x)) for name, x in sample.observed.items()
    }
    for what, count in counts.items():
        if count < fewest:
            raise InputError(
                f"{count} {what} are too few to estimate {free} parameters of {model.name}; "
                f"give at least {fewest}, and for a usable fit several hundred"
            )
    if sample.returns.std() < 1e-12:
        raise InputError(
            "the series is constant, so it has no variance to model; check the column and the period"
        )
    parts = programs_of(model).parts
    return Problem(parts, sample, hansen_lunde(parts, sample, scale_rv), presample)


class _Search:
    def __init__(self, problem: Problem, fixed: dict[int, float], iterations: int) -> None:
        self.problem, self.fixed, self.iterations = problem, fixed, iterations
        self.engine, self.columns = problem.engine, problem.columns()
        self.slots = problem.parts.slots
        with blaming(problem.parts.recursion.name):
            self.ranges = [slot.declared.search_range(problem.variance) for slot in self.slots]
            self.starts = [
                [
                    x / slot.share
                    for x in slot.declared.starts(problem.variance, problem.sample.observed.values())
                ]
                for slot in self.slots
            ]

    def climb(self, values: list[float], held: Mapping[int, float]) -> Peak:
        held = {**held, **self.fixed}
        inside = [
            held.get(k, min(max(x, low), high))
            for k, (x, (low, high)) in enumerate(zip(values, self.ranges, strict=True))
        ]
        free = [
            Free(k, *self.ranges[k], slot.declared.log) for k, slot in enumerate(self.slots) if k not in held
        ]
        found = self.engine.maximize(self.problem.parameters(inside), free, self.columns, self.iterations)
        peak = Peak(found.parameters[: len(values)], found.loglik, found.outcome, found.binding)
        is_lost = peak.outcome == "converged" and self.is_lost(peak, [one.position for one in free])
        return peak._replace(outcome="lost") if is_lost else peak

    def is_lost(self, peak: Peak, free: list[int]) -> bool:
        """Where the filter is chaotic, every step fails as it does at a kink, however steep the slope."""
        returns = self.problem.sample.returns
        constant = -len(returns) / 2 * (np.log(2 * np.pi * self.problem.variance) + 1)
        of_returns = peak.loglik
        if self.problem.sample.observed:
            outputs = self.engine.run(self.problem.parameters(peak.parameters), self.columns, None).outputs
            of_returns = FilterOutputs(*outputs).return_loglik.sum()
        if of_returns > constant - _IMPLAUSIBLE or peak.binding:
            return False
        at = self.problem.likelihood(peak.parameters)
        inside = [k for k in free if not self.is_on_bound(k, peak.parameters[k])]
        return bool((at.gradient**2 > _LEVEL * np.diag(at.outer_product))[inside].any())

    def from_restarts(self, best: Peak) -> list[Peak]:
        """The search for a second peak, where the model declares one."""
        restarts = {
            k: x / slot.share
            for k, slot in enumerate(self.slots)
            if k not in self.fixed and (x := slot.declared.restarts(self.problem.variance)) is not None
        }
        if not restarts:
            return []
        peak = self.climb([restarts.get(k, x) for k, x in enumerate(best.parameters)], {})
        # The same peak found twice keeps its first estimates.
        return [peak] if peak.outcome == "converged" and peak.loglik > best.loglik + 1e-6 else []

    def from_declared_starts(self) -> list[Peak]:
        first = [starts[0] for starts in self.starts]
        held = [
            {k: x}
            for k, starts in enumerate(self.starts)
            if len(starts) > 1 and k not in self.fixed
            for x in starts
        ]
        found = [self.climb(self.climb(first, hold).parameters, {}) for hold in held] or [
            self.climb(first, {})
        ]
        # Calmer dynamics are finite on data that throw the usual start.
        for share in (0.8, 0.4, 0.1):
            if all(peak.outcome != "converged" for peak in found):
                plain = [
                    slot.declared.unit is None and isinstance(slot.declared.start, float)
                    for slot in self.slots
                ]
                found.append(
                    self.climb([x * share if p else x for x, p in zip(first, plain, strict=True)], {})
                )
        return found

    def run(self, start: dict[int, float]) -> Fit:
        found = (
            [self.climb([start.get(k, starts[0]) for k, starts in enumerate(self.starts)], {})]
            if start
            else []
        )
        has_peaks = any(len(starts) > 1 for starts in self.starts) or any(
            slot.declared.restart is not None for slot in self.slots
        )
        if not found or found[0].outcome != "converged" or has_peaks:
            found += self.from_declared_starts()
        model, programs = Model(self.problem.parts), self.problem.programs
        # Convergence decides between two searches that reach the same height.
        best = max(found, key=lambda peak: peak.loglik + 1e-6 * (peak.outcome == "converged"))
        (best,) = self.from_restarts(best) or [best]
        if best.outcome == "bad start":
            raise NumericalError(
                f"the likelihood of {model.name} is not finite at any start: the variance turns negative or "
                f"overflows. Give other values with start= or fixed=, or run `pymodels check {model.name}`"
            )
        params = FrozenDict(zip(model.parameters, best.parameters, strict=True))
        if best.outcome != "converged" and self.fixed:
            # Names the constraint, if the fixed values make one impossible.
            programs.validate(params)
        bounds = [slot.name for k, slot in enumerate(self.slots) if self.is_on_bound(k, best.parameters[k])]
        bounds += dict.fromkeys(programs.constraints[k].text for k in best.binding)
        return Fit(
            model,
            params,
            best.loglik,
            best.outcome == "converged",
            at_bounds=tuple(bounds),
            fixed=tuple(model.parameters[k] for k in sorted(self.fixed)),
            _problem=self.problem,
            _failure=_FAILURES.get(best.outcome, ""),
        )

    def is_on_bound(self, position: int, value: float) -> bool:
        rounding = 1e-10 * (abs(self.starts[position][0]) or 1.0)
        return position not in self.fixed and any(
            abs(value - limit) <= rounding for limit in self.ranges[position]
        )
