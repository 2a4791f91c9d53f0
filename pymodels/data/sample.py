"""The one door from what a user hands in to checked arrays: for fits, updates, calibrations and studies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, read_only
from pymodels.data.calendars import local_days
from pymodels.data.checks import check_closes, check_rate, check_realized, check_returns
from pymodels.data.clock import DAYS_PER_YEAR, Clock
from pymodels.errors import InputError

REALIZED = "rv"


class Needs(NamedTuple):
    """The columns that a model reads besides the close, and whether each must be positive."""

    model: str
    columns: Mapping[str, bool]


@dataclass(frozen=True)
class Sample:
    returns: Floats
    #: The rate less the dividend yield on each day, per day.
    carry: Floats
    #: Further columns, NaN on days without a value.
    observed: Mapping[str, Floats]
    index: pd.Index | None
    #: The history as it was handed in, where that was one of dated closes. A slice has none.
    closes: "pd.Series[float] | None" = None

    def __len__(self) -> int:
        return len(self.returns)

    def __getitem__(self, days: slice) -> "Sample":
        observed = {name: column[days] for name, column in self.observed.items()}
        return Sample(
            self.returns[days], self.carry[days], observed, None if self.index is None else self.index[days]
        )

    @property
    def last_date(self) -> pd.Timestamp | None:
        return self.index[-1] if isinstance(self.index, pd.DatetimeIndex) else None

    def dated(self) -> "Sample":
        if not isinstance(self.index, pd.DatetimeIndex):
            raise InputError("the history needs dates to be matched with quotes; index it by date")
        return self

    def through(self, day: pd.Timestamp) -> int:
        """How many days are on or before that one."""
        assert isinstance(self.index, pd.DatetimeIndex)
        return int(local_days(self.index).searchsorted(day, "right"))

    def after(self, date: pd.Timestamp | None) -> "Sample":
        """The days that follow a state of that date; all, if either has no dates."""
        if date is None or not isinstance(self.index, pd.DatetimeIndex):
            return self
        if (self.index.tz is None) != (date.tz is None):
            raise InputError("only one of the process and the new data has a time zone; give the dates alike")
        if self.closes is not None and date not in self.closes.index:
            raise InputError(
                f"the process stands at {date:%Y-%m-%d}, and the history lacks that day's close, "
                "which the next return needs; give a history that includes it"
            )
        return self[int(self.index.searchsorted(date, "right")) :]


def make_sample(
    needs: Needs,
    history: Any,
    returns: Any = None,
    observed: Mapping[str, Any] | None = None,
    rate: Any = 0.0,
    dividend: Any = 0.0,
    days_per_year: float = DAYS_PER_YEAR,
) -> Sample:
    if (history is None) == (returns is None):
        raise InputError("give either a history of closes or returns=, and not both")
    given = returns if history is None else history
    index = _checked_index(given)
    columns = {**(_columns(history, needs) if isinstance(history, pd.DataFrame) else {}), **(observed or {})}
    if history is None:
        values, closes = check_returns(returns, index).copy(), None
    else:
        prices = check_closes(columns["close"] if isinstance(history, pd.DataFrame) else history, index)
        values = np.diff(np.log(prices))
        closes = pd.Series(prices, index, copy=True) if isinstance(index, pd.DatetimeIndex) else None
    # A history's first day has no return.
    skip = int(history is not None)
    days = None if index is None else index[skip:]

    extra = {}
    for name in needs.columns:
        if name not in columns:
            raise InputError(
                f"{needs.model} needs the column {name!r}; add it to the history, "
                f"or give observed={{{name!r}: ...}}"
            )
        extra[name] = read_only(_aligned(name, columns[name], index, len(values) + skip)[skip:])
    if REALIZED in extra:
        check_realized(extra[REALIZED], values, days)
    for name, is_positive in needs.columns.items():
        column = extra[name]
        bad = np.isinf(column) | ((column <= 0) & is_positive)
        if bad.any():
            where = np.argmax(bad) if days is None else days[int(np.argmax(bad))]
            raise InputError(
                f"{name} is {column[bad][0]:g} at {where}, but {needs.model} needs it finite"
                f"{' and positive' if is_positive else ''}; leave days without a value empty (NaN)"
            )
    annual = [
        _annual(name, value, index, len(values), skip)
        for name, value in (("rate", rate), ("dividend", dividend))
    ]
    carry = np.full(len(values), Clock(days_per_year).carry(*annual))
    return Sample(read_only(values), read_only(carry), extra, days, closes)


def _checked_index(given: Any) -> pd.Index | None:
    if isinstance(given, str | bytes) or hasattr(given, "__fspath__"):
        raise InputError(f"expected data, got the path {given!r}; read it first with pm.read_history")
    index = given.index if isinstance(given, pd.Series | pd.DataFrame) else None
    if isinstance(index, pd.DatetimeIndex) and not (index.is_monotonic_increasing and index.is_unique):
        raise InputError(
            "the dates are out of order, missing or repeated; use .sort_index() and keep one row a day"
        )
    return index


def _columns(history: pd.DataFrame, needs: Needs) -> dict[str, Any]:
    labels = {str(label).lower(): label for label in history.columns}
    if [str(label).lower() for label in history.columns].count("close") != 1:
        raise InputError(
            f"the history needs one column named close, and has {list(history.columns)}; rename one"
        )
    if "date" in labels and not isinstance(history.index, pd.DatetimeIndex):
        dates = pd.to_datetime(history[labels["date"]], errors="coerce", format="ISO8601").dropna()
        if not dates.is_monotonic_increasing:
            raise InputError("the history's date column is out of order; sort the rows from oldest to newest")
    return {
        name: history[labels[name.lower()]] for name in ("close", *needs.columns) if name.lower() in labels
    }


def _aligned(name: str, values: Any, index: pd.Index | None, length: int) -> Floats:
    try:
        if isinstance(values, pd.Series) and index is not None and values.index is not index:
            values = values.reindex(index)
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, one for each day") from None
    if array.shape != (length,):
        raise InputError(
            f"{name} has shape {array.shape}, but the data have {length} days; give one value a day"
        )
    return array


def as_of(series: "pd.Series[float]", dates: pd.DatetimeIndex) -> "pd.Series[float]":
    """The last known value on each date; NaN before the first."""
    return series.dropna().sort_index(kind="stable").groupby(level=0).last().reindex(dates, method="ffill")


def _annual(name: str, value: Any, index: pd.Index | None, length: int, skip: int) -> Any:
    if not np.isscalar(value) and np.ndim(value) > 0:
        if (
            isinstance(value, pd.Series)
            and isinstance(value.index, pd.DatetimeIndex)
            and isinstance(index, pd.DatetimeIndex)
        ):
            value = as_of(value, index)
        value = _aligned(name, value, index, length + skip)[skip:]
        if np.isnan(value).any():
            raise InputError(
                f"{name} is missing on day {np.argmax(np.isnan(value)) + 1}; give it from the first day on"
            )
    check_rate(name, value)
    return value
