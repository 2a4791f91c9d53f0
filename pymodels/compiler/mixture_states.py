"""A mixture's named states: the variance that they give, and the states that give a variance."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, cast

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.compiler.mixture import SUM_TOLERANCE, WEIGHT_TOLERANCE, Mixture, returning_line
from pymodels.compiler.parts import Parts, with_states
from pymodels.compiler.step import Rule, advance, physical, risk_neutral
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import ProbeDay, traced_model
from pymodels.concurrency import cached_property
from pymodels.declare.mixture import MixtureModel
from pymodels.declare.traced import is_value, leaf_kinds, lift, walk
from pymodels.errors import DeclarationError, InputError

Domain = Literal["constant", "positive", "probability", "real"]

_LIMITS = {"positive": (1e-300, math.inf), "probability": (0.0, 1.0), "real": (-math.inf, math.inf)}
#: A typical daily variance, at which declarations are tried.
_TYPICAL = 1e-4


@lru_cache(maxsize=128)
def mixture_states(parts: Parts) -> "MixtureStates":
    return MixtureStates(parts)


class MixtureStates:
    """Its methods take the parameters' values in order, and the states by name."""

    def __init__(self, parts: Parts) -> None:
        self.parts, model = parts, cast(MixtureModel, traced_model(parts))
        today = with_states(model, {name: leaf("input", k) for k, name in enumerate(parts.states)})
        self._mixtures = {method: Mixture.of(today, method) for method in ("components", "q_components")}
        self.count = len(self._mixtures["components"].components)
        starts = parts.start_states(model, leaf("input", 0))
        #: The model's states, without those of its mean.
        self.own = [name for name in parts.states if not parts.owners[name].part]
        #: Those that start from the variance, and so move with it.
        self.holders = [name for name in self.own if "input" in leaf_kinds(starts[name])]
        self._starts = self._formula(list(starts.values()))
        self._variance = self._formula([self._mixtures["components"].variance])
        self._check_declaration()

    def _formula(self, outputs: Sequence[Any]) -> _engine.Formula:
        inputs = max(len(self.parts.states), 1)
        return _engine.Formula(flatten(parameters=len(self.parts.names), inputs=inputs, outputs=outputs))

    @cached_property
    def _laws(self) -> dict[str, _engine.Formula]:
        """Outputs: each weight, then each variance."""
        return {
            method: self._formula([*one.weights, *(part.total_variance for part in one.components)])
            for method, one in self._mixtures.items()
        }

    def _at(self, formula: _engine.Formula, values: Sequence[float], states: Mapping[str, float]) -> Floats:
        columns = [np.array([x]) for x in states.values()] or [np.zeros(1)]
        return formula.evaluate(values, [], columns)[:, 0]

    def variance(self, values: Sequence[float], states: Mapping[str, float]) -> float:
        return float(self._at(self._variance, values, states)[0])

    def variances(self, values: Sequence[float], states: Floats) -> Floats:
        """For each value of the only state."""
        return np.asarray(self._variance.evaluate(values, [], [states])[0])

    def starts(self, values: Sequence[float], variance: float) -> dict[str, float]:
        if not self.parts.states:
            return {}
        found = self._at(self._starts, values, dict.fromkeys(self.parts.states, variance))
        return dict(zip(self.parts.states, found.tolist(), strict=True))

    def fault(self, values: Sequence[float], states: Mapping[str, float]) -> str | None:
        """Why these are no law for a day, with the line that declares it."""
        for method, formula in self._laws.items():
            weights, variances = np.split(self._at(formula, values, states), 2)
            if not weights.min() > -WEIGHT_TOLERANCE:
                problem = f"a weight of {weights.min():.6g}"
            elif not abs(weights.sum() - 1) < SUM_TOLERANCE:
                problem = f"weights that sum to {weights.sum():.7g}, not 1"
            elif not 0 < variances.min() <= variances.max() < math.inf:
                problem = f"a variance of {variances.min() if variances.min() <= 0 else variances.max():.3g}"
            else:
                continue
            line = returning_line(self.parts.recursion, method)
            return f"{self.parts.recursion.name}.{method} gives {problem} (at {line})"
        return None

    def check(self, values: Sequence[float], states: Mapping[str, float]) -> None:
        if fault := self.fault(values, states):
            given = ", ".join(f"{name}={x:.4g}" for name, x in states.items())
            raise InputError(
                f"with these parameters{f' and the states {given}' if given else ''}, {fault}; "
                "give values for which the weights are probabilities and the variances positive"
            )

    def _check_declaration(self) -> None:
        """Beside the declared starts, where weights such as 0.5 and 0.5 could sum to 1 by luck."""
        starts = [slot.declared.starts(_TYPICAL)[0] / slot.share for slot in self.parts.slots]
        values = [start * (1 - 0.01 / (k + 2)) for k, start in enumerate(starts)]
        states = self.starts(values, _TYPICAL)
        for method, formula in self._laws.items():
            total = np.split(self._at(formula, values, states), 2)[0].sum()
            if abs(total - 1) > SUM_TOLERANCE:
                raise DeclarationError(
                    f"the weights of {self.parts.recursion.name}.{method} sum to {total:.7g}, not 1; make "
                    "the last one 1 less the others, or divide each by their sum "
                    f"(at {returning_line(self.parts.recursion, method)})"
                )

    def domain(self, values: Sequence[float]) -> Domain:
        """The values that the first state can take."""
        if not self.parts.states:
            return "constant"
        name, starts = next(iter(self.parts.states)), self.starts(values, _TYPICAL)
        if name in self.holders:
            return "positive" if starts[name] > 0 else "real"
        is_floored, is_capped = (self.fault(values, {**starts, name: x}) is not None for x in (-0.5, 1.5))
        return "real" if not is_floored else "probability" if is_capped else "positive"

    def scaled(self, values: Sequence[float], states: Mapping[str, float], factor: float) -> dict[str, float]:
        """More volatile, or less, by a factor on the states that hold the variance.

        If none does and there is one state, the factor is on that state, or on its odds.
        """
        found = dict(states)
        if self.holders:
            before, after = self.starts(values, _TYPICAL), self.starts(values, _TYPICAL * factor)
            for name in self.holders:
                # A state that starts below zero is a logarithm.
                x, is_level = states[name], before[name] > 0
                found[name] = x * (after[name] / before[name]) if is_level else x + after[name] - before[name]
        elif len(self.own) == 1:
            name, x, domain = self.own[0], states[self.own[0]], self.domain(values)
            low, high = (self.variance(values, {**states, name: one}) for one in (0.25, 0.75))
            factor = factor if high >= low else 1 / factor
            if domain == "probability":
                found[name] = x * factor / (x * factor + 1 - x)
            else:
                found[name] = x * factor if domain == "positive" else x + math.log(factor)
        return found

    def moved(
        self, values: Sequence[float], states: Mapping[str, float], variance: float
    ) -> dict[str, float]:
        """The states that come nearest to that variance: by those that hold it, or else by the only one."""

        def ratio(tried: Mapping[str, float]) -> float:
            return self.variance(values, tried) / variance

        if self.holders:
            factor = _solve(lambda x: ratio(self.scaled(values, states, x)), 1.0, 1e-6, math.inf)
            return self.scaled(values, states, factor)
        if len(self.own) != 1:
            return dict(states)
        name, limits = self.own[0], _LIMITS[self.domain(values)]
        return {**states, name: _solve(lambda x: ratio({**states, name: x}), states[name], *limits)}


