"""Traces a model into each program that the engine runs for it, once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import pydantic

from pymodels import _engine
from pymodels.declare import quantiles
from pymodels.declare.advance import Rule, advance, ask, observed, physical, risk_neutral
from pymodels.declare.functions import log, minimum, where
from pymodels.declare.parts import Parts, blaming
from pymodels.declare.tape import flatten, leaf
from pymodels.declare.traced import Traced
from pymodels.declare.tracing import (
    LOG_ROOT_TWO_PI,
    LiveDay,
    SteadyDay,
    Structure,
    named_states,
    steady_past,
    traced_model,
)
from pymodels.errors import DeclarationError, InputError

Measure = Literal["P", "Q"]


@dataclass(frozen=True)
class Constraint:
    text: str
    strict: bool
    #: Traced, and at least zero where the constraint holds.
    margin: Any


@lru_cache(maxsize=128)
def programs(parts: Parts) -> "Programs":
    return Programs(parts)


class Programs:
    """Every program takes the model's parameters first, then those that its docstring names."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.structure = Structure.of(parts)
        self.count = len(parts.names)
        self.filter = lru_cache(maxsize=8)(self._filter)
        self.dynamics = lru_cache(maxsize=32)(self._dynamics)
        self.drift = lru_cache(maxsize=8)(self._drift)

    def verify(self) -> None:
        """Trace the programs now, which reports any fault in the declaration."""
        reach = self.structure.reach(1)
        self.filter(reach)
        for measure in ("P", "Q"):
            self.dynamics(measure, False, reach, True)
            self.drift(measure, False, False)

    def _extra(self, index: int) -> Any:
        return leaf("parameter", self.count + index)

    @cached_property
    def schema(self) -> type[pydantic.BaseModel]:
        """Validates parameter values against their bounds."""
        fields: dict[str, Any] = {
            f"field_{k}": (
                float,
                pydantic.Field(alias=slot.name, allow_inf_nan=False, **slot.declared.limits()),
            )
            for k, slot in enumerate(self.parts.slots)
        }
        return pydantic.create_model("Parameters", __config__={"extra": "forbid"}, **fields)

    @cached_property
    def constraints(self) -> list[Constraint]:
        model = traced_model(self.parts)
        found: list[Constraint] = []
        for part in (model, model.mean, model.shocks):
            with blaming(part.name):
                declared = part.constraints()
            if not hasattr(declared, "items"):
                raise DeclarationError(
                    f'{part.name}.constraints must return a dict, such as {{"a < 1": self.a < 1}}'
                )
            for text, conditions in declared.items():
                with blaming(part.name):
                    found.extend(_constraints(str(text), conditions))
        return found

    @cached_property
    def margins(self) -> tuple[list[Constraint], _engine.Formula]:
        """One constraint for each text, and the formula for its smallest margin."""
        worst: dict[str, Constraint] = {}
        for one in self.constraints:
            margin = minimum(worst[one.text].margin, one.margin) if one.text in worst else one.margin
            worst[one.text] = Constraint(one.text, one.strict, margin)
        outputs = [one.margin for one in worst.values()]
        return list(worst.values()), _engine.Formula(
            flatten(parameters=self.count, inputs=0, outputs=outputs)
        )

    def _filter(self, reach: int) -> _engine.Filter:
        """Parameters: the sample variance, and a presample variance or 0 for the mean squared residual.

        Columns: return, carry, previous return, then each observable and whether it is present.
        Outputs: log-likelihood, the returns' part of it, variance, shock, and the presample's square.
        """
        parts, structure, model = self.parts, self.structure, traced_model(self.parts)
        log_return, carry, previous = (leaf("input", k) for k in range(3))
        scores: list[Any] = []

        def read(index: int, mean: Any, sd: Any) -> Any:
            value, present = leaf("input", 3 + 2 * index), leaf("input", 4 + 2 * index)
            scores.append(where(present, -LOG_ROOT_TWO_PI - log(sd) - ((value - mean) / sd) ** 2 / 2, 0.0))
            return where(present, value, mean)

        day, states = LiveDay(reach, read), named_states(parts, 1)
        outcome = advance(
            model, day, structure.decode(leaf("state", 0)), states, observed(log_return, carry, previous)
        )
        with blaming(model.name):
            of_return = ask(model.shocks, "log_density", outcome.move.shock) - log(outcome.variance) / 2
            residual = log_return - model.mean.expected_return(self._extra(0), carry, previous)
        presample = where(self._extra(1) > 0, self._extra(1), leaf("average", 0))
        sample_day = SteadyDay(0)
        if structure.uses_averages:
            advance(
                model,
                sample_day,
                self._extra(0),
                parts.start_states(model, self._extra(0)),
                observed(log_return, carry, previous),
            )
        means = [leaf("average", 2 + k) for k in range(len(sample_day.to_average))]
        first, past = steady_past(parts, structure, presample, leaf("average", 1), means)
        starts = parts.start_states(model, presample)
        tape = flatten(
            parameters=self.count + 2,
            inputs=3 + 2 * len(structure.observables),
            states=[
                (first, structure.encode(outcome.next_variance)),
                *((starts[name], outcome.next_states[name]) for name in states),
            ],
            memories=list(zip(day.lagged, past, day.weights, strict=True)),
            averages=[residual**2, carry, *sample_day.to_average],
            outputs=[sum(scores, of_return), of_return, outcome.variance, outcome.move.shock, residual**2],
            constraints=[one.margin - 1e-8 * one.strict for one in self.constraints],
        )
        return _engine.Filter(tape, self.count)

    @property
    def is_tabulated(self) -> bool:
        return self.parts.shocks.resamples or not self.parts.shocks.is_normal

    @cached_property
    def risk_price_varies(self) -> bool:
        mean = traced_model(self.parts).mean
        with blaming(mean.name):
            return quantiles.risk_price_varies(
                mean.risk_price(leaf("state", 1), self._extra(0), leaf("state", 2))
            )

    def _rule(self, measure: Measure, premium: bool, normal: Any, previous: Any) -> tuple[Rule, int]:
        """The rule, and how many tables it reads."""
        carry, scale = self._extra(0), self._extra(1) if premium else None
        if measure == "P":
            shock = quantiles.shock(normal) if self.is_tabulated else normal
            return physical(shock, carry, previous), int(self.is_tabulated)
        if self.is_tabulated:
            return quantiles.risk_neutral(normal, carry, previous, scale), 2
        return risk_neutral(normal, carry, previous, scale), 0

    def _dynamics(self, measure: Measure, premium: bool, reach: int, detailed: bool) -> _engine.Simulator:
        """Parameters: the carry, and the volatility's scale under a premium.

        States: ln(S / F), the carried variance, the named states, and the previous return if used.
        Outputs, if detailed: the day's variance, the next day's forecast, and each observable.
        """
        structure, states = self.structure, named_states(self.parts, 2)
        rule, tables = self._rule(measure, premium, leaf("input", 0), leaf("state", 2 + len(states)))
        day = LiveDay(reach, lambda index, mean, sd: mean + sd * leaf("input", 1 + index))
        outcome = advance(traced_model(self.parts), day, structure.decode(leaf("state", 1)), states, rule)
        lengths = [terms or reach + 1 for terms in structure.terms]
        if [len(weights) + 1 for weights in day.weights] != lengths or tuple(
            day.observables
        ) != structure.observables:
            raise DeclarationError(
                f"{self.parts.recursion.name}.q_recursion must use the same lags and observations as "
                "p_recursion, in the same order; calling p_recursion from it is the easiest way"
            )
        move = outcome.move
        updates = [leaf("state", 0) + move.drift + move.noise, structure.encode(outcome.next_variance)]
        updates += [*outcome.next_states.values(), *[move.log_return] * structure.uses_previous_return]
        tape = flatten(
            parameters=self.count + 2,
            inputs=1 + len(structure.observables),
            tables=tables,
            states=[(0.0, update) for update in updates],
            memories=[(x, 0.0, weights) for x, weights in zip(day.lagged, day.weights, strict=True)],
            outputs=[move.scale**2 * outcome.variance, outcome.next_variance, *day.observed]
            if detailed
            else [],
        )
        return _engine.Simulator(tape)

    def _drift(self, measure: Measure, premium: bool, use_starts: bool) -> _engine.Formula:
        """Parameters as for `dynamics`. Columns: a carried variance, held for all the past, and a normal.

        Outputs: the next carried variance, and the model's own persistence if it declares one.
        """
        structure, model = self.structure, traced_model(self.parts)
        variance = structure.decode(leaf("input", 0))
        rule, tables = self._rule(measure, premium, leaf("input", 1), 0.0 * leaf("input", 0))
        day = SteadyDay(structure.reach(1024), use_starts=use_starts)
        outcome = advance(model, day, variance, self.parts.start_states(model, variance), rule)
        with blaming(model.name):
            own = model.persistence(outcome.move.shock - (0.0 if measure == "P" else outcome.move.risk_price))
        outputs = [structure.encode(outcome.next_variance), *([] if own is None else [own])]
        return _engine.Formula(flatten(parameters=self.count + 2, inputs=2, tables=tables, outputs=outputs))

    @cached_property
    def steady_start(self) -> _engine.Formula:
        """Parameter: a variance. Outputs: the named states, then each lagged value, in a steady past."""
        variance = self._extra(0)
        _, past = steady_past(self.parts, self.structure, variance, 0.0)
        states = self.parts.start_states(traced_model(self.parts), variance)
        return _engine.Formula(
            flatten(parameters=self.count + 1, inputs=0, outputs=[*states.values(), *past])
        )


def _constraints(text: str, conditions: Any) -> Iterator[Constraint]:
    for condition in conditions if isinstance(conditions, Iterable) else [conditions]:
        if isinstance(condition, bool | np.bool_):
            if not condition:
                raise InputError(f"with these options the constraint {text!r} never holds; change them")
            continue
        if not (isinstance(condition, Traced) and condition.op in ("less", "at_most")):
            raise DeclarationError(
                f"the constraint {text!r} must be one inequality between parameters (<, <=, > or >=), "
                "or a list of them"
            )
        smaller, larger = condition.args
        yield Constraint(text, condition.op == "less", larger - smaller)
