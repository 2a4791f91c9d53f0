"""A recursion, a mean and a shock law joined into one set of parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

import pydantic

from pymodels._engine import MAX_PARAMETERS
from pymodels.concurrency import cached_property
from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.fields import KnownField, Option, Parameter, StateField, describe_invalid, fields
from pymodels.declare.mistakes import blaming
from pymodels.declare.mixture import MixtureModel
from pymodels.declare.traced import Traced, is_value, lift
from pymodels.errors import DeclarationError, InputError, LimitError

D = TypeVar("D", bound=Declaration)

#: For each method of the parts, its name and a hash of what it computes.
Fingerprint = tuple[tuple[str, str], ...]

#: Every tape takes two settings besides.
_MOST_PARAMETERS = MAX_PARAMETERS - 2
_PARTS = ("", "mean", "shocks")
_USUAL_VARIANCE = 1e-4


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


class Owner(NamedTuple):
    """Where a state is declared: as `attribute` of the model's `part`, or for "" of the model itself."""

    part: str
    attribute: str
    declared: StateField


@dataclass(frozen=True)
class Parts:
    recursion: type[VolatilityModel]
    options: tuple[tuple[str, Any], ...]
    mean: type[Mean]
    shocks: type[ShockLaw]
    #: Of the equations as they were first traced; see `identity`.
    fingerprint: Fingerprint = ()

    @property
    def classes(self) -> tuple[type[Declaration], ...]:
        return self.recursion, self.mean, self.shocks

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Every compiled program is looked up by it."""
        return hash((self.classes, self.options, self.fingerprint))

    @property
    def is_tabulated(self) -> bool:
        """Simulated shocks come from a table, as they are not normal."""
        return self.shocks.resamples or not self.shocks.is_normal

    @property
    def declares_persistence(self) -> bool:
        """A parent's `persistence` does not speak for a recursion that its subclass has changed."""
        members = (vars(base) for base in self.recursion.__mro__ if base is not VolatilityModel)
        defining = (one for one in members if "persistence" in one or "p_recursion" in one)
        return next(("persistence" in one for one in defining), False)

    @cached_property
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
                count = count if options.get(parameter.when or "", True) else 0
                if len(slots) + count > _MOST_PARAMETERS:
                    raise LimitError(
                        f"{self.recursion.name} has more parameters than the limit of {_MOST_PARAMETERS}; "
                        "use fewer"
                    )
                for k in range(count):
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
        """How many a tape of an ordinary day takes: the model's, two settings, then the known inputs."""
        return len(self.names) + 2 + len(self.known)

    @cached_property
    def owners(self) -> dict[str, Owner]:
        """Of each state."""
        owners: dict[str, Owner] = {}
        for part, declared in zip(_PARTS, self.classes, strict=True):
            for attribute, field in fields(declared, StateField).items():
                name = f"{part}_{attribute}" if attribute in owners else attribute
                owners[name] = Owner(part, attribute, field)
        return owners

    @cached_property
    def states(self) -> dict[str, StateField]:
        return {name: owner.declared for name, owner in self.owners.items()}

    @cached_property
    def law_states(self) -> dict[str, StateField]:
        """Those that move the shape of the shock law, by their names there."""
        return fields(self.shocks, StateField)

    @cached_property
    def known(self) -> dict[str, KnownField]:
        """The inputs known in advance. Parts that declare one name read the same values."""
        if fields(self.shocks, KnownField):
            raise DeclarationError(
                f"{self.shocks.name} is a shock law, whose shape can move with its states alone; "
                "declare pm.known on the model or the mean"
            )
        return fields(self.mean, KnownField) | fields(self.recursion, KnownField)

    def bind(self, values: Sequence[Any]) -> VolatilityModel:
        """The recursion with these values, traced or not, as its parameters.

        Known inputs are at their typical levels, and the states of the mean and the law at their starts.
        Call `identity.verify` before running its methods.
        """
        attributes: list[dict[str, Any]] = [
            {name: [] if parameter.count else 0.0 for name, parameter in fields(declared, Parameter).items()}
            for declared in self.classes
        ]
        for slot, value in zip(self.slots, values, strict=True):
            own = attributes[slot.part]
            own[slot.attribute] = [*own[slot.attribute], value] if slot.declared.count else value
        own = {"mean": _instance(self.mean, attributes[1]), "shocks": _instance(self.shocks, attributes[2])}
        model = _instance(
            self.recursion, {**attributes[0], **dict(self.options), **own, "_owners": self.owners}
        )
        model = with_known(model, {name: field.typical for name, field in self.known.items()})
        starts = {name: _start(model, one, _USUAL_VARIANCE) for name, one in self.owners.items() if one.part}
        return with_states(model, starts)

    def start_states(self, model: VolatilityModel, variance: Any) -> dict[str, Any]:
        values = {name: _start(model, owner, variance) for name, owner in self.owners.items()}
        for name, value in values.items():
            if not is_value(value):
                raise DeclarationError(
                    f"the start of {model.name}'s state {name} is {value!r:.40}; "
                    "it must be one number, made of the parameters and the starting variance"
                )
        return {name: lift(x) for name, x in values.items()} if isinstance(variance, Traced) else values

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached fields hold the plugin's lambdas.
        return Parts, (self.recursion, self.options, self.mean, self.shocks, self.fingerprint)


def _instance(declared: type[D], attributes: Mapping[str, Any]) -> D:
    instance = object.__new__(declared)
    vars(instance).update(attributes)
    if isinstance(instance, ShockLaw):
        # By default a quadrature, and the same for as long as the shape is.
        vars(instance).pop("mean_abs", None)
        vars(instance)["mean_abs"] = cache(instance.mean_abs)
    return instance


def with_states(model: D, states: Mapping[str, Any]) -> D:
    """A copy for one day, on which the states can be assigned."""
    owners: dict[str, Owner] = vars(model).get("_owners", {})
    own = {name: value for name, value in states.items() if name not in owners or not owners[name].part}
    parts = {
        part: with_values(getattr(model, part), values)
        for part in _PARTS[1:]
        if (
            values := {
                one.attribute: states[name]
                for name, one in owners.items()
                if one.part == part and name in states
            }
        )
    }
    return with_values(model, {**own, **parts, "_assignable": tuple(own)})


def with_known(model: VolatilityModel, known: Mapping[str, Any]) -> VolatilityModel:
    """A copy with one day's values of the inputs known in advance."""
    if not known:
        return model

    def read_by(part: Declaration) -> dict[str, Any]:
        return {name: known[name] for name in fields(type(part), KnownField)}

    return with_values(model, {**read_by(model), "mean": with_values(model.mean, read_by(model.mean))})


def with_values(part: D, values: Mapping[str, Any]) -> D:
    return _instance(type(part), {**vars(part), **values})


def _start(model: VolatilityModel, owner: Owner, variance: Any) -> Any:
    start, part = owner.declared.start, getattr(model, owner.part) if owner.part else model
    with blaming(part.name):
        return variance if start is None else start(part, variance) if callable(start) else start
