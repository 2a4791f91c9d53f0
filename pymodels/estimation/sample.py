"""The days that a model is fitted to, as checked arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, number, read_only
from pymodels.data.checks import check_closes, check_rate, check_realized, check_returns
from pymodels.errors import InputError
from pymodels.model import Model

REALIZED = "rv"


@dataclass(frozen=True)
class Sample:
    returns: Floats
    #: The rate less the dividend yield on each day, per day.
    carry: Floats
    #: Further columns, NaN on days without a value.
    observed: Mapping[str, Floats]
    index: pd.Index | None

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


def make_sample(
    model: Model,
    history: Any,
    returns: Any = None,
    observed: Mapping[str, Any] | None = None,
    rate: Any = 0.0,
    dividend: Any = 0.0,
    days_per_year: float = 252,
) -> Sample:
    if (history is None) == (returns is None):
        raise InputError("give either a history of closes or returns=, and not both")
    given = returns if history is None else history
    index = _checked_index(given)
    columns = {**(_columns(history, model) if isinstance(history, pd.DataFrame) else {}), **(observed or {})}
    if history is None:
        values = check_returns(returns, index).copy()
    else:
        closes = columns["close"] if isinstance(history, pd.DataFrame) else history
        values = np.diff(np.log(check_closes(closes, index)))
    # A history's first day has no return.
    skip = int(history is not None)
    days = None if index is None else index[skip:]

    extra = {}
    for name in model.observes:
        if name not in columns:
            raise InputError(
                f"{model.name} needs the column {name!r}; add it to the history, "
                f"or give observed={{{name!r}: ...}}"
            )
        extra[name] = read_only(_aligned(name, columns[name], index, len(values) + skip)[skip:])
    if REALIZED in extra:
        check_realized(extra[REALIZED], values, days)
    for observable in model._programs.structure.observables:
        column = extra[observable.name]
        bad = np.isinf(column) | ((column <= 0) & observable.in_logs)
        if bad.any():
            where = np.argmax(bad) if days is None else days[int(np.argmax(bad))]
            raise InputError(
                f"{observable.name} is {column[bad][0]:g} at {where}, but {model.name} needs it finite"
                f"{' and positive' * observable.in_logs}; leave days without a value empty (NaN)"
            )
    annual = [
        _annual(name, value, index, len(values), skip)
        for name, value in (("rate", rate), ("dividend", dividend))
    ]
    carry = np.full(len(values), annual[0] - annual[1]) / number("days_per_year", days_per_year, above=0)
    return Sample(read_only(values), read_only(carry), extra, days)


def _checked_index(given: Any) -> pd.Index | None:
    if isinstance(given, str | bytes) or hasattr(given, "__fspath__"):
        raise InputError(f"expected data, got the path {given!r}; read it first with pm.read_history")
    index = given.index if isinstance(given, pd.Series | pd.DataFrame) else None
    if isinstance(index, pd.DatetimeIndex) and not (index.is_monotonic_increasing and index.is_unique):
        raise InputError(
            "the dates are out of order, missing or repeated; use .sort_index() and keep one row a day"
        )
    return index


def _columns(history: pd.DataFrame, model: Model) -> dict[str, Any]:
    labels = {str(label).lower(): label for label in history.columns}
    if "close" not in labels:
        raise InputError(
            f"the history needs a column named close, and has {list(history.columns)}; rename one"
        )
    if "date" in labels and not isinstance(history.index, pd.DatetimeIndex):
        dates = pd.to_datetime(history[labels["date"]], errors="coerce", format="ISO8601").dropna()
        if not dates.is_monotonic_increasing:
            raise InputError("the history's date column is out of order; sort the rows from oldest to newest")
    return {
        name: history[labels[name.lower()]] for name in ("close", *model.observes) if name.lower() in labels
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


def _annual(name: str, value: Any, index: pd.Index | None, length: int, skip: int) -> Any:
    if not np.isscalar(value) and np.ndim(value) > 0:
        if (
            isinstance(value, pd.Series)
            and isinstance(value.index, pd.DatetimeIndex)
            and isinstance(index, pd.DatetimeIndex)
        ):
            value = value.dropna().sort_index().groupby(level=0).last().reindex(index, method="ffill")
        value = _aligned(name, value, index, length + skip)[skip:]
        if np.isnan(value).any():
            raise InputError(
                f"{name} is missing on day {np.argmax(np.isnan(value)) + 1}; give it from the first day on"
            )
    check_rate(name, value)
    return value
