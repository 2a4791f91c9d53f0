"""A recursion, a mean and a shock law joined into one set of parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import pydantic

from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.fields import Option, Parameter, StateField, describe_invalid, fields
from pymodels.declare.mistakes import blaming
from pymodels.declare.mixture import MixtureModel
from pymodels.declare.traced import Traced, is_value, lift
from pymodels.errors import DeclarationError, InputError

D = TypeVar("D", bound=Declaration)


@cache
def _options_schema(recursion: type[VolatilityModel]) -> type[pydantic.BaseModel]:
    schema: dict[str, Any] = {
        f"field_{name}": (type(option.default), pydantic.Field(option.default, alias=name, **option.limits()))
        for name, option in fields(recursion, Option).items()
    }
    return pydantic.create_model("Options", __config__={"extra": "forbid"}, **schema)


def resolve_options(
    recursion: type[VolatilityModel], given: Mapping[str, Any]
) -> tuple[tuple[str, Any], ...]:
    try:
        return tuple(
            _options_schema(cast(Any, recursion)).model_validate(given).model_dump(by_alias=True).items()
        )
    except pydantic.ValidationError as error:
        known = ", ".join(["mean", "shocks", *fields(recursion, Option)])
        raise InputError(
            f"invalid options for {recursion.name}: {describe_invalid(error)}. It takes {known}"
        ) from None


@dataclass(frozen=True)
class Slot:
    """One estimated number: `attribute` of `part`, or one of `share` entries in that list."""

    name: str
    part: int
    attribute: str
    declared: Parameter
    share: int


@dataclass(frozen=True)
class Parts:
    recursion: type[VolatilityModel]
    options: tuple[tuple[str, Any], ...]
    mean: type[Mean]
    shocks: type[ShockLaw]

    @property
    def classes(self) -> tuple[type[Declaration], ...]:
        return self.recursion, self.mean, self.shocks

    @property
    def is_tabulated(self) -> bool:
        """Simulated shocks come from a table, as they are not normal."""
        return self.shocks.resamples or not self.shocks.is_normal

    @property
    def declares_persistence(self) -> bool:
        """A parent's `persistence` does not speak for a recursion that its subclass has changed."""
        members = (vars(base) for base in self.recursion.__mro__ if base is not VolatilityModel)
        nearest = next((one for one in members if "persistence" in one or "p_recursion" in one), {})
        return "persistence" in nearest

    @property
    def is_mixture(self) -> bool:
        return issubclass(self.recursion, MixtureModel)

    def __str__(self) -> str:
        settings = {"mean": self.mean.name, "shocks": self.shocks.name, **dict(self.options)}
        listed = ", ".join(f"{key}={value!r}" for key, value in settings.items())
        return f"Model({self.recursion.name!r}, {listed})"

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        options = dict(self.options)
        slots: dict[str, Slot] = {}
        for part, (declared, prefix) in enumerate(zip(self.classes, ("", "mean_", "shocks_"), strict=True)):
            for attribute, parameter in fields(declared, Parameter).items():
                count = options[parameter.count] if parameter.count else 1
                for k in range(count if options.get(parameter.when or "", True) else 0):
                    name = attribute + (str(k + 1) if k else "")
                    name = prefix + name if name in slots else name
                    if name in slots:
                        raise DeclarationError(
                            f"{declared.name} has two parameters called {name}; rename one"
                        )
                    slots[name] = Slot(name, part, attribute, parameter, count)
        return tuple(slots.values())

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(slot.name for slot in self.slots)

    @property
    def tape_parameters(self) -> int:
        """How many a tape of an ordinary day takes: the model's, then two settings."""
        return len(self.names) + 2

    @cached_property
    def states(self) -> dict[str, StateField]:
        return fields(self.recursion, StateField)

    def bind(self, values: Sequence[Any]) -> VolatilityModel:
        """The recursion with these values, traced or not, as its parameters."""
        attributes: list[dict[str, Any]] = [
            {name: [] if parameter.count else 0.0 for name, parameter in fields(declared, Parameter).items()}
            for declared in self.classes
        ]
        for slot, value in zip(self.slots, values, strict=True):
            own = attributes[slot.part]
            own[slot.attribute] = [*own[slot.attribute], value] if slot.declared.count else value
        mean, shocks = _instance(self.mean, attributes[1]), _instance(self.shocks, attributes[2])
        # By default a quadrature, and the same on every day.
        vars(shocks)["mean_abs"] = cache(shocks.mean_abs)
        return _instance(
            self.recursion, {**attributes[0], **dict(self.options), "mean": mean, "shocks": shocks}
        )

    def start_states(self, model: VolatilityModel, variance: Any) -> dict[str, Any]:
        starts = {name: state.start for name, state in self.states.items()}
        with blaming(model.name):
            values = {
                name: variance if start is None else start(model, variance) if callable(start) else start
                for name, start in starts.items()
            }
        for name, value in values.items():
            if not is_value(value):
                raise DeclarationError(
                    f"the start of {model.name}'s state {name} is {value!r:.40}; "
                    "it must be one number, made of the parameters and the starting variance"
                )
        return {name: lift(x) for name, x in values.items()} if isinstance(variance, Traced) else values

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached fields hold the plugin's lambdas.
        return Parts, (self.recursion, self.options, self.mean, self.shocks)


def _instance(declared: type[D], attributes: Mapping[str, Any]) -> D:
    instance = object.__new__(declared)
    vars(instance).update(attributes)
    return instance


def with_states(model: D, states: Mapping[str, Any]) -> D:
    """A copy for one day, on which the states can be assigned."""
    return _instance(type(model), {**vars(model), **states, "_assignable": tuple(states)})
