"""A recursion, a mean and a shock law joined into one set of parameters."""

import re
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import pydantic

from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.fields import Option, Parameter, State, describe_invalid
from pymodels.declare.slips import first_slip
from pymodels.declare.traced import Traced, authors_line, is_value, lift
from pymodels.errors import DeclarationError, InputError, PymodelsError

F = TypeVar("F", Parameter, Option, State)
D = TypeVar("D", bound=Declaration)

_REQUIRED = {VolatilityModel: "p_recursion", Mean: "expected_return", ShockLaw: "log_density"}
_RESERVED = {"name", "mean", "shocks", "log_return", "variance_premium"}


def fields(declared: type[Declaration], kind: type[F]) -> dict[str, F]:
    """In order of declaration, base classes first."""
    attributes = {name: value for base in reversed(declared.__mro__) for name, value in vars(base).items()}
    return {name: value for name, value in attributes.items() if isinstance(value, kind)}


def check_class(declared: object, base: type[D]) -> type[D]:
    """Refuse a class that cannot be this kind of part, without tracing it."""
    if not (isinstance(declared, type) and issubclass(declared, base)):
        raise DeclarationError(f"{declared!r} is not a subclass of pm.{base.__name__}; give the class itself")
    title = declared.__name__
    name = getattr(declared, "name", None)
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9][\w.-]*", name)):
        raise DeclarationError(
            f'{title} needs a name of letters, digits and hyphens, such as name = "my-model"'
        )
    if slip := first_slip(declared, base):
        raise DeclarationError(title + slip)
    method = _REQUIRED[base]
    if getattr(declared, method) is getattr(base, method):
        raise DeclarationError(f"{title} does not define {method}; add that method")
    parameters, options, states = (
        fields(declared, Parameter),
        fields(declared, Option),
        fields(declared, State),
    )
    for field in (*parameters, *options, *states):
        if field in _RESERVED or field.startswith("_") or hasattr(base, field):
            raise DeclarationError(f"{title}.{field} uses a name that pymodels needs; rename it")
    if base is not VolatilityModel and (options or states):
        raise DeclarationError(f"{title} declares options or states, which only a VolatilityModel can have")
    for field, parameter in parameters.items():
        for option in {parameter.count, parameter.when} - {None, *options}:
            raise DeclarationError(f"{title}.{field} refers to {option!r}; declare that with pm.option")
        if parameter.count and type(options[parameter.count].default) is not int:
            raise DeclarationError(f"{title}.{parameter.count} counts {field}; give it a whole default")
    return declared


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn whatever a plugin's own code raises into an error that names its line."""
    try:
        yield
    except PymodelsError:
        raise
    except Exception as error:
        line = authors_line(traceback.extract_tb(error.__traceback__)[1:])
        hint = ""
        if isinstance(error, AttributeError) and isinstance(error.obj, Declaration):
            hint = f"; declare it on the class, as in `{error.name}: float = pm.param()`"
            hint = "; it exists only in p_recursion and q_recursion" if error.name == "log_return" else hint
        elif isinstance(error, TypeError) and "'State'" in str(error):
            hint = "; a state has a value only inside the recursion"
        raise DeclarationError(f"{name} raised {type(error).__name__}: {error}{hint} (at {line})") from error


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

    @cached_property
    def states(self) -> dict[str, State]:
        return fields(self.recursion, State)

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


def with_states(model: VolatilityModel, states: Mapping[str, Any]) -> VolatilityModel:
    """A copy for one day, on which the states can be assigned."""
    return _instance(type(model), {**vars(model), **states, "_assignable": tuple(states)})
