"""Finds plugins and keeps them apart: a broken one is recorded and the rest go on."""

import difflib
import hashlib
import importlib
import os
import pkgutil
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import EntryPoint, PackageNotFoundError, distributions, version
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from pymodels.concurrency import fork_safe_lock
from pymodels.declare import hookspecs
from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.mistakes import check_class
from pymodels.declare.traced import authors_line
from pymodels.errors import (
    DeclarationError,
    InputError,
    PymodelsError,
    UnknownNameError,
    warn,
)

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
_MOST_CLASSES = 1000
#: The names that release 0.1 bundled. Any later one may already be a plugin's, so this never grows.
_FIRST_NAMES: dict[type[Declaration], str] = {
    VolatilityModel: "aparch arfima arfimax constant egarch fiegarch figarch garch gjr har heston-nandi "
    "ngarch realized-garch",
    Mean: "ar1 constant duan heston-nandi risk-neutral zero",
    ShockLaw: "empirical ged normal skew-t t",
}


@dataclass(frozen=True)
class Registered:
    declared: type[Declaration]
    #: A distribution, a plugin file's name, or `SCRIPT`.
    origin: str

    @property
    def qualified(self) -> str:
        return f"{self.origin}:{self.declared.name}"

    @property
    def base(self) -> type[Declaration]:
        return next(base for base in NOUNS if issubclass(self.declared, base))

    @property
    def yields(self) -> bool:
        """It gives up its bare name to a plugin that has the same."""
        return self.origin == BUNDLED and self.declared.name not in _FIRST_NAMES[self.base].split()


@dataclass(frozen=True)
class Failure:
    origin: str
    cause: str


def _canonical(distribution: str) -> str:
    return re.sub(r"[-_.]+", "-", distribution.strip()).lower()


@cache
def release() -> str:
    try:
        return version(BUNDLED)
    except PackageNotFoundError:
        return "unknown"


def _offered(plugin: object) -> list[tuple[Any, type[Declaration]]]:
    """What the plugin's hooks return, each with the base class that it should have."""
    # A manager of its own, since pluggy keeps a plugin whose registration failed.
    manager = pluggy.PluginManager("pymodels")
    manager.add_hookspecs(hookspecs)
    try:
        manager.register(plugin, "plugin")
    except pluggy.PluginValidationError as error:
        raise DeclarationError(f"a hook takes no arguments: {' '.join(str(error).split())}") from None
    hooks = {hook.name: hook for hook in manager.get_hookcallers(plugin) or ()}
    problems = [f"{name} is not a hook" for name in hooks if name not in HOOKS]
    problems += [f"{name} is not marked as a hook" for name in HOOKS.keys() - hooks if hasattr(plugin, name)]
    for problem in problems or ([] if hooks else ["no hook was found"]):
        raise DeclarationError(f"{problem}; put @pm.hookimpl on a function named one of {', '.join(HOOKS)}")
    offered = []
    for name, hook in hooks.items():
        for returned in hook() or [None]:
            if isinstance(returned, str | bytes | type | dict) or not isinstance(returned, Iterable):
                raise DeclarationError(f"{name} returned {returned!r:.60}; it must return a list of classes")
            classes = list(islice(returned, _MOST_CLASSES + 1))
            if len(classes) > _MOST_CLASSES:
                raise DeclarationError(f"{name} returned more than the limit of {_MOST_CLASSES} classes")
            offered += [(declared, HOOKS[name]) for declared in classes]
    return offered


def _cause(error: BaseException) -> str:
    if isinstance(error, PymodelsError):
        return str(error)
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} (at {error.filename}, line {error.lineno})"
    loaders = (__file__, "<frozen", os.path.dirname(importlib.__file__), os.path.dirname(pluggy.__file__))
    frames = [
        one for one in traceback.extract_tb(error.__traceback__) if not one.filename.startswith(loaders)
    ]
    where = f" (at {authors_line(frames)})" if frames else ""
    return "".join(traceback.format_exception_only(error)).strip() + where


