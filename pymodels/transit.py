"""How a model's classes reach another process, and how that process knows that they are the same model.

The record names each class, and holds the code of those that no other process could import: from a script,
a notebook or a plugin file. A class that is found by its name comes first, since code loads only in the
same version of Python. Whichever is taken must have the sender's fingerprint.
"""

import contextlib
import importlib
import pickle
import sys
from collections.abc import Iterator
from functools import lru_cache, reduce
from itertools import chain, repeat
from typing import Any

import cloudpickle

from pymodels.compiler.identity import differences, identified
from pymodels.compiler.observations import law_class
from pymodels.compiler.parts import Parts, resolve_options
from pymodels.compiler.programs import programs
from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.day import GAMMA
from pymodels.errors import InputError, PymodelsError
from pymodels.records import Record
from pymodels.registry import BUNDLED, SCRIPT, register, registry, release

_PYTHON = sys.implementation.cache_tag


def versions(parts: Parts) -> str:
    """Where its classes come from, as in "desk-model 2.0 and pymodels-garch 0.3.0"."""
    bases = (base for declared in _classes(parts) for base in declared.__mro__ if "name" in vars(base))
    return " and ".join(dict.fromkeys(map(_source, bases)))


def _source(declared: type) -> str:
    origin = registry().origin_of(declared) or SCRIPT
    version = release() if origin == BUNDLED else registry().versions.get(origin)
    if origin == SCRIPT:
        return f"{declared.__module__}.{declared.__qualname__}"
    return f"{origin} {version}" if version else origin


def _classes(parts: Parts) -> list[type[Declaration]]:
    """The three parts, then the laws that observed columns ask for by name."""
    with contextlib.suppress(PymodelsError):
        columns = programs(parts).structure.observables
        named = [one for one in columns if isinstance(one.law, str) and one.law not in ("normal", GAMMA)]
        return [*parts.classes, *map(law_class, named)]
    return list(parts.classes)


@lru_cache(maxsize=128)
def packed(parts: Parts) -> Record:
    classes, known, code = _classes(parts), registry(), None
    places = [(known.origin_of(one), one.name, one.__module__, one.__qualname__) for one in classes]
    # A class that reads a lock or an open file has no such form, and may still be found by its name.
    with contextlib.suppress(Exception):
        if any(origin != BUNDLED for origin, *_ in places):
            code = {_PYTHON: cloudpickle.dumps(classes)}
    model = {"classes": places, "options": dict(parts.options), "equations": dict(parts.fingerprint)}
    return model | {"versions": versions(parts), "code": code or {}}


def unpacked(record: Record) -> Parts:
    if "equations" not in record:
        return _joined(record["classes"], record)
    problem = ""
    for classes in _candidates(record):
        try:
            parts = _joined(classes(), record)
        except Exception as error:
            problem = problem or f"it cannot be loaded here ({type(error).__name__}: {error})"
            continue
        if not (changed := differences(record["equations"].items(), parts.fingerprint)):
            return parts
        problem = f"here, with {versions(parts)}, it has other equations, in {changed}"
    raise InputError(
        f"the model {record['classes'][0][1]!r} comes from {record['versions']}, but {problem}. Install or "
        "load the same version of its plugin in every process, and change no global that it reads"
    )


def _candidates(record: Record) -> Iterator[Any]:
    """Functions that give the classes, the best first."""
    bases = chain([VolatilityModel, Mean], repeat(ShockLaw))
    yield lambda: [_named(base, *place) for base, place in zip(bases, record["classes"], strict=False)]
    if code := record["code"].get(_PYTHON):
        yield lambda: _loaded(code)


_loaded = lru_cache(maxsize=128)(pickle.loads)


def _named(base: type[Declaration], origin: str | None, name: str, module: str, qualified_name: str) -> Any:
    """By the registry if it can be, so that a plugin may move or rename its classes."""
    for entry in registry().claims(base, f"{origin}:{name}"):
        return entry.declared
    return reduce(getattr, qualified_name.split("."), importlib.import_module(module))


def _joined(classes: list[Any], record: Record) -> Parts:
    recursion, mean, shocks, *column_laws = classes
    for law in column_laws:
        if not registry().claims(ShockLaw, law.name):
            register(law)
    return identified(Parts(recursion, resolve_options(recursion, record["options"]), mean, shocks))
