"""Finds plugins and keeps them apart: a broken one is recorded and the rest go on."""

import difflib
import hashlib
import importlib
import os
import pkgutil
import re
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from pymodels.declare import hookspecs
from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.parts import check_class
from pymodels.errors import DeclarationError, InputError, PymodelsWarning

D = TypeVar("D", bound=Declaration)

BUNDLED = "pymodels-garch"
#: The origin of classes given to `register`.
SCRIPT = "script"
HOOKS: dict[str, type[Declaration]] = {
    "register_models": VolatilityModel,
    "register_means": Mean,
    "register_shocks": ShockLaw,
}
NOUNS: dict[type[Declaration], str] = {VolatilityModel: "model", Mean: "mean", ShockLaw: "shock law"}


@dataclass(frozen=True)
class Entry:
    declared: type[Declaration]
    #: A distribution, a plugin file's name, or `SCRIPT`.
    origin: str

    @property
    def qualified(self) -> str:
        return f"{self.origin}:{self.declared.name}"


@dataclass(frozen=True)
class Failure:
    origin: str
    cause: str


def _canonical(distribution: str) -> str:
    return re.sub(r"[-_.]+", "-", distribution.strip()).lower()


class Registry:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.failures: list[Failure] = []
        #: The plugin files loaded so far, which other processes need in order to see the same models.
        self.files: list[Path] = []

    def discover(self) -> None:
        bundled = importlib.import_module("pymodels.models")
        for module in pkgutil.iter_modules(bundled.__path__, "pymodels.models."):
            self.load(BUNDLED, partial(importlib.import_module, module.name))
        allowed = os.environ.get("PYMODELS_PLUGINS")
        # pluggy's own loader would stop at the first failure and skip a repeated entry-point name.
        for point in entry_points(group="pymodels"):
            origin = _canonical(point.dist.name if point.dist else point.name)
            if allowed is None or origin in map(_canonical, allowed.split(",")):
                self.load(origin, point.load)

    def load(self, origin: str, importer: Callable[[], object]) -> None:
        try:
            # A manager of its own, since pluggy keeps a plugin whose registration failed.
            manager = pluggy.PluginManager("pymodels")
            manager.add_hookspecs(hookspecs)
            plugin = importer()
            manager.register(plugin, origin)
            misspelt = [hook.name for hook in manager.get_hookcallers(plugin) or () if hook.name not in HOOKS]
            if misspelt or not manager.get_hookcallers(plugin):
                found = f"{misspelt[0]} is not a hook" if misspelt else "no hook was found"
                raise DeclarationError(
                    f"{found}; put @pm.hookimpl on a function named one of {', '.join(HOOKS)}"
                )
            for hook, base in HOOKS.items():
                caller = getattr(manager.hook, hook)
                for returned in caller() or [None] * len(caller.get_hookimpls()):
                    if isinstance(returned, str | type) or not isinstance(returned, Iterable):
                        raise DeclarationError(
                            f"{hook} returned {returned!r:.60}; it must return a list of classes"
                        )
                    for declared in returned:
                        self._add(declared, base, origin)
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, DeclarationError) else f"{type(error).__name__}: "
            self.failures.append(Failure(origin, f"{kind}{error}"))

    def _add(self, declared: Any, base: type[Declaration], origin: str) -> None:
        try:
            entry = Entry(check_class(declared, base), origin)
            claimed = self.claims(base, entry.qualified)
            if claimed and claimed[0] != entry:
                raise DeclarationError(
                    f"two of its classes are named {declared.name!r}; rename {declared.__name__}"
                )
            self.entries += [] if claimed else [entry]
        except DeclarationError as error:
            self.failures.append(Failure(origin, str(error)))

    def forget(self, origin: str) -> None:
        self.entries = [entry for entry in self.entries if entry.origin != origin]
        self.failures = [failure for failure in self.failures if failure.origin != origin]

    def of_kind(self, base: type[Declaration]) -> list[Entry]:
        return [entry for entry in self.entries if issubclass(entry.declared, base)]

    def claims(self, base: type[Declaration], name: str) -> list[Entry]:
        return [entry for entry in self.of_kind(base) if name in (entry.declared.name, entry.qualified)]

    def name_of(self, entry: Entry) -> str:
        """The shortest name that finds the entry."""
        base = next(base for base in NOUNS if issubclass(entry.declared, base))
        is_plain = entry.origin == BUNDLED or len(self.claims(base, entry.declared.name)) == 1
        return entry.declared.name if is_plain else entry.qualified

    def clashes(self) -> list[str]:
        names = {(base, entry.declared.name): None for base in NOUNS for entry in self.of_kind(base)}
        return [self._clash(base, name) for base, name in names if len(self.claims(base, name)) > 1]

    def _clash(self, base: type[Declaration], name: str) -> str:
        choices = " or ".join(repr(entry.qualified) for entry in self.claims(base, name))
        return f"more than one plugin has a {NOUNS[base]} named {name!r}; ask for {choices}"

    def find(self, base: type[D], name: str) -> type[D]:
        claims = self.claims(base, name)
        if not claims:
            known = sorted(self.name_of(entry) for entry in self.of_kind(base))
            close = "".join(
                f" Did you mean {match!r}?" for match in difflib.get_close_matches(name, known, 1)
            )
            failed = "".join(f" The plugin {f.origin} failed to load: {f.cause}." for f in self.failures)
            raise InputError(
                f"no {NOUNS[base]} is named {name!r}.{close} Choose from {', '.join(known)}.{failed}"
            )
        if len(claims) > 1:
            # Installing a plugin must not stop, or change, a program that uses a bundled name.
            if claims[0].origin != BUNDLED:
                raise InputError(self._clash(base, name))
            warnings.warn(f"{self._clash(base, name)}. Using the first", PymodelsWarning, stacklevel=4)
        return check_class(claims[0].declared, base)


