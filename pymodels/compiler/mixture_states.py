"""A mixture's named states: the variance that they give, and whether they give a law at all."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, cast

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.compiler.mixture import SUM_TOLERANCE, WEIGHT_TOLERANCE, Mixture, returning_line
from pymodels.compiler.parts import Parts, with_states
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import traced_model
from pymodels.concurrency import cached_property
from pymodels.declare.mixture import MixtureModel, has_jump
from pymodels.declare.traced import leaf_kinds
from pymodels.errors import DeclarationError

Domain = Literal["constant", "positive", "probability", "real"]

#: A typical daily variance, at which declarations are tried.
TYPICAL = 1e-4
#: The chance of one jump more than a day can have, above which a user is told.
_LOST = 0.01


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
        self.variance_states = [name for name in self.own if "input" in leaf_kinds(starts[name])]
        self._starts = self._formula(list(starts.values()))
        self.variance = self._formula([self._mixtures["components"].variance])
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

    def cut(self, values: Sequence[float], states: Mapping[str, float]) -> str | None:
        """Whether the counts of jumps end where the next would still be likely."""
        counts = [one.jump_count * has_jump(one) for one in self._mixtures["components"].components]
        most, weights = max(counts), self._at(self._laws["components"], values, states)[: self.count]
        last, before = (weights[np.equal(counts, count)].sum() for count in (most, most - 1))
        if most < 2 or not last * last * most > _LOST * before * (most + 1):
            return None
        return (
            f"{self.parts.recursion.name} cuts its jumps at {most} a day, which {last:.0%} of days reach, "
            "so it lacks the variance of more; raise most= in pm.jumps, or bound the intensity"
        )

    def _check_declaration(self) -> None:
        """Beside the declared starts, where weights such as 0.5 and 0.5 could sum to 1 by luck."""
        starts = [slot.declared.starts(TYPICAL)[0] / slot.share for slot in self.parts.slots]
        values = [start * (1 - 0.01 / (k + 2)) for k, start in enumerate(starts)]
        states = self.starts(values, TYPICAL)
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
        name, starts = next(iter(self.parts.states)), self.starts(values, TYPICAL)
        if name in self.variance_states:
            return "positive" if starts[name] > 0 else "real"
        is_floored, is_capped = (self.fault(values, {**starts, name: x}) is not None for x in (-0.5, 1.5))
        return "real" if not is_floored else "probability" if is_capped else "positive"
