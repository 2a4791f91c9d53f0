"""Lets the pickles of release 0.1 load: they name modules that have since moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

#: For each old module, the present home of its classes. Those in `migrations` have changed their fields too.
_HOMES = {
    "declare.parts": "compiler.parts",
    "estimation.filtering": "migrations",
    "estimation.sample": "data.sample",
    "pricing.calibration": "calibration",
    "pricing.calibration.result": "calibration.result",
    "pricing.closed_form": "pricing.methods.closed_form",
    "pricing.exercise": "pricing.methods.exercise",
    "pricing.exercise.lattice": "pricing.methods.exercise.lattice",
    "pricing.exercise.least_squares": "pricing.methods.exercise.least_squares",
    "pricing.exercise.tree": "pricing.methods.exercise.tree",
    "pricing.greeks": "migrations",
    "pricing.method": "pricing.methods.base",
    "pricing.monte_carlo": "pricing.methods.monte_carlo",
    "pricing.result": "migrations",
    "pricing.terms": "migrations",
    "process": "migrations",
}


class _Finder:
    """A finder and a loader. Their base classes would double the time of `import pymodels`."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        is_moved = name.startswith("pymodels.") and name.removeprefix("pymodels.") in _HOMES
        return ModuleSpec(name, cast(Any, self), is_package=True) if is_moved else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(f"pymodels.{_HOMES[module.__name__.removeprefix('pymodels.')]}")
        vars(module).update({name: item for name, item in vars(home).items() if isinstance(item, type)})


def install() -> None:
    sys.meta_path.append(_Finder())
