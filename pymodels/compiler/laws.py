"""Formulas for what the tables of shocks are made from, so that a plugin's methods are traced only once."""

from functools import lru_cache
from typing import NamedTuple

from pymodels import _engine
from pymodels.compiler.observations import law_of
from pymodels.compiler.parts import Parts, with_values
from pymodels.compiler.step import advance, ask, physical
from pymodels.compiler.tape import flatten, leaf
from pymodels.compiler.tracing import ProbeDay, named_states, traced_model
from pymodels.declare.traced import lift, walk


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


class ShapedDensity(NamedTuple):
    #: Columns: a shock, then each of the law's states. Output: the log density.
    formula: _engine.Formula
    #: The positions of the parameters that it depends on.
    reads: frozenset[int]


@lru_cache(maxsize=128)
def compile_shaped_density(parts: Parts) -> ShapedDensity:
    states = {name: leaf("input", k) for k, name in enumerate(parts.law_states, 1)}
    density = lift(ask(with_values(traced_model(parts).shocks, states), "log_density", leaf("input", 0)))
    return ShapedDensity(
        _engine.Formula(flatten(parameters=len(parts.names), inputs=1 + len(states), outputs=[density])),
        frozenset(int(node.number) for node in walk([density]) if node.op == "parameter"),
    )


class ColumnLaw(NamedTuple):
    name: str
    #: The law's parameters, from the model's.
    shape: _engine.Formula
    #: Takes those. Column: a shock. Output: its log density.
    density: _engine.Formula


@lru_cache(maxsize=128)
def compile_column_law(parts: Parts, index: int) -> ColumnLaw:
    """The shock law of an observable."""
    day, rule = ProbeDay(), physical(leaf("input", 0), leaf("input", 0), leaf("input", 0))
    advance(traced_model(parts), day, leaf("state", 0), named_states(parts, 1), rule)
    shape = day.shapes[index]
    law = law_of(day.observables[index], {name: leaf("parameter", k) for k, name in enumerate(shape)})
    density = ask(law, "log_density", leaf("input", 0))
    return ColumnLaw(
        law.name,
        _engine.Formula(flatten(parameters=len(parts.names), inputs=0, outputs=list(shape.values()))),
        _engine.Formula(flatten(parameters=len(shape), inputs=1, outputs=[density])),
    )
