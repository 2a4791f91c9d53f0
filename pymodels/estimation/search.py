"""Where the engine's search starts, and which of its ends to believe."""

from collections.abc import Container, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pymodels.arguments import FrozenDict
from pymodels.compiler.laws import compile_density
from pymodels.compiler.layouts import FilterOutputs
from pymodels.compiler.measures import risk_premia
from pymodels.declare.mistakes import blaming
from pymodels.errors import NumericalError, keyword
from pymodels.estimation.ascent import Free, Peak
from pymodels.estimation.result import Fit
from pymodels.model import Model
from pymodels.runtime.filter import Problem

if TYPE_CHECKING:
    pass

_FAILURES = {
    "stalled": "the search could not improve the likelihood although it is not flat there",
    "iteration limit": "the search ran out of iterations",
    "lost": "the likelihood is too rough to climb, as where a recursion does not suit its shock law",
}
#: In log-likelihood a day: a maximum that gains less than this on a constant variance is looked into.
_SLIGHT = 0.02
#: A slope that promises less than this is level.
_LEVEL = 0.1
#: Other starts: how much of the variance is kept from day to day, and how much comes from the news.
_MEMORIES = ((0.05, 0.15), (0.55, 0.15), (0.98, 0.015))
#: A start is climbed if its log-likelihood is within this of the best, plus so much a day.
_NEAR, _NEAR_A_DAY = 10.0, 0.01


class Search:
    def __init__(self, problem: Problem, fixed: dict[int, float], iterations: int) -> None:
        self.problem, self.iterations = problem, iterations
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
        premia = map(problem.parts.names.index, risk_premia(problem.parts))
        self.fixed = {k: self.starts[k][0] for k in premia} | fixed

    def climb(self, values: list[float], held: Mapping[int, float]) -> Peak:
        held = {**held, **self.fixed}
        inside = [
            held.get(k, min(max(x, low), high))
            for k, (x, (low, high)) in enumerate(zip(values, self.ranges, strict=True))
        ]
        free = self.free(held)
        found = self.engine.maximize(self.problem.parameters(inside), free, self.columns, self.iterations)
        peak = Peak(found.parameters[: len(values)], found.loglik, found.outcome, found.binding)
        is_lost = peak.outcome == "converged" and self.is_lost(peak, [one.position for one in free])
        return peak._replace(outcome="lost") if is_lost else peak

    def is_lost(self, peak: Peak, free: list[int]) -> bool:
        """Where the filter is chaotic, every step fails as it does at a kink, however steep the slope."""
        never_moved = all(
            abs(peak.parameters[k] - self.starts[k][0]) <= 1e-6 * abs(self.starts[k][0]) for k in free
        )
        if peak.binding or not (never_moved or self.gain_on_constant(peak) < _SLIGHT):
            return False
        at = self.problem.likelihood(peak.parameters)
        inside = [k for k in free if not self.is_on_bound(k, peak.parameters[k])]
        # One burst of the filter then swamps every score, whereas a kink leaves most of them level.
        return bool(inside) and bool((at.gradient**2 > _LEVEL * np.diag(at.outer_product))[inside].all())

    def gain_on_constant(self, peak: Peak) -> float:
        """The returns' daily log-likelihood, less that of a constant variance with this law or the normal."""
        problem, of_returns = self.problem, peak.loglik
        if problem.sample.observed:
            outputs = self.engine.run(problem.parameters(peak.parameters), self.columns, None).outputs
            of_returns = FilterOutputs(*outputs).return_loglik.sum()
        count = len(problem.sample)
        constant = -count / 2 * (np.log(2 * np.pi) + 1)
        if not problem.parts.shocks.is_normal:
            shocks = (problem.sample.returns - problem.sample.returns.mean()) / np.sqrt(problem.variance)
            constant = max(
                constant, compile_density(problem.parts).evaluate(peak.parameters, [], [shocks]).sum()
            )
        return float((of_returns - constant) / count + np.log(problem.variance) / 2)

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
                peak = self.climb([x * share if p else x for x, p in zip(first, plain, strict=True)], {})
                # A likelihood that rough is full of false summits.
                is_rough = any(earlier.outcome == "lost" for earlier in found)
                is_false = is_rough and peak.outcome == "converged" and self.gain_on_constant(peak) < 0
                found.append(peak._replace(outcome="lost") if is_false else peak)
        return found

    def from_other_memories(self, best: Peak) -> list[Peak]:
        """Returns often have a second peak, of a shorter or a longer memory or on other lags.

        Such starts cost one evaluation each, and only those that come near the best are climbed.
        """
        free = [k for k, slot in enumerate(self.slots) if k not in self.fixed and slot.part == 0]
        shares = {
            k: self.starts[k][0] * self.slots[k].share for k in free if self.slots[k].declared.unit is None
        }
        memory, news = (
            [k for k, x in shares.items() if low < x < high] for low, high in ((0.7, 1), (0, 0.3))
        )
        levels = [k for k in free if self.slots[k].declared.unit == "variance"]
        trials = []
        for kept, response in _MEMORIES if memory else ():
            trial = [
                starts[0] if k in free else x
                for k, (x, starts) in enumerate(zip(best.parameters, self.starts, strict=True))
            ]
            for ks, total in ((memory, kept), (news, response)):
                for k in ks:
                    trial[k] *= total / sum(self.starts[j][0] for j in ks)
            for k in levels:
                trial[k] = (1 - kept - response) * self.problem.variance / self.slots[k].share
            trials.append(trial)
        for k in (k for k in free if self.slots[k].share > 1):
            lags = [j for j in free if self.slots[j].declared is self.slots[k].declared]
            total = sum(best.parameters[j] for j in lags)
            trials.append([total * (j == k) if j in lags else x for j, x in enumerate(best.parameters)])
        heights = [self.engine.loglik(self.problem.parameters(one), self.columns) for one in trials]
        near = best.loglik - _NEAR - _NEAR_A_DAY * len(self.problem.sample)
        peaks = [self.climb(one, {}) for one, height in zip(trials, heights, strict=True) if height > near]
        return [one for one in peaks if one.outcome == "converged" and one.loglik > best.loglik + 1e-4]

    def free(self, held: Container[int]) -> list[Free]:
        return [
            Free(k, *self.ranges[k], slot.declared.log) for k, slot in enumerate(self.slots) if k not in held
        ]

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
        # Convergence decides between two searches that reach the same height.
        best = max(found, key=lambda peak: peak.loglik + 1e-6 * (peak.outcome == "converged"))
        (best,) = self.from_restarts(best) or [best]
        if best.outcome != "bad start":
            best = max([best, *self.from_other_memories(best)], key=lambda peak: peak.loglik)
        return self.fit_at(best, [one.text for one in self.problem.programs.constraints])

    def fit_at(self, best: Peak, constraints: Sequence[str]) -> Fit:
        model, programs = Model(self.problem.parts), self.problem.programs
        if best.outcome == "bad start":
            raise NumericalError(
                f"the likelihood of {model.name} is not finite at any start: the variance turns negative or "
                f"overflows. Give other values with {keyword('start')} or {keyword('fixed')}, or run "
                f"`pymodels check {model.name}`"
            )
        params = FrozenDict(zip(model.parameters, best.parameters, strict=True))
        if best.outcome != "converged" and self.fixed:
            # Names the constraint, if the fixed values make one impossible.
            programs.validate(params)
        bounds = [slot.name for k, slot in enumerate(self.slots) if self.is_on_bound(k, best.parameters[k])]
        bounds += dict.fromkeys(constraints[k] for k in best.binding)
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
