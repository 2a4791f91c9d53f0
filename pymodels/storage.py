"""Fits and processes as versioned JSON. Loading runs no code from the file."""

import json
import math
import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pydantic

from pymodels.arguments import Floats, FrozenDict, read_only
from pymodels.data.export import write_atomic
from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.fields import describe_invalid
from pymodels.errors import InputError, LimitError
from pymodels.estimation.filtering import Problem
from pymodels.estimation.result import Fit
from pymodels.estimation.sample import Sample
from pymodels.model import Model, ModelLike, get_model
from pymodels.process import Process
from pymodels.registry import BUNDLED, registry

VERSION = 1
_LARGEST_FILE = 256 * 2**20


class _Record(pydantic.BaseModel, extra="forbid", allow_inf_nan=False):
    pass


class _Part(_Record):
    name: str
    #: The plugin that supplied it, which settles a clash of names.
    origin: str | None


class _Model(_Record):
    recursion: _Part
    mean: _Part
    shocks: _Part
    options: dict[str, bool | int | float | str]


class _Process(_Record):
    params: dict[str, float]
    variance: pydantic.PositiveFloat
    states: dict[str, float]
    previous_return: float
    variance_premium: float = pydantic.Field(gt=-1)
    date: str | None
    timezone: str | None
    histories: list[tuple[list[float], float]]
    residuals: list[float] | None
    scales: dict[str, pydantic.PositiveFloat]
    annual_volatility: pydantic.PositiveFloat | None


class _Data(_Record):
    returns: list[float] = pydantic.Field(min_length=1)
    carry: list[float]
    observed: dict[str, list[float | None]]
    dates: list[str] | None
    timezone: str | None
    #: An index of anything other than dates.
    labels: list[int] | list[float] | list[str] | None
    index_name: str | None
    scales: dict[str, pydantic.PositiveFloat]
    presample: pydantic.PositiveFloat | None


class _Fit(_Record):
    params: dict[str, float]
    loglik: float
    converged: bool
    at_bounds: list[str]
    fixed: list[str]
    failure: str
    data: _Data
    estimated_on: _Data | None


class _File(_Record):
    format: Literal["pymodels"]
    version: int
    model: _Model
    process: _Process | None = None
    fit: _Fit | None = None


def save(item: Fit | Process, path: str | os.PathLike[str]) -> None:
    parts = item.model._parts
    model = _Model(
        recursion=_part(parts.recursion),
        mean=_part(parts.mean),
        shocks=_part(parts.shocks),
        options=dict(parts.options),
    )
    file = _File(format="pymodels", version=VERSION, model=model)
    if isinstance(item, Fit):
        file.fit = _Fit(
            params=dict(item.params),
            loglik=item.loglik,
            converged=item.converged,
            at_bounds=list(item.at_bounds),
            fixed=list(item.fixed),
            failure=item._failure,
            data=_data(item._problem),
            estimated_on=None if item._estimated_on is None else _data(item._estimated_on),
        )
    else:
        file.process = _Process(
            params=dict(item.params),
            variance=item.variance,
            states=dict(item.states),
            previous_return=item.previous_return,
            variance_premium=item.variance_premium,
            date=None if item.date is None else item.date.isoformat(),
            timezone=_timezone(item.date),
            histories=[(recent.tolist(), earlier) for recent, earlier in item._histories],
            residuals=None if item._residuals is None else item._residuals.tolist(),
            scales=dict(item._scales),
            annual_volatility=item._annual_volatility,
        )
    write_atomic(path, file.model_dump_json(exclude_unset=True) + "\n")


def _part(declared: type[Declaration]) -> _Part:
    origins = (entry.origin for entry in registry().entries if entry.declared is declared)
    return _Part(name=declared.name, origin=next(origins, None))


def _timezone(dated: Any) -> str | None:
    return None if getattr(dated, "tz", None) is None else str(dated.tz)


