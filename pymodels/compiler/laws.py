"""Formulas for what the tables of shocks are made from, so that a plugin's methods are traced only once."""

from functools import lru_cache

from pymodels import _engine
from pymodels.compiler.parts import Parts
from pymodels.compiler.step import ask
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import traced_model


@lru_cache(maxsize=128)
def compile_density(parts: Parts) -> _engine.Formula:
    """Column: a shock. Output: its log density."""
    density = ask(traced_model(parts).shocks, "log_density", leaf("input", 0))
    return _engine.Formula(flatten(parameters=len(parts.names), inputs=1, outputs=[density]))


@lru_cache(maxsize=128)
def compile_risk_price(parts: Parts) -> _engine.Formula:
    """Columns: the variance, the carry and yesterday's return. Output: the mean's risk price."""
    risk_price = ask(traced_model(parts).mean, "risk_price", *(leaf("input", k) for k in range(3)))
    return _engine.Formula(flatten(parameters=len(parts.names), inputs=3, outputs=[risk_price]))
