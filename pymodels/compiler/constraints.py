"""The inequalities that a declaration puts on its parameters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymodels.compiler.parts import Parts
from pymodels.compiler.tracing import traced_model
from pymodels.declare.mistakes import blaming
from pymodels.declare.traced import Traced
from pymodels.errors import DeclarationError, InputError


@dataclass(frozen=True)
class Constraint:
    text: str
    strict: bool
    #: Traced, and at least zero where the constraint holds.
    margin: Any


def declared_constraints(parts: Parts) -> list[Constraint]:
    model = traced_model(parts)
    found: list[Constraint] = []
    for part in (model, model.mean, model.shocks):
        with blaming(part.name):
            declared = part.constraints()
        if not hasattr(declared, "items"):
            raise DeclarationError(
                f'{part.name}.constraints must return a dict, such as {{"a < 1": self.a < 1}}'
            )
        for text, conditions in declared.items():
            with blaming(part.name):
                found.extend(_constraints(str(text), conditions))
    return found


def _constraints(text: str, conditions: Any) -> Iterator[Constraint]:
    for condition in conditions if isinstance(conditions, Iterable) else [conditions]:
        if isinstance(condition, bool | np.bool_):
            if not condition:
                raise InputError(f"with these options the constraint {text!r} never holds; change them")
            continue
        if not (isinstance(condition, Traced) and condition.op in ("less", "at_most")):
            raise DeclarationError(
                f"the constraint {text!r} must be one inequality between parameters (<, <=, > or >=), "
                "or a list of them"
            )
        smaller, larger = condition.args
        yield Constraint(text, condition.op == "less", larger - smaller)