class Registry:
    def __init__(self) -> None:
        self.entries: list[Registered] = []
        self.failures: list[Failure] = []
        #: The plugin files loaded so far, which other processes need in order to see the same models.
        self.files: list[Path] = []
        #: Of each installed plugin, as it was when it was found.
        self.versions: dict[str, str] = {}
        self._waiting: list[tuple[str, EntryPoint]] = []

    def discover(self) -> None:
        bundled = importlib.import_module("pymodels.models")
        for module in pkgutil.iter_modules(bundled.__path__, "pymodels.models."):
            self.load(BUNDLED, partial(importlib.import_module, module.name))
        allowed = os.environ.get("PYMODELS_PLUGINS")
        names = None if allowed is None else set(map(_canonical, allowed.split(",")))
        self._waiting = sorted(
            (found for found in self._entry_points() if names is None or found[0] in names),
            key=lambda found: found[0],
        )

    def _entry_points(self) -> Iterator[tuple[str, EntryPoint]]:
        """pluggy's own loader would stop at the first failure and skip a repeated entry-point name."""
        for distribution in distributions():
            origin = "an installed distribution"
            try:
                if "[pymodels]" in (distribution.read_text("entry_points.txt") or ""):
                    origin = _canonical(distribution.name)
                    # Of two copies on the path, the first is the one that an import finds.
                    if origin not in self.versions:
                        self.versions[origin] = distribution.version
                        points = distribution.entry_points.select(group="pymodels")
                        yield from ((origin, point) for point in points)
            except Exception as error:
                self.failures.append(Failure(origin, f"its metadata are damaged ({error}); reinstall it"))

    def load_waiting(self) -> None:
        """Load installed plugins, except one whose own import has led here and has no hooks yet."""
        for found in list(self._waiting):
            origin, point = found
            module = sys.modules.get(point.value.partition(":")[0].strip())
            is_unfinished = getattr(getattr(module, "__spec__", None), "_initializing", False)
            if found in self._waiting and not is_unfinished:
                self._waiting.remove(found)
                self.load(origin, point.load)

    def load(self, origin: str, importer: Callable[[], object]) -> None:
        try:
            for declared, base in _offered(importer()):
                self._add(declared, base, origin)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            self.failures.append(Failure(origin, _cause(error)))

    def _add(self, declared: Any, base: type[Declaration], origin: str) -> None:
        try:
            entry = Registered(check_class(declared, base), origin)
            # A class that is offered twice is still one model.
            self.entries = [other for other in self.entries if other != Registered(declared, SCRIPT)]
            if any(other.declared is declared for other in self.entries):
                return
            if self.claims(base, entry.qualified):
                raise DeclarationError(
                    f"two of its classes are named {declared.name!r}; give {declared.__name__} another name"
                )
            self.entries.append(entry)
        except DeclarationError as error:
            self.failures.append(Failure(origin, str(error)))

    def forget(self, origin: str) -> None:
        self.entries = [entry for entry in self.entries if entry.origin != origin]
        self.failures = [failure for failure in self.failures if failure.origin != origin]

    def of_kind(self, base: type[Declaration]) -> list[Registered]:
        return [entry for entry in self.entries if issubclass(entry.declared, base)]

    def claims(self, base: type[Declaration], name: str) -> list[Registered]:
        """The entries that the name may mean."""
        named = [entry for entry in self.of_kind(base) if name in (entry.declared.name, entry.qualified)]
        return [entry for entry in named if not entry.yields] or named

    def origin_of(self, declared: type) -> str | None:
        return next((entry.origin for entry in self.entries if entry.declared is declared), None)

    def name_of(self, entry: Registered) -> str:
        """The shortest name that finds the entry."""
        claims = self.claims(entry.base, entry.declared.name)
        is_plain = claims[0] == entry and (entry.origin == BUNDLED or len(claims) == 1)
        return entry.declared.name if is_plain else entry.qualified

    def clashes(self) -> list[str]:
        names = {(base, entry.declared.name): None for base in NOUNS for entry in self.of_kind(base)}
        return [self._clash(base, name) for base, name in names if len(self.claims(base, name)) > 1]

    def _clash(self, base: type[Declaration], name: str) -> str:
        choices = " or ".join(repr(entry.qualified) for entry in self.claims(base, name))
        return f"more than one plugin has a {NOUNS[base]} named {name!r}; ask for {choices}"

    def find_default(self, base: type[D], name: str) -> type[D]:
        """For a name that a model gives, which means the bundled part unless that one has yielded."""
        bundled = [entry for entry in self.claims(base, name) if entry.origin == BUNDLED]
        return self.find(base, bundled[0].qualified if bundled else name)

    def find(self, base: type[D], name: str) -> type[D]:
        claims = self.claims(base, name)
        if not claims:
            known = sorted(self.name_of(entry) for entry in self.of_kind(base))
            close = "".join(
                f" Did you mean {match!r}?" for match in difflib.get_close_matches(name, known, 1)
            )
            failed = "".join(f" The plugin {f.origin} failed to load: {f.cause}." for f in self.failures)
            raise UnknownNameError(
                f"no {NOUNS[base]} is named {name!r}.{close} Choose from {', '.join(known)}.{failed}",
                NOUNS[base],
            )
        if len(claims) > 1:
            # Installing a plugin must not stop, or change, a program that uses a bundled name.
            if claims[0].origin != BUNDLED:
                raise InputError(self._clash(base, name))
            warn(f"{self._clash(base, name)}. Using the first")
        return check_class(claims[0].declared, base)


