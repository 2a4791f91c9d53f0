"""`pm.load`. It runs no code from the file."""

import json
import os
from typing import Any

import pydantic

from pymodels.arguments import FrozenDict
from pymodels.calibration.anchored.anchoring import restored
from pymodels.data.export import as_path
from pymodels.declare.base import Mean, ShockLaw, VolatilityModel
from pymodels.declare.fields import describe_invalid
from pymodels.errors import InputError, LimitError
from pymodels.estimation.result import Fit
from pymodels.model import Model, ModelLike, Process, get_model, programs_of
from pymodels.registry import BUNDLED, registry
from pymodels.schemas import VERSION, File, FitRecord, PartRecord

_LARGEST_FILE = 256 * 2**20


def load(path: str | os.PathLike[str], *, model: ModelLike | None = None) -> Any:
    """Read the fit, process or surface that `.save` wrote, with this release or an earlier one.

    Args:
        path: The JSON file. Loading runs no code from it.
        model: The model's class, if it is not registered.

    Returns:
        What was saved.

    Examples:
        >>> import pymodels as pm
        >>> pm.constant_volatility(0.2).save("process.json")
        >>> round(pm.load("process.json").vix(), 6)
        20.0
    """
    file = _read(path)
    parts = file.model
    given = get_model(_find(VolatilityModel, parts.recursion) if model is None else model)
    mean = None if given.mean == parts.mean.name else _find(Mean, parts.mean)
    shocks = None if given.shocks == parts.shocks.name else _find(ShockLaw, parts.shocks)
    given = get_model(given, mean=mean, shocks=shocks, **parts.options)
    if given.name != parts.recursion.name:
        raise InputError(
            f"{path} holds the model {parts.recursion.name!r}, not {given.name!r}; give that one"
        )
    try:
        if file.fit is not None:
            return _fit(given, file.fit)
        if file.surface is not None:
            return restored(file.surface, programs_of(given).parts)
        if file.process is not None:
            return Process(file.process.dynamics(programs_of(given).parts))
        raise InputError("it holds neither a fit nor a process")
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} does not fit the model {given.name!r} as installed, or is damaged: {error}"
        ) from None


def _read(path: str | os.PathLike[str]) -> File:
    try:
        with as_path(path).open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(content) > _LARGEST_FILE:
        raise LimitError(
            f"{path} is above the limit of {_LARGEST_FILE >> 20} MB; it is not a saved fit or process"
        )
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); give a file written by .save") from None
    if not isinstance(document, dict) or document.get("format") != "pymodels":
        raise InputError(f"{path} is not a saved fit or process; give a file written by .save")
    if document.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {document.get('version')!r} and this release reads up to {VERSION}; "
            "upgrade pymodels-garch"
        )
    try:
        return File.model_validate(document)
    except pydantic.ValidationError as error:
        raise InputError(
            f"{path} is damaged ({describe_invalid(error, nested=True):.200}); save it again"
        ) from None


def _find(base: Any, part: PartRecord) -> Any:
    known, qualified = registry(), f"{part.origin}:{part.name}"
    if known.claims(base, qualified):
        return known.find(base, qualified)
    # A plugin may have moved from a script into a package, but a bundled namesake is another model.
    others = [entry for entry in known.claims(base, part.name) if entry.origin != BUNDLED]
    if len(others) == 1:
        return others[0].declared
    raise InputError(
        f"the file needs {part.name!r} from {part.origin or 'a script'}, which is not loaded; "
        "install or load that plugin, or give pm.load(..., model=...)"
    )


def _fit(model: Model, record: FitRecord) -> Fit:
    if record.params.keys() != set(model.parameters):
        raise InputError(f"its parameters are {', '.join(record.params)}")
    programs = programs_of(model)
    # A search that did not converge may have stopped outside the constraints.
    params = (
        programs.validate(record.params)
        if record.converged
        else FrozenDict({n: record.params[n] for n in model.parameters})
    )
    return Fit(
        model,
        params,
        record.loglik,
        record.converged,
        tuple(record.at_bounds),
        tuple(record.fixed),
        record.data.problem(programs.parts),
        record.failure,
        None if record.estimated_on is None else record.estimated_on.problem(programs.parts),
    )