def _data(problem: Problem) -> _Data:
    sample, index = problem.sample, problem.sample.index
    is_dated = isinstance(index, pd.DatetimeIndex)
    return _Data(
        returns=sample.returns.tolist(),
        carry=sample.carry.tolist(),
        observed={
            name: [None if math.isnan(x) else x for x in column] for name, column in sample.observed.items()
        },
        dates=[day.isoformat() for day in index] if index is not None and is_dated else None,
        timezone=_timezone(index),
        labels=None
        if index is None or is_dated
        else (index if index.dtype.kind in "iuf" else index.map(str)).tolist(),
        index_name=None if index is None or index.name is None else str(index.name),
        scales=dict(problem.scales),
        presample=problem.presample,
    )


def load(path: str | os.PathLike[str], *, model: ModelLike | None = None) -> Any:
    """Read the `Fit` or `Process` that `.save` wrote. `model` supplies one that is not registered."""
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
        if file.process is not None:
            return _process(given, file.process)
        raise InputError("it holds neither a fit nor a process")
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} does not fit the model {given.name!r} as installed, or is damaged: {error}"
        ) from None


def _read(path: str | os.PathLike[str]) -> _File:
    try:
        with Path(path).open("rb") as stream:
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
    if document.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {document.get('version')!r} and this release reads {VERSION}; "
            "upgrade pymodels-garch"
        )
    try:
        return _File.model_validate(document)
    except pydantic.ValidationError as error:
        raise InputError(
            f"{path} is damaged ({describe_invalid(error, nested=True):.200}); save it again"
        ) from None


def _find(base: Any, part: _Part) -> Any:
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


def _array(values: list[Any]) -> Floats:
    return read_only(np.array(values, dtype=np.float64))


def _dates(texts: list[str], timezone: str | None) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(
        pd.to_datetime(texts, format="ISO8601", utc=timezone is not None, errors="coerce")
    )
    if dates.hasnans:
        raise InputError(f"{texts[dates.isna().argmax()]!r} is not a date such as 2024-01-31")
    return dates if timezone is None else dates.tz_convert(timezone)


def _process(model: Model, record: _Process) -> Process:
    parts = model._parts
    if record.states.keys() != parts.states.keys() or len(record.histories) != len(
        model._programs.structure.terms
    ):
        raise InputError("its states or lags differ")
    if parts.shocks.resamples and len(set(record.residuals or ())) < 2:
        raise InputError("it has no residuals to resample")
    return Process(
        model,
        model._validate(record.params),
        record.variance,
        FrozenDict({name: record.states[name] for name in parts.states}),
        record.previous_return,
        record.variance_premium,
        None if record.date is None else _dates([record.date], record.timezone)[0],
        tuple((_array(recent), earlier) for recent, earlier in record.histories),
        None if record.residuals is None else _array(record.residuals),
        FrozenDict(record.scales),
        record.annual_volatility,
    )


def _problem(model: Model, record: _Data) -> Problem:
    index = (
        _dates(record.dates, record.timezone)
        if record.dates
        else pd.Index(record.labels)
        if record.labels
        else None
    )
    observed = {name: _array(record.observed[name]) for name in model.observes}
    if any(
        len(column) != len(record.returns)
        for column in (record.carry, *observed.values(), *([] if index is None else [index]))
    ):
        raise InputError("its columns differ in length")
    sample = Sample(
        _array(record.returns),
        _array(record.carry),
        observed,
        None if index is None else index.rename(record.index_name),
    )
    return Problem(model, sample, record.scales, record.presample)


def _fit(model: Model, record: _Fit) -> Fit:
    if record.params.keys() != set(model.parameters):
        raise InputError(f"its parameters are {', '.join(record.params)}")
    # A search that did not converge may have stopped outside the constraints.
    params = (
        model._validate(record.params)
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
        _problem(model, record.data),
        record.failure,
        None if record.estimated_on is None else _problem(model, record.estimated_on),
    )
