"""The records of a fit, a process and a surface: as versioned JSON, which `storage` reads, and in pickles.

JSON holds dates and labels as text. A pickle keeps them as they are.
"""

import contextlib
import datetime as dt
import math
import os
import re
import zoneinfo
from collections.abc import Sized
from typing import Any, Literal, Self, cast

import numpy as np
import pandas as pd
import pydantic

from pymodels.arguments import Floats, FrozenDict, read_only
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.data.calendars import canonical_name
from pymodels.data.clock import USUAL_YEAR, Clock
from pymodels.data.export import write_atomic
from pymodels.data.known import Known
from pymodels.data.sample import Sample
from pymodels.data.scheduled import Event
from pymodels.data.spacing import clock_of_dates
from pymodels.declare.base import Declaration
from pymodels.errors import InputError
from pymodels.registry import registry
from pymodels.runtime.dynamics import ConstantVolatility, Dynamics
from pymodels.runtime.filter import Problem, needs_of
from pymodels.runtime.state import Past, State
from pymodels.transit import versions

#: Each version only added optional fields, so the earlier ones read as they are.
VERSION = 3


class _Record(pydantic.BaseModel, extra="forbid", allow_inf_nan=False):
    pass


class PartRecord(_Record):
    name: str
    #: The plugin that supplied it, which settles a clash of names.
    origin: str | None


class ModelRecord(_Record):
    recursion: PartRecord
    mean: PartRecord
    shocks: PartRecord
    options: dict[str, bool | int | float | str]
    #: The model's fingerprint, and the distributions that it came from.
    equations: dict[str, str] | None = None
    versions: str | None = None


class ClockRecord(_Record):
    days_per_year: pydantic.PositiveFloat
    calendar: str
    holidays: list[dt.date] = []

    @classmethod
    def of(cls, clock: Clock) -> Self:
        holidays = np.array(clock.holidays, "datetime64[D]").tolist()
        return cls(days_per_year=clock.days_per_year, calendar=clock.calendar, holidays=holidays)

    def clock(self) -> Clock:
        holidays = tuple(np.unique(np.array(self.holidays, "datetime64[D]")).astype(int).tolist())
        return Clock(self.days_per_year, None, canonical_name(self.calendar), holidays)


class EventRecord(_Record):
    date: dt.date | None
    days: float | None
    move: float
    time: dt.time | None = None

    @classmethod
    def of(cls, event: Event) -> Self:
        return cls.model_validate(event, from_attributes=True)

    def event(self) -> Event:
        return Event(self.date, self.move, days=self.days, time=self.time)


class DividendRecord(_Record):
    cash: float | None
    fraction: float | None
    days: float | None
    years: float | None
    date: dt.date | None


class MarketRecord(_Record):
    """A `pm.Market` that quotes gave, field by field."""

    spot: float
    rate: float
    dividend: float
    date: dt.datetime
    calendar: str
    dividends: list[DividendRecord]
    events: list[EventRecord]
    curve: tuple[float, float, list[tuple[dt.datetime, float, float]]]


class KnownRecord(_Record):
    values: float | list[float | None]
    dates: list[dt.date] | None

    @classmethod
    def of(cls, known: Known) -> Self:
        values = np.where(np.isnan(known.values), cast(Any, None), known.values).tolist()
        return cls(values=values, dates=None if known.dates is None else known.dates.tolist())

    def known(self) -> Known:
        values = _array(self.values)
        if self.dates is None:
            return Known(values)
        if values.shape != (len(self.dates),):
            raise InputError("a known input's dates and values differ in number")
        return Known.dated(values, np.array(self.dates, dtype="datetime64[D]"))


def _known(records: dict[str, KnownRecord]) -> FrozenDict[Known]:
    return FrozenDict({name: one.known() for name, one in records.items()})


def in_order(params: dict[str, float], parts: Parts) -> FrozenDict[float]:
    """Tapes take parameters by position, and records hold them by name."""
    if params.keys() != set(parts.names):
        raise InputError(f"its parameters are {', '.join(params)}")
    return FrozenDict({name: params[name] for name in parts.names})


