"""From what the user lists in `models=` to labelled entries."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from pymodels.arguments import whole
from pymodels.errors import InputError, LimitError, UnknownNameError
from pymodels.lookup import get_model
from pymodels.model import Model, Process, dynamics_of
from pymodels.study.anchored import Anchored, anchored
from pymodels.study.benchmarks import BENCHMARKS, Carried
from pymodels.study.calibrated import Calibrated, Recalibrated, recommended
from pymodels.study.entries import BlackScholes, Entry, Fitted, Given

MAX_MODELS = 200

#: The entries that need no settings.
_PLAIN: dict[str, Callable[[], Any]] = {**BENCHMARKS, "recommended": recommended, "anchored": anchored}
_CALL = re.compile(r"\s*([^()\s]+)\s*(?:\(([^()]*)\))?\s*")


def labelled(models: Any, mean: str | None, shocks: str | None) -> dict[str, Entry]:
    """`mean` and `shocks` hold for the models that are given by name and do not say otherwise."""
    if not isinstance(models, Mapping):
        models = list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    if not models:
        raise InputError("models is empty; list some, such as ['black-scholes', 'gjr']")
    if len(models) > MAX_MODELS:
        raise LimitError(f"{len(models)} models are above the limit of {MAX_MODELS}; run several studies")
    given = list(models.values()) if isinstance(models, Mapping) else models
    found = [_entry(one, {"mean": mean, "shocks": shocks}) for one in given]
    labels = list(models) if isinstance(models, Mapping) else _labels(given, found)
    for label, count in Counter(labels).items():
        if not (isinstance(label, str) and label.strip()):
            raise InputError(f"a model's label must be text, got {label!r}")
        if count > 1:
            raise InputError(
                f"two models are called {label!r}; drop one, or give a dict of labels and models"
            )
    return dict(zip(labels, found, strict=True))


def _entry(given: Any, defaults: dict[str, Any]) -> Entry:
    if isinstance(given, str):
        given = _parse(given, defaults)
    if isinstance(given, Calibrated):
        return Recalibrated(get_model(given.model), given)
    if isinstance(given, Entry):
        return given
    if hasattr(given, "params"):
        process = Process(dynamics_of(given))
        return Given(process.model, process)
    return Fitted(given if isinstance(given, Model) else get_model(given, **defaults))


def _parse(text: str, defaults: dict[str, Any]) -> Any:
    call = _CALL.fullmatch(text)
    if call is None:
        raise InputError(f"cannot read the model {text!r}; write it like gjr or 'gjr(mean=ar1, shocks=t)'")
    name, items = call[1], [item.strip() for item in (call[2] or "").split(",") if item.strip()]
    first = items.pop(0) if items and "=" not in items[0] else None
    settings: dict[str, Any] = {}
    for key, _, value in (map(str.strip, item.partition("=")) for item in items):
        if not (key and value) or key in settings:
            raise InputError(f"in {text!r}, give each setting once, as NAME=VALUE")
        settings[key] = value.strip("'\"")

    if name == "calibrated" and first:
        own = {one.name: settings.pop(one.name) for one in fields(Calibrated)[1:] if one.name in settings}
        values = {key: value.split("+") if key == "free" else _literal(value) for key, value in own.items()}
        return Calibrated(get_model(first, **{**defaults, **settings}), **values)
    if name == "anchored" and first:
        return Anchored(get_model(first, **{**defaults, **settings}))
    if name == "black-scholes" and not settings:
        return BlackScholes(whole("black-scholes' number of returns", _literal(first or "20"), least=2))
    if name in _PLAIN and not (first or settings):
        return _PLAIN[name]()
    if first or name in ("calibrated", "black-scholes", *_PLAIN):
        raise InputError(
            f"cannot read the model {text!r}; the forms are gjr, 'gjr(shocks=t)', 'black-scholes(250)', "
            f"{', '.join(_PLAIN)}, 'anchored(gjr)' and 'calibrated(gjr, shrinkage=1)'"
        )
    try:
        return get_model(name, **{**defaults, **settings})
    except UnknownNameError as error:
        if error.noun != "model":
            raise
        raise InputError(f"{error} A study also takes black-scholes, {', '.join(_PLAIN)}.") from None


def _literal(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _labels(given: list[Any], found: list[Entry]) -> list[str]:
    """Text as it was typed; for a model its name, with whatever tells it from its namesakes."""
    names = [
        one.strip() if isinstance(one, str) else _name(entry) for one, entry in zip(given, found, strict=True)
    ]
    labels = []
    for one, name, entry in zip(given, names, found, strict=True):
        rivals = [_settings(other) for other, its in zip(found, names, strict=True) if its == name]
        differences = [
            f"{key}={'+'.join(value) if isinstance(value, tuple) else value}"
            for key, value in _settings(entry).items()
            if any(rival.get(key) != value for rival in rivals)
        ]
        labels.append(
            f"{name}({', '.join(differences)})" if differences and not isinstance(one, str) else name
        )
    return labels


def _name(entry: Entry) -> str:
    if isinstance(entry, Recalibrated):
        return f"calibrated-{entry.model.name}"
    return entry.model.name if isinstance(entry, Fitted) else type(entry).__name__


def _settings(entry: Entry) -> dict[str, Any]:
    if not isinstance(entry, Fitted):
        return {"returns": entry.returns} if isinstance(entry, BlackScholes) else {}
    model = entry.model
    own = vars(entry.settings) if isinstance(entry, Recalibrated) else {}
    return {"mean": model.mean, "shocks": model.shocks, **model.options} | {
        key: value for key, value in own.items() if key != "model"
    }


def describe(entry: Entry) -> str:
    """Every setting, for a report."""
    settings = ", ".join(f"{key}={value}" for key, value in _settings(entry).items())
    if isinstance(entry, Fitted):
        how = "calibrated to the previous quote date" if entry.learns else "fitted to returns"
        if isinstance(entry, Anchored):
            how = "anchored to the previous quote date, with weights learned from earlier dates"
        return f"{entry.model.name} {how}: {settings}"
    if isinstance(entry, BlackScholes):
        return f"the sample volatility of the last {entry.returns} returns"
    return entry.description if isinstance(entry, Carried) else type(entry).__name__
