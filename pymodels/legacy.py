"""Reads the pickles of releases 0.1 and 0.2, which hold private classes by name and not records.

Whatever such a name leads to today, it is read only as a bag of fields. A public object's fields become
version 1 of its record. So nothing here depends on the package's insides.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self, cast

Fields = dict[str, Any]

#: The modules that those pickles name and that are gone.
_GONE = {
    *("declare.parts", "estimation.filtering", "estimation.sample", "process"),
    *("pricing.calibration", "pricing.calibration.result", "pricing.closed_form", "pricing.exercise"),
    *("pricing.exercise.lattice", "pricing.exercise.least_squares", "pricing.exercise.tree"),
    *("calibration.anchored", "pricing.listed", "pricing.quotes"),
    *(
        f"calibration.anchored.{name}"
        for name in ("drivers", "events", "forecast", "marks", "mixtures", "smiles", "surface")
    ),
    *("pricing.greeks", "pricing.method", "pricing.monte_carlo", "pricing.result", "pricing.terms"),
}


class _Bag:
    """Stands in for a private class: it keeps the arguments and the fields that it is given."""

    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> Self:
        bag = super().__new__(cls)
        bag.arguments = arguments
        return bag


def _class_named(name: str) -> Any:
    package = importlib.import_module("pymodels")
    if not name[0].isupper():
        raise AttributeError(name)
    return getattr(package, name) if name in package.__all__ else _Bag


class _Finder:
    """A finder and a loader. Their base classes would double the time of `import pymodels`."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        is_gone = name.startswith("pymodels.") and name.removeprefix("pymodels.") in _GONE
        return ModuleSpec(name, cast(Any, self), is_package=True) if is_gone else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _class_named


def install() -> None:
    sys.meta_path.append(_Finder())


def record_of(kind: type, fields: Fields) -> Fields:
    """Version 1 of the record of a public object that was pickled with these fields."""
    names = (base.__name__ for base in kind.__mro__ if base.__module__.startswith("pymodels."))
    return _READERS.get(next(names), dict)(fields)


def _pick(bag: Any, *names: str) -> Fields:
    """Those of the fields that its release had."""
    fields = bag if isinstance(bag, dict) else vars(bag)
    return {name: fields[name] for name in names if name in fields}


def _listed(array: Any) -> Any:
    return None if array is None else [None if x != x else x for x in array.tolist()]


def _model(parts: Any) -> Fields:
    recursion, options, mean, shocks = getattr(parts, "arguments", None) or parts.__reduce__()[1][:4]
    return {"classes": [recursion, mean, shocks], "options": dict(options)}


def _public(kind: str, record: Fields) -> Any:
    return importlib.import_module("pymodels.records").restore(kind, 1, record)


def _events(events: Any) -> list[Fields]:
    return [{"date": one.date and one.date.date(), "days": one.days, "move": one.move} for one in events]


def _clock_and_inputs(fields: Fields) -> Fields:
    clock = _pick(
        fields.get("clock", {"days_per_year": 252, "calendar": "weekdays"}), "days_per_year", "calendar"
    )
    known = {
        name: {
            "values": _listed(one.values) if one.values.ndim else float(one.values),
            "dates": _listed(one.dates),
        }
        for name, one in fields.get("known", {}).items()
    }
    return {"clock": clock, "known": known, "timezone": None}


def _state(fields: Fields, pasts: Any, residuals: Any) -> Fields:
    return {
        **_pick(
            fields, "params", "variance", "variance_premium", "previous_return", "date", "carry", "close"
        ),
        **_clock_and_inputs(fields),
        "histories": [(recent.tolist(), earlier) for recent, earlier in pasts],
        "residuals": _listed(residuals),
    }


def _dynamics(dynamics: Any) -> Fields:
    fields = vars(dynamics) | vars(dynamics.state)
    process = _state(fields, fields["pasts"], fields["residuals"]) | {
        "states": fields["named"],
        "scales": fields["scales"],
        "annual_volatility": fields.get("annual"),
        "events": _events(fields["scheduled"]),
    }
    return {"model": _public("Model", _model(fields["parts"])), "process": process}