_LOCK = fork_safe_lock()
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
        _registry.load_waiting()
        return _registry


def list_models() -> list[str]:
    """The names that `pm.get_model` takes: those of the bundled models and of installed plugins.

    Examples:
        >>> import pymodels as pm
        >>> "gjr" in pm.list_models()
        True
    """
    known = registry()
    return sorted(known.name_of(entry) for entry in known.of_kind(VolatilityModel))


def register(declared: type[D]) -> type[D]:
    """Make a class from a script or notebook available by name; a later one of that name replaces it.

    It cannot take the name of an installed plugin, or of a model that release 0.1 bundled. A model
    bundled since then yields its name, and stays available as `pymodels-garch:name`.

    Args:
        declared: A subclass of `pm.VolatilityModel`, `pm.Mean` or `pm.ShockLaw`.

    Returns:
        The class, so that this works as a decorator.

    Examples:
        >>> import pymodels as pm
        >>> @pm.register
        ... class Arch(pm.VolatilityModel):
        ...     name = "my-arch"
        ...     alpha: float = pm.param(ge=0, lt=1)
        ...
        ...     def p_recursion(self, h, z):
        ...         return 1e-4 + self.alpha * h * z**2
        >>> pm.get_model("my-arch").parameters
        ('alpha', 'lam')
    """
    known = registry()
    base = next(
        (base for base in NOUNS if isinstance(declared, type) and issubclass(declared, base)), VolatilityModel
    )
    name = check_class(declared, base).name
    with _LOCK:
        if any(entry.declared is declared for entry in known.entries):
            return declared
        claims = [entry for entry in known.claims(base, name) if not entry.yields]
        for entry in claims:
            if entry.origin != SCRIPT:
                raise DeclarationError(
                    f"{entry.origin} already has a {NOUNS[base]} named {name!r}; choose another name, "
                    "or pass the class itself in place of a name"
                )
        known.entries = [entry for entry in known.entries if entry not in claims] + [
            Registered(declared, SCRIPT)
        ]
    return declared


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Register the classes of a Python file: those that its hooks return, or else all that it defines.

    Loading it again replaces them. If it fails, the registry stays as it was.

    Args:
        path: The .py file, which is run.

    Examples:
        >>> import pymodels as pm
        >>> from pathlib import Path
        >>> code = "from pymodels.models.garch import Gjr\\nclass Mine(Gjr): name = 'mine'"
        >>> _ = Path("mine.py").write_text(code)
        >>> pm.load_plugin("mine.py")
        >>> pm.get_model("mine").name
        'mine'
    """
    import cloudpickle

    from pymodels.data.export import as_path  # It needs pandas, which finding a model does not.

    file = as_path(path).resolve()
    if not file.is_file():
        raise InputError(f"the plugin file {path} does not exist; give the path of a .py file")
    # Named after the path, so that its classes unpickle in any process that has loaded the file.
    name = f"pymodels_plugin_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    known = registry()
    with _LOCK:
        if any(other != file and other.name == file.name for other in known.files):
            raise InputError(f"another plugin file called {file.name} is already loaded; rename one of them")
        entries, failures, module = known.entries, known.failures, sys.modules.get(name)
        known.forget(file.name)
        known.load(file.name, partial(_run_file, file, name))
        causes = [failure.cause for failure in known.failures if failure.origin == file.name]
        if causes:
            known.entries, known.failures = entries, failures
            sys.modules.pop(name, None)
            sys.modules.update({name: module} if module else {})
            raise DeclarationError(f"the plugin file {path} failed to load: {'; '.join(causes)}")
        known.files = [other for other in known.files if other != file] + [file]
        # No other process could import it.
        cloudpickle.register_pickle_by_value(sys.modules[name])


def _run_file(file: Path, name: str) -> types.ModuleType:
    """The file as a module, with hooks for the classes that it defines if it has none of its own."""
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(file)
    exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    values = list(vars(module).values())
    if any(isinstance(value, types.FunctionType) and hasattr(value, "pymodels_impl") for value in values):
        return module
    own = [v for v in values if isinstance(v, type) and issubclass(v, Declaration) and v.__module__ == name]
    # A base class without a name only holds what its subclasses share.
    shared = {base for one in own for base in one.__mro__[1:] if "name" not in vars(base)}
    offered = [one for one in own if one not in shared and not one.__name__.startswith("_")]
    if not offered:
        raise DeclarationError("it defines no subclass of pm.VolatilityModel, pm.Mean or pm.ShockLaw")
    for hook, base in HOOKS.items():
        setattr(module, hook, hookspecs.hookimpl(_returning([v for v in offered if issubclass(v, base)])))
    return module


def _returning(classes: list[Any]) -> Callable[[], list[Any]]:
    return lambda: classes
