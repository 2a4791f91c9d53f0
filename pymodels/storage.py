"""`pm.load`. It runs no code from the file."""

import json
import os
from typing import Any

import pydantic

from pymodels.compiler.identity import differences
from pymodels.data.export import as_path
from pymodels.declare.base import Mean, ShockLaw, VolatilityModel
from pymodels.declare.fields import describe_invalid
from pymodels.errors import InputError, LimitError, call, muted, warn
from pymodels.estimation.result import restored_fit
from pymodels.lookup import ModelLike, get_model
from pymodels.model import Model, Process, programs_of
from pymodels.pricing.market import Dividend, Market
from pymodels.registry import BUNDLED, registry
from pymodels.schemas import VERSION, File, MarketRecord, PartRecord
from pymodels.surface.surface import restored_surface
from pymodels.transit import versions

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
        content = _content(file, given)
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} does not fit the model {given.name!r} as installed, or is damaged: {error}"
        ) from None
    own = programs_of(given).parts
    if parts.equations and (changed := differences(parts.equations.items(), own.fingerprint)):
        warn(
            f"{path} was saved with {parts.versions}. With {versions(own)}, {given.name} has other "
            f"equations, in {changed}, and its parameters now run under those; refit, or go back"
        )
    return content


def _content(file: File, model: Model) -> Any:
    programs, market = programs_of(model), _market(file.market) if file.market else None
    if file.fit is not None:
        # A search that did not converge may have stopped outside the constraints.
        if file.fit.converged:
            programs.validate(file.fit.params)
        return restored_fit(file.fit, model)
    if file.surface is not None:
        for one in (file.surface.process, file.surface.quote_process):
            programs.validate(one.params)
        return restored_surface(
            file.surface, programs.parts, file.surface.errors.frame(file.surface.quote_date), market
        )
    if file.process is not None:
        programs.validate(file.process.params)
        return Process(file.process.dynamics(programs.parts), market)
    raise InputError("it holds neither a fit nor a process")


def _market(record: MarketRecord) -> Market:
    listed: dict[str, Any] = {
        "dividends": [Dividend(**dict(one)) for one in record.dividends],
        "events": [one.event() for one in record.events],
    }
    with muted():
        return Market(**dict(record) | listed)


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
        f"install or load that plugin, or give {call('pm.load(..., model=...)')}"
    )
