"""Traces a model into each program that the engine runs for it, once."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import pydantic

from pymodels import _engine
from pymodels.arguments import FrozenDict
from pymodels.compiler import quantiles
from pymodels.compiler.constraints import Constraint, declared_constraints
from pymodels.compiler.dynamics import Varies, compile_simulator
from pymodels.compiler.layouts import Channels, Measure
from pymodels.compiler.likelihood import compile_filter
from pymodels.compiler.mixture_states import mixture_states
from pymodels.compiler.parts import Parts, with_known, with_states
from pymodels.compiler.quadrature import Compiled, compile_quadrature
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import setting, steady_past, structure_of, traced_model
from pymodels.concurrency import cached_property
from pymodels.declare.fields import describe_invalid
from pymodels.declare.functions import minimum
from pymodels.declare.mistakes import blaming
from pymodels.errors import InputError

#: Estimates may sit on a constraint, to within rounding.
_ROUNDING = 1e-9


@lru_cache(maxsize=128)
def programs(parts: Parts) -> "Programs":
    return Programs(parts)


class Programs:
    """Every program takes the model's parameters first, then those that its docstring names."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.structure = structure_of(parts)
        self.count = len(parts.names)
        self.channels = Channels.of(self.structure)
        self.filter = lru_cache(maxsize=8)(
            lambda reach, events=False: compile_filter(
                parts, self.structure, self.constraints, reach, events=events
            )
        )
        self.simulator = lru_cache(maxsize=32)(partial(compile_simulator, parts, self.structure))
        self.quadrature = lru_cache(maxsize=32)(self._quadrature)
        if parts.is_mixture:
            # Weights that do not sum to 1 are reported now.
            mixture_states(parts)

    def _quadrature(self, measure: Measure, premium: bool, varies: Varies, use: str) -> tuple[Compiled, Any]:
        """The transition, and the engine's program of it."""
        compiled = compile_quadrature(self.parts, self.structure, measure, premium, varies, use)
        return compiled, (_engine.Day if use == "transform" else _engine.Quadrature)(compiled.transition)

    def verify(self) -> None:
        """Trace the programs now, which reports any fault in the declaration."""
        reach = self.structure.reach(1)
        self.filter(reach, False)
        for measure in ("P", "Q"):
            self.simulator(measure, False, reach, True, frozenset())

    def validate(self, params: Mapping[str, float]) -> FrozenDict[float]:
        """The values in the model's order, within their bounds and constraints."""
        names = ", ".join(self.parts.names)
        if not hasattr(params, "items"):
            raise InputError(f"params must map the names {names} to numbers")
        try:
            values = self.schema.model_validate(dict(params.items())).model_dump(by_alias=True)
        except pydantic.ValidationError as error:
            raise InputError(
                f"invalid parameters for {self.parts.recursion.name}: {describe_invalid(error)}. "
                f"With mean={self.parts.mean.name!r} and shocks={self.parts.shocks.name!r} it takes {names}"
            ) from None
        constraints, formula = self.margins
        for constraint, (margin,) in zip(
            constraints, formula.evaluate(list(values.values()), [], []), strict=True
        ):
            if not (margin > 0 if constraint.strict else margin >= -_ROUNDING):
                raise InputError(
                    f"invalid parameters for {self.parts.recursion.name}: they miss the constraint "
                    f"{constraint.text!r} by {-margin:.3g}; change them so that it holds"
                )
        return FrozenDict(values)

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
        return declared_constraints(self.parts)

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

    @cached_property
    def risk_price_varies(self) -> bool:
        moving = {name: leaf("state", 0) for name in (*self.parts.states, *self.parts.known)}
        states = {name: moving[name] for name in self.parts.states}
        mean = with_known(with_states(traced_model(self.parts), states), moving).mean
        with blaming(mean.name):
            return quantiles.risk_price_varies(
                mean.risk_price(leaf("state", 1), setting(self.parts, 0), leaf("state", 2))
            )

    @cached_property
    def steady_start(self) -> _engine.Formula:
        """Parameter: a variance. Outputs: the named states, then each lagged value, in a steady past."""
        variance = setting(self.parts, 0)
        _, past = steady_past(self.parts, self.structure, variance, 0.0)
        states = self.parts.start_states(traced_model(self.parts), variance)
        return _engine.Formula(
            flatten(parameters=self.count + 1, inputs=0, outputs=[*states.values(), *past])
        )