def _process(old: Fields) -> Fields:
    if "_dynamics" in old:
        return _dynamics(old["_dynamics"])
    rest = {"states": old["states"], "scales": old["_scales"], "annual_volatility": old["_annual_volatility"]}
    return {"model": old["model"], "process": _state(old, old["_histories"], old["_residuals"]) | rest}


def _data(problem: Any) -> Fields:
    sample = vars(problem.sample)
    index, closes = sample["index"], sample.get("closes")
    is_dated = type(index).__name__ == "DatetimeIndex"
    closes = closes.iloc[-len(index) - 1 :] if is_dated and closes is not None else None
    return {
        **_pick(problem, "scales", "presample", "estimated_move"),
        **_clock_and_inputs(sample),
        "returns": sample["returns"].tolist(),
        "carry": sample["carry"].tolist(),
        "observed": {name: _listed(column) for name, column in sample["observed"].items()},
        "dates": index if is_dated else None,
        "labels": sample.get("labels") if is_dated else index,
        "index_name": None,
        "closes": _listed(closes),
        "first_date": None if closes is None else closes.index[0],
        "events": _events(vars(problem).get("events", ())),
    }


def _fit(old: Fields) -> Fields:
    fit = _pick(old, "params", "loglik", "converged", "at_bounds", "fixed") | {
        "failure": old["_failure"],
        "data": _data(old["_problem"]),
        "estimated_on": old["_estimated_on"] and _data(old["_estimated_on"]),
    }
    return {"model": old["model"], "fit": fit}


def _priced(old: Fields) -> Fields:
    """What a `Price` and `Greeks` share."""
    batch = old["_batch"] if "_batch" in old else old["_terms"]
    return {"contract": batch.contract, "market": batch.market, "method": old["method"]}


def _price(old: Fields) -> Fields:
    names = ("value", "stderr", "paths", "notes", "warnings", "european", "exercise_now")
    return _priced(old) | {"process": old["_process"], "valuation": _pick(old["_valuation"], *names)}


def _greeks(old: Fields) -> Fields:
    found = _pick(old, "value", "delta", "gamma", "vega", "theta", "rho", "stderr", "notes")
    return _priced(old) | found | {"subject": old.get("_subject"), "asked": old.get("_asked")}


def _calibration(old: Fields) -> Fields:
    names = ("rows", "dividends", "calendar", "processes")
    inputs = old.get("_inputs") and dict(zip(names, old["_inputs"], strict=True))
    return {name: x for name, x in old.items() if name != "_table"} | {"_inputs": inputs}


def _surface(old: Fields) -> Fields:
    origin = old["_origin"]
    anchor = origin.anchor
    surface = {
        "date": old["date"].date(),
        "weights": old["weights"],
        "log_return": old["_log_return"],
        "quote_date": vars(origin.clock)["date"].date(),
        "calendar": vars(origin.clock)["calendar"],
        "spot": origin.spot if origin.spot == origin.spot else None,
        "returns": anchor.returns.tolist(),
        "events": [one.arguments for one in anchor.events],
        **_pick(anchor.simulation, "paths", "seed"),
        "expiries": [
            _pick(smile, "days", "years", "forward")
            | {"atoms": law.atoms.tolist(), "weights": law.weights.tolist(), "width": law.width}
            for smile, law in zip(anchor.smiles, origin.mixtures, strict=True)
        ],
    }
    processes = {"process": old["process"], "quote_process": _public("Process", _dynamics(anchor.dynamics))}
    return processes | {"surface": surface, "errors": origin.errors}


_READERS: dict[str, Callable[[Fields], Fields]] = {
    "Model": lambda old: _model(old["_parts"]),
    "Process": _process,
    "Fit": _fit,
    "Price": _price,
    "Greeks": _greeks,
    "Calibration": _calibration,
    "Surface": _surface,
}
