"""Stand-ins for the pickled classes of release 0.1 whose fields have changed. See `moved`."""

from collections.abc import Callable
from typing import Any

from pymodels import model
from pymodels.pricing import batch, prices, sensitivities
from pymodels.runtime import filter as filtering
from pymodels.runtime.dynamics import ConstantVolatility, Dynamics
from pymodels.runtime.state import Past, State

Fields = dict[str, Any]


def _becoming(target: type, migrate: Callable[[Fields], Fields]) -> type:
    """A class whose instances turn into `target` as they are unpickled."""

    def restore(self: Any, fields: Fields) -> None:
        self.__class__ = target
        vars(self).update(migrate(fields))

    return type(target.__name__, (), {"__setstate__": restore})


def _process(old: Fields) -> Fields:
    pasts = tuple(Past(*past) for past in old["_histories"])
    state = State(old["variance"], old["states"], old["previous_return"], pasts, old["date"])
    shared = (model.programs_of(old["model"]).parts, old["params"], state, old["variance_premium"])
    if old["_annual_volatility"] is not None:
        return {"_dynamics": ConstantVolatility(*shared, annual=old["_annual_volatility"])}
    return {"_dynamics": Dynamics(*shared, old["_residuals"], old["_scales"])}


def _renamed(
    old_name: str, name: str, convert: Callable[[Any], Any] = lambda x: x
) -> Callable[[Fields], Fields]:
    return lambda old: {name: convert(old.pop(old_name)), **old}


Process = _becoming(model.Process, _process)
Problem = _becoming(filtering.Problem, _renamed("model", "parts", lambda old: model.programs_of(old).parts))
Filtered = _becoming(filtering.Filtered, _renamed("process", "dynamics", model.dynamics_of))
Price = _becoming(prices.Price, _renamed("_terms", "_batch"))
Greeks = _becoming(sensitivities.Greeks, _renamed("_terms", "_batch"))
Terms = batch.Batch
