"""Mistakes in a plugin that Python lets pass, and that would surface late or never."""

import difflib
import inspect
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from types import CodeType
from typing import Any, TypeVar, cast
from weakref import WeakSet

from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.fields import (
    Field,
    KnownField,
    Option,
    Parameter,
    StateField,
    fields,
    known,
    option,
    param,
    state,
)
from pymodels.declare.mixture import MixtureModel
from pymodels.declare.traced import authors_line
from pymodels.errors import DeclarationError, PymodelsError

D = TypeVar("D", bound=Declaration)

_REQUIRED = {
    VolatilityModel: "p_recursion",
    MixtureModel: "components",
    Mean: "expected_return",
    ShockLaw: "log_density",
}
_RESERVED = {"name", "mean", "shocks", "log_return", "variance_premium"}
#: What a mixture derives, and so would ignore.
_NOT_FOR_MIXTURES = ("p_recursion", "q_recursion", "draw_variance", "persistence")
#: Members added since plugin API 1, whose names a plugin may already use for a field.
_NEWER = {"default_shocks"}
#: Its tables have an axis for each.
MOST_LAW_STATES = 2
#: Classes already examined, since each `pm.get_model` asks again.
_SOUND: "WeakSet[type[Declaration]]" = WeakSet()


def check_class(declared: object, base: type[D]) -> type[D]:
    """Refuse a class that cannot be this kind of part, without tracing it."""
    if not (isinstance(declared, type) and issubclass(declared, base)):
        raise DeclarationError(f"{declared!r} is not a subclass of pm.{base.__name__}; give the class itself")
    title = declared.__name__
    if issubclass(declared, MixtureModel):
        base = cast(type[D], MixtureModel)
        for method in _NOT_FOR_MIXTURES:
            if getattr(declared, method) is not getattr(base, method):
                raise DeclarationError(
                    f"{title}.{method} is never called, as a mixture derives that from its "
                    "components; assign tomorrow's states in `def update(self, e, posterior)`"
                )
    name = getattr(declared, "name", None)
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9][\w.-]*", name)):
        raise DeclarationError(
            f'{title} needs a name of letters, digits and hyphens, such as name = "my-model"'
        )
    if declared not in _SOUND:
        own = [one for one in reversed(declared.__mro__) if one not in base.__mro__]
        members = {name: value for one in own for name, value in vars(one).items()}
        for mistake in chain(_attributes(members), _methods(members, base), _spelling(members, base)):
            raise DeclarationError(title + mistake)
        _SOUND.add(declared)
    method = _REQUIRED[base]
    if getattr(declared, method) is getattr(base, method):
        raise DeclarationError(f"{title} does not define {method}; add that method")
    parameters, options, states = (
        fields(declared, Parameter),
        fields(declared, Option),
        fields(declared, StateField),
    )
    for field in (*parameters, *options, *states, *fields(declared, KnownField)):
        if field in _RESERVED or field.startswith("_") or (hasattr(base, field) and field not in _NEWER):
            raise DeclarationError(f"{title}.{field} uses a name that pymodels needs; rename it")
    if not issubclass(base, VolatilityModel) and options:
        raise DeclarationError(f"{title} declares options, which only a VolatilityModel can have")
    if not issubclass(base, VolatilityModel) and states:
        _check_own_states(declared, states)
    for field, parameter in parameters.items():
        for missing in {parameter.count, parameter.when} - {None, *options}:
            raise DeclarationError(f"{title}.{field} refers to {missing!r}; declare that with pm.option")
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
            if isinstance(error.obj, ShockLaw) and error.obj.name != name:
                hint = '; name a law that has it, with shocks= or as `default_shocks = "t"` on the class'
            hint = "; it exists only in p_recursion and q_recursion" if error.name == "log_return" else hint
        raise DeclarationError(f"{name} raised {type(error).__name__}: {error}{hint} (at {line})") from error


def _check_own_states(declared: type[Declaration], states: dict[str, StateField]) -> None:
    """Of a mean or a shock law. `update` means something only beside states, so no older name is taken."""
    title, update = declared.__name__, getattr(declared, "update", None)
    if not (inspect.isfunction(update) and len(inspect.signature(update).parameters) == 3):
        raise DeclarationError(f"{title} declares states; assign tomorrow's in `def update(self, h, z)`")
    if not issubclass(declared, ShockLaw):
        return
    if len(states) > MOST_LAW_STATES or declared.is_normal:
        raise DeclarationError(
            f"{title} is a shock law, which may have up to {MOST_LAW_STATES} states, and none with is_normal"
        )
    for name, field in states.items():
        if field.ge is None or field.le is None or field.start is None:
            raise DeclarationError(
                f"{title}.{name} shapes a shock law, whose quantiles are tabulated over its range; "
                "give pm.state(start=..., ge=..., le=...)"
            )


def _attributes(members: dict[str, Any]) -> Iterator[str]:
    if "__init__" in members:
        yield ".__init__ is never called; declare numbers with pm.param and settings with pm.option"
    for name, value in members.items():
        if any(value is function for function in (param, option, state, known)):
            yield f".{name} is a function, not a field; call it, as in pm.{value.__name__}(...)"
        if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], Field):
            yield f".{name} is a tuple; remove the comma at the end of its line"


def _methods(members: dict[str, Any], base: type[Declaration]) -> Iterator[str]:
    for name, value in members.items():
        expected = getattr(base, name, None)
        if name.startswith("_") or not inspect.isfunction(expected) or isinstance(value, Field):
            continue
        arguments = list(inspect.signature(expected).parameters)
        remedy = f"write `def {name}({', '.join(arguments)})`"
        if isinstance(value, dict | list | tuple | property | float | int | str):
            yield f".{name} must be a method; {remedy}"
        elif inspect.isfunction(value):
            signature = inspect.signature(value)
            try:
                signature.bind(*arguments)
            except TypeError:
                yield f".{name} takes ({', '.join(signature.parameters)}); {remedy}"
            misplaced = [
                given
                for given, wanted in zip(signature.parameters, arguments, strict=False)
                if given != wanted and given in arguments
            ]
            if misplaced:
                yield f".{name} has {misplaced[0]} in the wrong place; {remedy}"


def _spelling(members: dict[str, Any], base: type[Declaration]) -> Iterator[str]:
    """A near miss of an optional method or setting, which would leave the default silently in force."""
    optional = [name for name in dir(base) if not name.startswith("_") and name not in members]
    functions = [getattr(value, "fget", value) for value in members.values()]
    used = {name for one in functions if inspect.isfunction(one) for name in _names_in(one.__code__)}
    for name, value in members.items():
        if not (name.startswith("_") or name in used or hasattr(base, name) or isinstance(value, Field)):
            for meant in difflib.get_close_matches(name, optional, 1, cutoff=0.88):
                yield f".{name} is never used; did you mean {meant}? If not, start its name with _"


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
