"""The laws of observed columns: their densities for the filter, and their draws for a simulation.

A draw is a normal, turned into the law by a table of its quantiles, which `runtime.quantile_tables` fills.
"""

import math
from collections.abc import Mapping
from typing import Any

from pymodels.compiler import quantiles
from pymodels.compiler.grids import Axis, interpolated
from pymodels.compiler.parts import with_values
from pymodels.compiler.step import ask
from pymodels.declare.base import ShockLaw
from pymodels.declare.day import GAMMA, Day, Observable
from pymodels.declare.fields import Parameter, StateField, fields
from pymodels.declare.functions import exp, lgamma, log, where
from pymodels.declare.mistakes import check_class
from pymodels.declare.traced import leaf_kinds, refuse
from pymodels.registry import BUNDLED, registry

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2

#: The axes of a column's table. A gamma law's shape is `sd / (sd + mean)`, up to an `sd` of 9 means.
SCORE = Axis(-quantiles.TAIL_SCORE, quantiles.TAIL_SCORE, 512)
GAMMA_SPREAD = Axis(0.0, 0.9, 96)


def law_class(observable: Observable) -> type[ShockLaw]:
    given, known = observable.law, registry()
    if isinstance(given, str):
        bundled = f"{BUNDLED}:{given}"
        given = known.find(ShockLaw, bundled if known.claims(ShockLaw, bundled) else given)
    return check_class(given, ShockLaw)


def law_of(observable: Observable, shape: Mapping[str, Any]) -> ShockLaw:
    """A column's shock law with these values as its parameters."""
    declared = law_class(observable)
    if declared.resamples or fields(declared, StateField):
        refuse(f"the column {observable.name} needs a fixed density, which {declared.name} lacks")
    if shape.keys() != fields(declared, Parameter).keys():
        wanted = ", ".join(f"{name}=" for name in fields(declared, Parameter)) or "no parameters"
        refuse(f"the law {declared.name!r} of the column {observable.name} takes {wanted} in pm.observe")
    if leaf_kinds(*shape.values()) - {"parameter"}:
        refuse(f"the parameters of the law of {observable.name} may depend on the model's parameters alone")
    return with_values(declared(), shape)


def log_density(day: Day, index: int, value: Any, present: Any, mean: Any, sd: Any) -> Any:
    observable = day.observables[index]
    if observable.law == "normal":
        return -_LOG_ROOT_TWO_PI - log(sd) - ((value - mean) / sd) ** 2 / 2
    # On a day without a value the density is not used, but has to be finite.
    value = where(present, value, mean)
    if observable.law == GAMMA:
        shape, ratio = (mean / sd) ** 2, value / mean
        return shape * (log(shape * ratio) - ratio) - lgamma(shape) - log(value)
    return ask(law_of(observable, day.shapes[index]), "log_density", (value - mean) / sd) - log(sd)


def tabulated(observables: tuple[Observable, ...] | list[Observable]) -> list[int]:
    """The observables that have a table. Those follow the shock's tables, in this order."""
    return [k for k, one in enumerate(observables) if one.law != "normal"]


def drawn(day: Day, index: int, mean: Any, sd: Any, normal: Any, first_table: int) -> Any:
    """An observation from a normal."""
    law, table = day.observables[index].law, first_table + len(tabulated(day.observables[:index]))
    if law == "normal":
        return mean + sd * normal
    if law == GAMMA:
        return mean * exp(interpolated(table, (GAMMA_SPREAD, sd / (sd + mean)), (SCORE, normal)))
    return mean + sd * interpolated(table, (SCORE, normal))
