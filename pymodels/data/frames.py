"""Finds the dates and the closes in a pandas object, however it holds them."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.calendars import instants
from pymodels.data.files.dates import ORDERS, is_date, read_clock, read_date, serial_as_text, split_stamp
from pymodels.data.files.vocabulary import listed_role, role_of
from pymodels.errors import InputError

_DATE_ROLES = ("date", "timestamp", "time")
#: Best first.
_CLOSE_ROLES = ("close", "adjusted", "price", "last", "settlement")
#: Smaller labels count rows. From here on they may be dates such as 20240131, or Unix times.
_SMALLEST_DATE_NUMBER = 19_000_101
_GLANCE = 9
_MONTH = re.compile(r"[0-9]{4}-[01][0-9]")


def in_pandas(given: Any) -> Any:
    """An Arrow or Polars table as a pandas one, and anything else as it is."""
    return given.to_pandas() if hasattr(type(given), "to_pandas") else given


def flattened(given: Any) -> Any:
    """A table in pandas, without the levels of its labels that only name its one asset."""
    if isinstance(given, str | bytes) or hasattr(given, "__fspath__"):
        raise InputError(f"expected data, got the path {given!r}; read it first with pm.read_history")
    given = in_pandas(given)
    if isinstance(given, pd.DataFrame) and isinstance(given.columns, pd.MultiIndex):
        levels = [given.columns.get_level_values(k) for k in range(given.columns.nlevels)]
        fields = max(levels, key=lambda level: sum(role_of(str(label)) in _CLOSE_ROLES for label in level))
        if fields.has_duplicates:
            assets = dict.fromkeys(x for level in levels if level is not fields for x in level if x != "")
            raise InputError(
                f"the history holds several assets ({', '.join(map(str, assets)):.80}); "
                f"pick one, as in history['Close'][{next(iter(assets), '')!r}]"
            )
        given = given.set_axis(fields, axis=1)
    return given


def dates_of(given: Any) -> pd.DatetimeIndex | None:
    """The date of each row, from the index or else from a column; NaT where one cannot be read."""
    if not isinstance(given, pd.Series | pd.DataFrame):
        return None
    if isinstance(given.index, pd.DatetimeIndex):
        return given.index
    found = (_as_dates(values, is_named) for values, is_named in _candidates(given))
    return next((dates for dates in found if dates is not None), None)


def _candidates(given: "pd.Series[Any] | pd.DataFrame") -> Iterator[tuple[pd.Index, bool]]:
    """What may hold the dates, each with whether its name says so."""
    for level in range(given.index.nlevels):
        yield given.index.get_level_values(level), False
    if isinstance(given, pd.DataFrame):
        roles = [listed_role(str(label)) for label in given.columns]
        for wanted in (*_DATE_ROLES, None):
            for column in (given.iloc[:, k] for k, role in enumerate(roles) if role == wanted):
                if wanted is None and pd.api.types.is_numeric_dtype(column):
                    continue
                # Other dates, such as that of the download or of an expiry, are the same on many rows.
                if column.astype(str).nunique() >= (min(2, len(column)) if wanted else 0.9 * len(column)):
                    yield pd.Index(column), wanted is not None


def _as_dates(values: pd.Index, is_named: bool) -> pd.DatetimeIndex | None:
    if isinstance(values, pd.DatetimeIndex):
        return values
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp()
    may_be_numbered = is_named or (values.dtype.kind in "iu" and (values >= _SMALLEST_DATE_NUMBER).all())
    if pd.api.types.is_numeric_dtype(values) and not may_be_numbered:
        return None
    glance = values.dropna()[:_GLANCE].tolist()
    if 2 * sum(isinstance(one, dt.date | np.datetime64) for one in glance) > len(glance):
        stamps = [pd.Timestamp(x) if isinstance(x, dt.date | np.datetime64) else pd.NaT for x in values]
    elif 2 * sum(is_date(_spelled(one)) for one in glance) > len(glance):
        stamps = _read([_spelled(one) for one in values.tolist()])
    else:
        return None
    if len({str(getattr(stamp, "tz", None)) for stamp in stamps if stamp is not pd.NaT}) > 1:
        # Such as the offsets of summer and winter.
        stamps = [stamp.tz_localize(None) for stamp in stamps]
    return pd.DatetimeIndex(stamps, name=values.name)


def _spelled(value: Any) -> str:
    text = str(value).strip()
    if _MONTH.fullmatch(text):
        return f"{text}-01"
    return text if ":" in text else serial_as_text(text)


def _read(texts: list[str]) -> list[Any]:
    """In the order of day and month that reads the most rows, with the shortest steps between them."""
    pairs = [split_stamp(text) for text in texts]
    readings = [read_date(day) for day, _ in pairs]

    def misfit(order: str) -> tuple[int, int]:
        days = [reading[order].toordinal() for reading in readings if order in reading]
        return -len(days), int(np.abs(np.diff(days)).sum())

    order, stamps = min(ORDERS, key=misfit), list[Any]()
    for reading, (_, text) in zip(readings, pairs, strict=True):
        if order not in reading or (time := read_clock(text)) is None:
            stamps.append(pd.NaT)
            continue
        zone = None if time.utc_offset is None else dt.timezone(dt.timedelta(minutes=time.utc_offset))
        midnight = dt.datetime.combine(reading[order], dt.time(), zone)
        stamps.append(pd.Timestamp(midnight + dt.timedelta(microseconds=time.nanoseconds // 1000)))
    return stamps


def columns_of(history: pd.DataFrame, wanted: Iterable[str]) -> dict[str, Any]:
    """The closes, and those of the wanted columns that are there, in any case."""
    names = [str(label).lower() for label in history.columns]
    found = {name: history.iloc[:, names.index(name.lower())] for name in wanted if name.lower() in names}
    roles = [role_of(str(label)) for label in history.columns]
    numeric = [
        k
        for k, dtype in enumerate(history.dtypes)
        if pd.api.types.is_numeric_dtype(dtype) and roles[k] not in _DATE_ROLES
    ]
    choices = [
        [k for k, name in enumerate(names) if name == "close"],
        *([k for k, role in enumerate(roles) if role == wanted_role] for wanted_role in _CLOSE_ROLES),
        # A column alone is named for its asset, as in yfinance.download(...)["Close"].
        [k for k in numeric if len(numeric) == 1 and roles[k] is None and not found],
    ]
    best = next(filter(None, choices), [])
    if len(best) != 1:
        raise InputError(
            f"the history needs one column named close, and has {list(history.columns)}; rename one"
        )
    return {**found, "close": history.iloc[:, best[0]]}


def comparable(
    first: pd.DatetimeIndex, second: pd.DatetimeIndex
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Both, so that the same day is equal in each, whatever their zones and their times of day.

    The second may have several rows a day, and is then matched by the time too.
    """
    if (first.tz is None) == (second.tz is None):
        exact = instants(first), instants(second)
        if 2 * np.isin(exact[1], exact[0].astype(exact[1].dtype)).sum() > min(len(first), len(second)):
            return pd.DatetimeIndex(exact[0]), pd.DatetimeIndex(exact[1])
    first, second = first.tz_localize(None), second.tz_localize(None)
    return (first, second) if second.normalize().has_duplicates else (first.normalize(), second.normalize())
