"""Option pricing under GARCH and realized-volatility models.

The names in `__init__.pyi`, and `pymodels.testing`, are the public surface. They load on first use,
which keeps `import pymodels` instant.
"""

import importlib
from typing import Any

import lazy_loader

from pymodels import legacy

legacy.install()
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("pymodels-garch")
    if name == "testing":
        return importlib.import_module("pymodels.testing")
    globals()[name] = _load(name)
    return globals()[name]
