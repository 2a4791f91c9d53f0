"""Puts the rows of a history in order, and lines other series up with them."""

from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, Ints
from pymodels.data.frames import comparable, dates_of, flattened
from pymodels.errors import InputError, warn

#: With more repeated dates than this share, the rows are not one asset's days.
_MOST_REPEATS = 0.1


class Rows:
    """The rows of what was handed in, in the order of their dates."""

    def __init__(self, given: Any) -> None:
        self.given = given.index if isinstance(given, pd.Series | pd.DataFrame) else None
        self.dates = dates_of(given)
        #: The rows to keep, by date; None for all of them as they came.
        self.order: Ints | None = None
        if self.dates is not None and not (self.dates.is_monotonic_increasing and self.dates.is_unique):
            self._sort(self.dates)
        self.labels = self.given if self.given is None or self.order is None else self.given[self.order]
        self.index = self.labels if self.dates is None else self.dates

    def _sort(self, dates: pd.DatetimeIndex) -> None:
        unusable = dates.isna() | dates.duplicated(keep="last")
        if unusable.any():
            row = int(np.argmax(unusable))
            found = (
                f"row {row + 1} has no date that can be read"
                if pd.isna(dates[row])
                else f"the date {dates[row]:%Y-%m-%d} is repeated"
            )
            if unusable.mean() > _MOST_REPEATS or isinstance(self.given, pd.DatetimeIndex):
                raise InputError(f"{found}; keep one dated row a day, of one asset")
            warn(f"{found}, so {unusable.sum()} of the rows are left out; keep one dated row a day")
        kept = np.flatnonzero(~unusable)
        self.order = kept[dates[kept].argsort()]
        self.dates = dates[self.order]

    def take(self, values: Any) -> Any:
        """Of values that came with the rows."""
        return values if self.order is None else values.iloc[self.order]

    def aligned(self, name: str, values: Any, length: int, *, last_known: bool = False) -> Floats:
        """A value for each row: by date, by label or by position."""
        order, values = self.order, one_column(values)
        try:
            is_own = isinstance(values, pd.Series) and values.index is self.given and not last_known
            if isinstance(values, pd.Series) and self.given is not None and not is_own:
                if (dates := dates_of(values)) is not None and self.dates is not None:
                    own, wanted = comparable(dates, self.dates)
                    values = values.set_axis(own)
                    values, order = (as_of if last_known else _on)(values, wanted), None
                elif not values.index.equals(self.given):
                    values = values.reindex(self.given)
            array = np.array(values, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be numbers, one for each day") from None
        if order is not None and self.given is not None:
            length = len(self.given)
        if array.shape != (length,):
            raise InputError(
                f"{name} has shape {array.shape}, but the data have {length} days; give one value a day"
            )
        return array if order is None else array[order]


def one_column(given: Any) -> Any:
    given = given if isinstance(given, str) else flattened(given)
    return given.iloc[:, 0] if isinstance(given, pd.DataFrame) and given.shape[1] == 1 else given


def _on(series: "pd.Series[float]", dates: pd.DatetimeIndex) -> "pd.Series[float]":
    return series[~series.index.duplicated(keep="last")].reindex(dates)


def as_of(series: "pd.Series[float]", dates: pd.DatetimeIndex) -> "pd.Series[float]":
    """The last known value on each date; NaN before the first."""
    return series.dropna().sort_index(kind="stable").groupby(level=0).last().reindex(dates, method="ffill")