class ProcessRecord(_Record):
    params: dict[str, float]
    variance: pydantic.PositiveFloat
    states: dict[str, float]
    previous_return: float
    variance_premium: float = pydantic.Field(gt=-1)
    date: str | pydantic.InstanceOf[pd.Timestamp] | None
    timezone: str | None
    histories: list[tuple[list[float], float]]
    residuals: list[float] | None
    scales: dict[str, pydantic.PositiveFloat]
    annual_volatility: pydantic.PositiveFloat | None
    clock: ClockRecord | None = None
    carry: float = 0.0
    close: pydantic.PositiveFloat | None = None
    events: list[EventRecord] = []
    known: dict[str, KnownRecord] = {}
    physical: "ProcessRecord | None" = None

    @pydantic.field_serializer("date", when_used="json-unless-none")
    def _stamp(self, date: pd.Timestamp) -> str:
        return date.isoformat()

    @classmethod
    def of(cls, dynamics: Dynamics) -> Self:
        state = dynamics.state
        return cls(
            params=dict(dynamics.params),
            variance=state.variance,
            states=dict(state.named),
            previous_return=state.previous_return,
            variance_premium=dynamics.variance_premium,
            date=state.date,
            timezone=_timezone(state.date),
            histories=[(past.recent.tolist(), past.earlier) for past in state.pasts],
            residuals=None if dynamics.residuals is None else dynamics.residuals.tolist(),
            scales=dict(dynamics.scales),
            annual_volatility=dynamics.annual_volatility,
            clock=ClockRecord.of(state.clock),
            carry=state.carry,
            close=state.close,
            events=[EventRecord.of(one) for one in dynamics.scheduled],
            known={name: KnownRecord.of(one) for name, one in state.known.items()},
            physical=None if dynamics.physical is None else cls.of(dynamics.physical),
        )

    def dynamics(self, parts: Parts) -> Dynamics:
        if self.states.keys() != parts.states.keys() or len(self.histories) != len(
            programs(parts).structure.terms
        ):
            raise InputError("its states or lags differ")
        if parts.shocks.resamples and len(set(self.residuals or ())) < 2:
            raise InputError("it has no residuals to resample")
        params = in_order(self.params, parts)
        state = State(
            self.variance,
            FrozenDict({name: self.states[name] for name in parts.states}),
            self.previous_return,
            tuple(Past(_array(recent), earlier) for recent, earlier in self.histories),
            _dates([self.date], self.timezone)[0] if isinstance(self.date, str) else self.date,
            Clock() if self.clock is None else self.clock.clock(),
            self.carry,
            self.close,
            known=_known(self.known),
        )
        if self.annual_volatility is not None:
            return ConstantVolatility(
                parts, params, state, self.variance_premium, annual=self.annual_volatility
            )
        residuals = None if self.residuals is None else _array(self.residuals)
        scales, events = FrozenDict(self.scales), tuple(one.event() for one in self.events)
        physical = self.physical.dynamics(parts) if self.physical else None
        return Dynamics(parts, params, state, self.variance_premium, residuals, scales, (), events, physical)


