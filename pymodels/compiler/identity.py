"""What makes a model the same model: its traced equations, and its parameters and states by name.

A class is only their source. It may read a global that changes, and another process may have another
version of it. So the equations get a fingerprint when they are first traced, and whatever runs the class
later verifies it first.

Stored files hold fingerprints. So each method is traced alone, and not through the compiler's days.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from pymodels._engine import MAX_DAILY_NODES
from pymodels.compiler.observations import law_of
from pymodels.compiler.parts import Fingerprint, Parts, with_known, with_states, with_values
from pymodels.declare.base import Declaration, ShockLaw, VolatilityModel
from pymodels.declare.day import GAMMA, Day
from pymodels.declare.fields import StateField, fields
from pymodels.declare.mixture import Component, MixtureModel
from pymodels.declare.series import Series
from pymodels.declare.traced import Traced, is_scalar, lift, walk, within_limit
from pymodels.errors import DeclarationError, LimitError, muted

#: Constants count to this many digits, as the last bits of a logarithm differ between systems.
_DIGITS = 12
_CONSTRAINTS = "constraints"

#: A name, and how to run that method on one day's copy of the model.
_Method = tuple[str, Callable[[Any], Any]]


@lru_cache(maxsize=1024)
def identified(parts: Parts) -> Parts:
    """With the fingerprint of their equations as first traced."""
    return replace(parts, fingerprint=_fingerprint(parts, [*_methods(parts), (_CONSTRAINTS, _constraints)]))


def verify(parts: Parts) -> None:
    """Refuse classes that no longer give the equations of this model."""
    # The constraints are compiled only once, and may hold a thousand lag weights.
    first = [entry for entry in parts.fingerprint if entry[0] != _CONSTRAINTS]
    if changed := differences(first, _fingerprint(parts, _methods(parts))):
        raise DeclarationError(
            f"the equations of {parts.recursion.name} have changed since it was first used, in {changed}. "
            "Undo the change to the class, or to a global that it reads, or else define the class anew"
        )


def differences(first: Iterable[tuple[str, str]], second: Iterable[tuple[str, str]]) -> str:
    """The methods in which two fingerprints differ, as text."""
    return ", ".join(sorted({name for name, _ in set(first) ^ set(second)}))


def _fingerprint(parts: Parts, methods: Iterable[_Method]) -> Fingerprint:
    model = parts.bind([Traced("parameter", label=name) for name in parts.names])
    model = with_known(model, {name: _input(name) for name in parts.known})
    states = {name: _input(name) for name in parts.states}
    declared = [f"{one.name} {one.declared.describe()}" for one in parts.slots]
    declared += [f"{name} {one.describe()}" for name, one in parts.states.items()]
    declared += [f"{name} {one.typical}" for name, one in parts.known.items()]
    found = {"the fields": _hash([sorted(declared), parts.shocks.resamples, parts.shocks.is_normal])}
    for name, method in methods:
        today, day = with_states(model, states), _NotingDay()
        vars(today)["log_return"] = _input("y")
        # By default a long quadrature of the density, which has an entry of its own.
        vars(today.shocks)["mean_abs"] = partial(_input, "E|z|")
        try:
            with muted(), within_limit(), day.active():
                outputs = [method(today), {state: getattr(today, state) for state in _own_states(today)}]
            found[name] = _hash(_nodes(_node([outputs, day.asked])))
        except LimitError:
            raise
        except Exception as error:
            # It is reported where the method is needed, with the author's line.
            found[name] = type(error).__name__
    return tuple(found.items())


def _methods(parts: Parts) -> Iterator[_Method]:
    h, z, risk_price, carry, previous = map(_input, ("h", "z", "risk price", "carry", "previous return"))
    if issubclass(parts.recursion, MixtureModel):
        yield "components and update", lambda model: _mixed(model.components(), model.update)
        yield "q_components and q_update", lambda model: _mixed(model.q_components(), model.q_update)
    else:
        yield "p_recursion", lambda model: model.p_recursion(model.draw_variance(h), z)
        yield "q_recursion", lambda model: model.q_recursion(model.draw_variance(h), z, risk_price)
        yield "draw_variance", lambda model: model.draw_variance(h)
        yield "persistence", lambda model: model.persistence(z)
    yield "the starts of its states", lambda model: parts.start_states(model, h)
    yield "expected_return", lambda model: model.mean.expected_return(h, carry, previous)
    yield "risk_price", lambda model: model.mean.risk_price(h, carry, previous)
    yield "log_density", lambda model: model.shocks.log_density(z)
    if parts.shocks.mean_abs is not ShockLaw.mean_abs:
        yield "mean_abs", lambda model: parts.shocks.mean_abs(model.shocks)
    for part in sorted({one.part for one in parts.owners.values()} - {""}):
        yield f"the update of its {part}", partial(_updated, part)


def _input(name: str) -> Any:
    return Traced("input", label=name)


def _own_states(part: Declaration) -> tuple[str, ...]:
    return tuple(fields(type(part), StateField))


def _constraints(model: VolatilityModel) -> list[Any]:
    """Without their texts, which may be reworded."""
    return [list(part.constraints().values()) for part in (model, model.mean, model.shocks)]


def _mixed(components: list[Component], update: Callable[..., None]) -> list[Any]:
    e, normal = _input("e"), _input("z")
    update(e, tuple(_input(f"posterior {k}") for k in range(len(components))))
    own_laws = [one for one in components if type(one) is not Component]
    return [
        [(one.weight, one.variance, one.shift, one.shift_variance) for one in components],
        [(one.log_density(e), one.outcomes(normal), one.log_moment()) for one in own_laws],
    ]


def _updated(name: str, model: VolatilityModel) -> dict[str, Any]:
    states = _own_states(getattr(model, name))
    part = with_values(getattr(model, name), {"_assignable": states, "log_return": model.log_return})
    part.update(_input("h"), _input("z"))
    return {state: getattr(part, state) for state in states}


class _NotingDay(Day):
    """Notes each lag and observation in its order, which is how a state stores their past."""

    def __init__(self) -> None:
        super().__init__(reach=0)
        self.asked: list[Any] = []

    def _note(self, *question: Any) -> Any:
        self.asked.append(question)
        return _input(f"answer {len(self.asked)}")

    def recall(self, index: int, x: Any, polynomial: Series, terms: int | None, start: Any) -> Any:
        return self._note("lag", x, polynomial, terms, start)

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        column = self.observables[index]
        law: Any = column.law
        if law not in ("normal", GAMMA):
            law = law_of(column, self.shapes[index]).log_density(_input("z"))
        return self._note(column.label, mean, sd, law)

    def average(self, x: Any) -> Any:
        return self._note("average", x)


def _node(value: Any) -> Traced:
    """Whatever a method gave, as one expression."""
    if isinstance(value, Series):
        value = value.origin
    if isinstance(value, dict):
        value = sorted(value.items())
    if value is None or isinstance(value, str):
        return Traced("constant", label=str(value))
    if isinstance(value, Iterable) and not is_scalar(value):
        return Traced("list", tuple(map(_node, value)))
    return lift(value)


def _nodes(root: Traced) -> list[tuple[Any, ...]]:
    """Each distinct expression once, so that it is the same whether or not a variable shares it."""
    distinct: dict[tuple[Any, ...], int] = {}
    places: dict[int, int] = {}
    daily: set[int] = set()
    for node in walk([root]):
        args = list(map(id, node.args))
        number = f"{node.number:.{_DIGITS}g}" if node.number else ""
        key = (node.op, node.label, number, *[places[arg] for arg in args])
        places[id(node)] = distinct.setdefault(key, len(distinct))
        if node.op == "input" or (node.op != "list" and not daily.isdisjoint(args)):
            daily.add(id(node))
        if len(daily) > MAX_DAILY_NODES:
            raise LimitError(
                f"the model takes more operations a day than the limit of {MAX_DAILY_NODES:,}; write long "
                "sums over lags as one lag polynomial"
            )
    return list(distinct)


def _hash(content: list[Any]) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:12]