_LOCK = threading.RLock()
_registry: Registry | None = None


def registry() -> Registry:
    """The process's registry, discovered on first use."""
    global _registry
    with _LOCK:
        if _registry is None:
            # Set first, since a plugin may ask for a bundled model while it is being imported.
            _registry = Registry()
            try:
                _registry.discover()
            except BaseException:
                _registry = None
                raise
        return _registry


def list_models() -> list[str]:
    """The names that `pm.get_model` takes."""
    known = registry()
    return sorted(known.name_of(entry) for entry in known.of_kind(VolatilityModel))


def register(declared: type[D]) -> type[D]:
    """Make a class from a script or notebook available by name; a later one of that name replaces it."""
    known = registry()
    base = next(
        (base for base in NOUNS if isinstance(declared, type) and issubclass(declared, base)), VolatilityModel
    )
    name = check_class(declared, base).name
    with _LOCK:
        claims = known.claims(base, name)
        for entry in claims:
            if entry.origin != SCRIPT:
                raise DeclarationError(
                    f"{entry.origin} already has a {NOUNS[base]} named {name!r}; choose another name, "
                    "or pass the class itself in place of a name"
                )
        known.entries = [entry for entry in known.entries if entry not in claims] + [Entry(declared, SCRIPT)]
    return declared


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Register the classes of a Python file: those its hooks return, or else all that it defines."""
    file = Path(path).expanduser().resolve()
    if not file.is_file():
        raise InputError(f"the plugin file {path} does not exist; give the path of a .py file")
    # Named after the path, so that its classes unpickle in any process that has loaded the file.
    module = types.ModuleType(f"pymodels_plugin_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
    module.__file__ = str(file)

    def run() -> types.ModuleType:
        sys.modules[module.__name__] = module
        exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
        if not any(hasattr(value, "pymodels_impl") for value in vars(module).values()):
            own = [
                v for v in vars(module).values() if isinstance(v, type) and v.__module__ == module.__name__
            ]
            own = [v for v in own if not v.__name__.startswith("_") and Entry(v, SCRIPT) not in known.entries]
            for hook, base in HOOKS.items():
                setattr(module, hook, hookspecs.hookimpl(_returning([v for v in own if issubclass(v, base)])))
        return module

    known = registry()
    with _LOCK:
        if any(other != file and other.name == file.name for other in known.files):
            raise InputError(f"another plugin file called {file.name} is already loaded; rename one of them")
        known.forget(file.name)
        known.load(file.name, run)
        known.files = [other for other in known.files if other != file] + [file]
    causes = [failure.cause for failure in known.failures if failure.origin == file.name]
    if not any(
        entry.declared.__module__ == module.__name__ or entry.origin == file.name for entry in known.entries
    ):
        causes = causes or ["it defines no subclass of pm.VolatilityModel, pm.Mean or pm.ShockLaw"]
    if causes:
        raise DeclarationError(f"the plugin file {path} failed to load: {'; '.join(causes)}")


def _returning(classes: list[Any]) -> Callable[[], list[Any]]:
    return lambda: classes