class DataRecord(_Record):
    returns: list[float] = pydantic.Field(min_length=1)
    carry: list[float]
    observed: dict[str, list[float | None]]
    dates: pydantic.InstanceOf[pd.DatetimeIndex] | list[str] | None
    timezone: str | None
    #: The rows' labels, unless those are the dates.
    labels: pydantic.InstanceOf[pd.Index] | list[int] | list[float] | list[str] | None
    index_name: str | None
    scales: dict[str, pydantic.PositiveFloat]
    presample: pydantic.PositiveFloat | None
    clock: ClockRecord | None = None
    #: One more than the returns, and the date of the first.
    closes: list[pydantic.PositiveFloat] | None = None
    first_date: str | pydantic.InstanceOf[pd.Timestamp] | None = None
    events: list[EventRecord] = []
    estimated_move: float | None = None
    known: dict[str, KnownRecord] = {}

    @pydantic.field_serializer("dates", "first_date", when_used="json-unless-none")
    def _stamps(self, dates: Any) -> Any:
        return dates.isoformat() if isinstance(dates, pd.Timestamp) else [day.isoformat() for day in dates]

    @pydantic.field_serializer("labels", when_used="json-unless-none")
    def _labels(self, labels: pd.Index) -> list[Any]:
        return (labels if labels.dtype.kind in "iuf" else labels.map(str)).tolist()

    @classmethod
    def of(cls, problem: Problem) -> Self:
        sample, index = problem.sample, problem.sample.index
        dates, closes = index if isinstance(index, pd.DatetimeIndex) else None, sample.own_closes
        return cls(
            returns=sample.returns.tolist(),
            carry=sample.carry.tolist(),
            observed={
                name: [None if math.isnan(x) else x for x in column]
                for name, column in sample.observed.items()
            },
            dates=dates,
            timezone=_timezone(index),
            labels=index if dates is None else sample.labels,
            index_name=None if index is None or index.name is None else str(index.name),
            scales=dict(problem.scales),
            presample=problem.presample,
            clock=ClockRecord.of(sample.clock),
            closes=None if closes is None else closes.tolist(),
            first_date=None if closes is None else closes.index[0],
            events=[EventRecord.of(one) for one in problem.events],
            estimated_move=problem.estimated_move,
            known={name: KnownRecord.of(one) for name, one in sample.known.items()},
        )

    def _rows(self) -> tuple[pd.DatetimeIndex | None, pd.Index | None, Any]:
        """The dates, the labels and the first close's date, from their text where they were JSON."""
        dates, labels, first = self.dates, self.labels, self.first_date
        if isinstance(labels, list):
            labels = pd.Index(labels, name=None if dates else self.index_name) if labels else None
        if isinstance(dates, list) and dates:
            every = _dates([str(first or dates[0]), *dates], self.timezone)
            return every[1:].rename(self.index_name), labels, every[0]
        return None if isinstance(dates, list) else dates, labels, first

    def problem(self, parts: Parts) -> Problem:
        dates, labels, first = self._rows()
        index, closes = labels if dates is None else dates, None
        if dates is not None and self.closes and first is not None:
            closes = pd.Series(self.closes, dates.insert(0, first))
        observed = {name: _array(self.observed[name]) for name in needs_of(parts).columns}
        columns: list[Sized | None] = [self.carry, *observed.values(), dates, labels]
        if any(column is not None and len(column) != len(self.returns) for column in columns):
            raise InputError("its columns differ in length")
        sample = Sample(
            _array(self.returns),
            _array(self.carry),
            observed,
            index,
            closes,
            clock_of_dates(dates, USUAL_YEAR, None) if self.clock is None else self.clock.clock(),
            None if dates is None else labels,
            _known(self.known),
        )
        events = tuple(one.event() for one in self.events)
        return Problem(parts, sample, self.scales, self.presample, events, self.estimated_move)


class VixRecord(_Record):
    rows: list[pydantic.NonNegativeInt]
    values: list[pydantic.PositiveFloat]
    is_autoregressive: bool


class PanelRecord(_Record):
    """Sound quotes, with all that it takes to price them again."""

    calendar: str
    dividends: list[DividendRecord]
    times: dict[str, list[dt.datetime]]
    words: dict[str, list[str]]
    numbers: dict[str, list[float]]

    @classmethod
    def of(cls, rows: pd.DataFrame, underlying: Any) -> Self:
        columns: dict[str, Any] = {
            "times": ("date", "expiry", "instant"),
            "words": ("type", "exercise"),
            "numbers": ("strike", "market", "underlying", "rate", "dividend", "forward", "days", "years"),
        }
        columns = {
            kind: {name: rows[name].tolist() for name in names if name in rows}
            for kind, names in columns.items()
        }
        dividends = [DividendRecord.model_validate(one, from_attributes=True) for one in underlying.dividends]
        return cls(calendar=underlying.calendar, dividends=dividends, **columns)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame({**self.times, **self.words, **self.numbers})


class JointRecord(_Record):
    premium: float
    estimates_premium: bool
    target: float | None
    vix: VixRecord | None = None
    quotes: PanelRecord | None = None
    dropped: dict[str, int] = {}


class FitRecord(_Record):
    params: dict[str, float]
    loglik: float
    converged: bool
    at_bounds: list[str]
    fixed: list[str]
    failure: str
    data: DataRecord
    estimated_on: DataRecord | None
    joint: JointRecord | None = None


class ExpiryRecord(_Record):
    days: pydantic.PositiveFloat
    years: pydantic.PositiveFloat
    forward: pydantic.PositiveFloat
    atoms: list[pydantic.PositiveFloat]
    weights: list[pydantic.NonNegativeFloat]
    width: pydantic.PositiveFloat

    @pydantic.model_validator(mode="after")
    def _is_a_law(self) -> Self:
        if not np.allclose([sum(self.weights), np.dot(self.weights, self.atoms)], 1, rtol=1e-9):
            raise ValueError("its weights do not give a mean of 1")
        return self


