"""A registry of a test's own, and plugins to put in it."""

import importlib
import sys
import textwrap

import pytest

from pymodels import registry

MODEL = """
import pymodels as pm

class Mine(pm.VolatilityModel):
    name = "{name}"
    omega: float = pm.param(gt=0, start=0.05, unit="variance")
    alpha: float = pm.param(ge=0, start=0.1)
    beta: float = pm.param(ge=0, start=0.85)

    def p_recursion(self, h, z):
        return self.omega + self.alpha * h * z**2 + self.beta * h

    def constraints(self):
        return {{"alpha + beta <= 1": self.alpha + self.beta <= 1}}
"""
HOOK = """
@pm.hookimpl
def register_models():
    return [Mine]
"""


def source(name="mine", hook=HOOK):
    return MODEL.format(name=name) + textwrap.dedent(hook)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Starts discovery afresh. Call it to lay out a distribution as pip would."""
    site, modules = tmp_path / "site", []
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(registry, "_registry", None)
    monkeypatch.delenv("PYMODELS_PLUGINS", raising=False)

    def lay_out(distribution, code, entry_points=None):
        module = distribution.replace("-", "_")
        modules.append(module)
        (site / f"{module}.py").write_text(code)
        info = site / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {distribution}\nVersion: 1.0\n")
        # All share one entry-point name, which pluggy's own loader would not survive.
        (info / "entry_points.txt").write_text(entry_points or f"[pymodels]\nplugin = {module}\n")
        importlib.invalidate_caches()
        monkeypatch.setattr(registry, "_registry", None)

    yield lay_out
    for module in modules:
        sys.modules.pop(module, None)