@lru_cache(maxsize=128)
def risk_premia(parts: Parts) -> tuple[str, ...]:
    """The parameters that a mixture uses under Q alone, on which returns are silent."""
    if not parts.is_mixture:
        return ()
    model, unknown = traced_model(parts), leaf("input", 0)

    def used(rule: Rule) -> set[str]:
        day = ProbeDay()
        outcome = advance(model, day, None, parts.start_states(model, unknown), rule)
        roots = [outcome.move.log_density, *outcome.next_states.values(), *day.lagged]
        roots += [x for law in day.distributions for x in law if is_value(x)]
        return {node.label for node in walk(map(lift, roots)) if node.op == "parameter"}

    own = used(risk_neutral(unknown, unknown, unknown)) - used(physical(unknown, unknown, unknown))
    return tuple(name for name in parts.names if name in own)


def _solve(ratio: Callable[[float], float], x: float, low: float, high: float) -> float:
    """Where the ratio is 1, or the limit nearest to that. By secants, which take one step on a line."""
    value = ratio(x)
    other = 0.5 * x or 0.5
    other_value = ratio(other)
    for _ in range(50):
        if not abs(value - 1) > 1e-13 or not abs(value - other_value) > 1e-15:
            break
        following = min(max(x - (value - 1) * (x - other) / (value - other_value), low), high)
        x, other, value, other_value = following, x, ratio(following), value
    return x