class QuotesRecord(_Record):
    expiry: list[dt.datetime] = pydantic.Field(min_length=1)
    type: list[Literal["call", "put"]]
    days: list[int | float]
    numbers: dict[str, list[float | None]]
    #: Those of the quotes' rows, where they are numbers or text.
    labels: list[int | str] | None = None

    @classmethod
    def of(cls, errors: pd.DataFrame) -> Self:
        numbers = {
            str(name): [None if math.isnan(x) else x for x in column]
            for name, column in errors.drop(columns="days").select_dtypes(float).items()
        }
        terms = {name: errors[name].tolist() for name in ("expiry", "type", "days")}
        labels = [label if isinstance(label, int) else str(label) for label in errors.index.tolist()]
        return cls(numbers=numbers, labels=labels, **terms)

    def frame(self, date: dt.date) -> pd.DataFrame:
        dates = {"date": pd.Timestamp(date), "expiry": pd.to_datetime(self.expiry)}
        numbers = {name: np.array(column, float) for name, column in self.numbers.items()}
        first = {name: numbers[name] for name in numbers.keys() & {"strike"}}
        return pd.DataFrame({**dates, "type": self.type, **first, "days": self.days, **numbers}, self.labels)


class AnchoredRecord(_Record):
    date: dt.date
    process: ProcessRecord
    weights: dict[str, float]
    log_return: float
    quote_date: dt.date
    quote_process: ProcessRecord
    calendar: str
    spot: pydantic.PositiveFloat | None
    returns: list[float]
    #: The trading day and the variance of each.
    events: list[tuple[pydantic.PositiveFloat, pydantic.NonNegativeFloat]]
    paths: int
    seed: int
    expiries: list[ExpiryRecord] = pydantic.Field(min_length=1)
    notes: list[str] = []


class SurfaceRecord(AnchoredRecord):
    errors: QuotesRecord


class File(_Record):
    format: Literal["pymodels"]
    version: int
    model: ModelRecord
    process: ProcessRecord | None = None
    fit: FitRecord | None = None
    surface: SurfaceRecord | None = None
    market: MarketRecord | None = None


def write(path: str | os.PathLike[str], parts: Parts, market: Any = None, **content: Any) -> None:
    """`content` is a process, a fit or a surface, and `market` that of its quotes."""
    model = ModelRecord(
        recursion=_part(parts.recursion),
        mean=_part(parts.mean),
        shocks=_part(parts.shocks),
        options=dict(parts.options),
        equations=dict(parts.fingerprint),
        versions=versions(parts),
    )
    if market is not None:
        content["market"] = MarketRecord.model_validate(market, from_attributes=True)
    file = File(format="pymodels", version=VERSION, model=model, **content)
    write_atomic(path, file.model_dump_json(exclude_unset=True) + "\n")


def _part(declared: type[Declaration]) -> PartRecord:
    return PartRecord(name=declared.name, origin=registry().origin_of(declared))


def _timezone(dated: Any) -> str | None:
    return None if getattr(dated, "tz", None) is None else _zone_name(str(dated.tz))


def _zone_name(text: str) -> str:
    """dateutil shows a zone as the path of its file."""
    match = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text)
    return match[1] if match else text


def _array(values: Any) -> Floats:
    return read_only(np.array(values, dtype=np.float64))


def _dates(texts: list[str], timezone: str | None) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(
        pd.to_datetime(texts, format="ISO8601", utc=timezone is not None, errors="coerce")
    )
    if dates.hasnans:
        raise InputError(f"{texts[dates.isna().argmax()]!r} is not a date such as 2024-01-31")
    if timezone is None:
        return dates
    stamps = [pd.Timestamp(text) for text in (texts[0], texts[-1])]
    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        zone = zoneinfo.ZoneInfo(_zone_name(timezone))
        if all(stamp.tz_convert(zone).utcoffset() == stamp.utcoffset() for stamp in stamps if stamp.tz):
            return dates.tz_convert(zone)
    # A zone without a known name is its offset, or where that changes, its wall clock.
    stamps = [pd.Timestamp(text) for text in texts]
    if len({stamp.utcoffset() for stamp in stamps}) == 1:
        return pd.DatetimeIndex(stamps)
    return pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
