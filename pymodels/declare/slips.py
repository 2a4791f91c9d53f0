"""Slips in a class body that Python lets pass, and that would surface late or never."""

import difflib
import inspect
from collections.abc import Iterator
from itertools import chain
from types import CodeType
from typing import Any
from weakref import WeakSet

from pymodels.declare.base import Declaration
from pymodels.declare.fields import Option, Parameter, State, option, param, state

_FIELDS = (Parameter, Option, State)
#: Classes already examined, since each `pm.get_model` asks again.
_SOUND: "WeakSet[type[Declaration]]" = WeakSet()


def first_slip(declared: type[Declaration], base: type[Declaration]) -> str | None:
    """What is wrong and its remedy, to follow the class's name."""
    if declared in _SOUND:
        return None
    own = [one for one in reversed(declared.__mro__) if one not in base.__mro__]
    members = {name: value for one in own for name, value in vars(one).items()}
    for slip in chain(_attributes(members), _methods(members, base), _spelling(members, base)):
        return slip
    _SOUND.add(declared)
    return None


def _attributes(members: dict[str, Any]) -> Iterator[str]:
    if "__init__" in members:
        yield ".__init__ is never called; declare numbers with pm.param and settings with pm.option"
    for name, value in members.items():
        if any(value is function for function in (param, option, state)):
            yield f".{name} is a function, not a field; call it, as in pm.{value.__name__}(...)"
        if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], _FIELDS):
            yield f".{name} is a tuple; remove the comma at the end of its line"


def _methods(members: dict[str, Any], base: type[Declaration]) -> Iterator[str]:
    for name, value in members.items():
        expected = getattr(base, name, None)
        if name.startswith("_") or not inspect.isfunction(expected) or isinstance(value, _FIELDS):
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
        if not (name.startswith("_") or name in used or hasattr(base, name) or isinstance(value, _FIELDS)):
            for meant in difflib.get_close_matches(name, optional, 1, cutoff=0.88):
                yield f".{name} is never used; did you mean {meant}? If not, start its name with _"


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
