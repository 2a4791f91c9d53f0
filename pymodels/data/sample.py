"""The one door from what a user hands in to checked arrays: for fits, updates, calibrations and studies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, FrozenDict, read_only
from pymodels.data.calendars import instants, local_days
from pymodels.data.checks import check_closes, check_rate, check_realized, check_returns
from pymodels.data.clock import USUAL_YEAR, Clock
from pymodels.data.frames import columns_of, comparable, flattened
from pymodels.data.known import NO_INPUTS, NOTHING, Known, as_known, complete, day_of, days_of, overlaid
from pymodels.data.rows import Rows, one_column
from pymodels.data.scheduled import Event
from pymodels.data.spacing import check_observed, check_spacing, clock_of_dates
from pymodels.data.timeline import carrying_rows
from pymodels.errors import InputError

REALIZED = "rv"


class Needs(NamedTuple):
    """The columns that a model reads besides the close, and whether each must be positive."""

    model: str
    columns: Mapping[str, bool]
    #: Its inputs that are known in advance.
    known: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sample:
    returns: Floats
    #: The rate less the dividend yield on each day, per day.
    carry: Floats
    #: Further columns, NaN on days without a value.
    observed: Mapping[str, Floats]
    #: The dates, oldest first, in whatever form they came; without dates, the rows' labels.
    index: pd.Index | None
    #: The whole history, where that was one of dated closes. A slice keeps it.
    closes: "pd.Series[float] | None" = None
    clock: Clock = Clock()  # noqa: RUF009
    #: The rows' own labels where the dates were read from them or from a column, so that results line up.
    labels: pd.Index | None = None
    #: From its first day on, and beyond its last as far as they were given.
    known: Mapping[str, Known] = NO_INPUTS

    def __len__(self) -> int:
        return len(self.returns)

    def __getitem__(self, days: slice) -> "Sample":
        return replace(
            self,
            returns=self.returns[days],
            carry=self.carry[days],
            observed={name: column[days] for name, column in self.observed.items()},
            index=None if self.index is None else self.index[days],
            labels=None if self.labels is None else self.labels[days],
            known=self._known_from(days.indices(len(self))[0]),
        )

    def _known_from(self, row: int) -> FrozenDict[Known]:
        is_dated = isinstance(self.index, pd.DatetimeIndex)
        return FrozenDict(
            {
                name: one if is_dated and one.dates is not None else one.after(row, None)
                for name, one in self.known.items()
            }
        )

    def input(self, name: str) -> Floats:
        """A known input's value on each day."""
        dates = days_of(self.index) if isinstance(self.index, pd.DatetimeIndex) else None
        return complete(name, self.known.get(name, NOTHING).on(len(self), dates), dates)

    @property
    def known_ahead(self) -> FrozenDict[Known]:
        """The known inputs after its last day."""
        return FrozenDict(
            {name: one.after(len(self), day_of(self.last_date)) for name, one in self.known.items()}
        )

    @property
    def last_date(self) -> pd.Timestamp | None:
        return self.index[-1] if isinstance(self.index, pd.DatetimeIndex) else None

    @property
    def own_closes(self) -> "pd.Series[float] | None":
        """Those that the returns run between."""
        if self.closes is None or self.index is None:
            return None
        end = int(np.searchsorted(instants(self.closes.index), instants(self.index)[-1], "right"))
        return self.closes.iloc[end - len(self) - 1 : end]

    @property
    def last_close(self) -> float | None:
        closes = self.own_closes
        return None if closes is None else float(closes.iloc[-1])

    def series(self, values: Floats, name: str) -> "pd.Series[float]":
        """A value a day, labelled as the user's rows were."""
        return pd.Series(values, self.index if self.labels is None else self.labels, name=name, copy=True)

    def dated(self) -> "Sample":
        if not isinstance(self.index, pd.DatetimeIndex):
            raise InputError("the history needs dates to be matched with quotes; index it by date")
        return self

    def through(self, day: pd.Timestamp) -> int:
        """How many days are on or before that one."""
        assert isinstance(self.index, pd.DatetimeIndex)
        return int(local_days(self.index).searchsorted(day, "right"))

    def checked(self) -> "Sample":
        """Itself, after a warning if the rows are not successive days, or the last lack observations."""
        if isinstance(self.index, pd.DatetimeIndex):
            check_spacing(self.index, self.clock)
        for name, column in self.observed.items():
            check_observed(name, column, self.index)
        return self

    def after(self, date: pd.Timestamp | None) -> "Sample":
        """The days that follow a state of that date, with a warning of gaps; all, if either has no dates."""
        new = self
        if date is not None and isinstance(self.index, pd.DatetimeIndex):
            rows = self.index if self.closes is None else pd.DatetimeIndex(self.closes.index)
            state, dates = map(instants, comparable(pd.DatetimeIndex([date]), rows))
            count = int(np.count_nonzero(dates <= state[0]))
            if self.closes is not None and not (count and dates[count - 1] == state[0]):
                raise InputError(
                    f"the process stands at {date:%Y-%m-%d}, and the history lacks that day's close, "
                    "which the next return needs; give a history that includes it"
                )
            later = dates[count:]
            check_spacing(pd.DatetimeIndex(np.append(state, later)), self.clock, are_new=True)
            new = self[len(self) - len(later) :]
        elif isinstance(self.index, pd.DatetimeIndex):
            check_spacing(self.index, self.clock)
        for name, column in new.observed.items():
            check_observed(name, column, new.index, are_new=True)
        return new


def make_sample(
    needs: Needs,
    history: Any,
    returns: Any = None,
    observed: Mapping[str, Any] | None = None,
    rate: Any = 0.0,
    dividend: Any = 0.0,
    days_per_year: float = USUAL_YEAR,
    clock: Clock | None = None,
    known: Any = None,
    events: Sequence[Event] = (),
) -> Sample:
    """`clock` is that of the fit or the process that the days are for, if there is one yet."""
    if (history is None) == (returns is None):
        raise InputError("give either a history of closes or returns=, and not both")
    given = one_column(returns) if history is None else flattened(history)
    rows = Rows(given)
    clock = clock_of_dates(rows.dates, days_per_year, clock)
    is_table = history is not None and isinstance(given, pd.DataFrame)
    columns = {**(columns_of(given, [*needs.columns, *needs.known]) if is_table else {}), **(observed or {})}
    if history is None:
        values, closes = check_returns(rows.take(given), rows.index).copy(), None
    else:
        dated = [one for one in events if one.date is not None and rows.dates is not None and len(rows.dates)]
        news = set((carrying_rows(dated, rows.dates, clock) - 1).tolist())
        prices = check_closes(rows.take(columns["close"] if is_table else given), rows.index, news)
        values = np.diff(np.log(prices))
        closes = None if rows.dates is None else pd.Series(prices, rows.dates, copy=True)
    # A history's first day has no return.
    skip = int(history is not None)
    days = None if rows.index is None else rows.index[skip:]

    extra = {}
    for name in needs.columns:
        if name not in columns:
            raise InputError(
                f"{needs.model} needs the column {name!r}; add it to the history, "
                f"or give observed={{{name!r}: ...}}"
            )
        extra[name] = read_only(rows.aligned(name, columns[name], len(values) + skip)[skip:])
    _check_columns(needs, extra, values, days)
    annual = [
        _annual(name, x, rows, len(values), skip) for name, x in (("rate", rate), ("dividend", dividend))
    ]
    carry = np.full(len(values), clock.carry(*annual))
    is_relabelled = rows.dates is not None and not isinstance(rows.labels, pd.DatetimeIndex)
    labels = rows.labels[skip:] if rows.labels is not None and is_relabelled else None
    inputs = _inputs(needs, columns, known, rows, skip)
    return Sample(read_only(values), read_only(carry), extra, days, closes, clock, labels, inputs)


def _inputs(needs: Needs, columns: Mapping[str, Any], known: Any, rows: Rows, skip: int) -> FrozenDict[Known]:
    """Those among the history's columns, with those given as `known` on top. Arrays begin with the rows."""

    def placed(name: str, own: Known) -> Known:
        if rows.dates is not None and own.dates is not None:
            return own
        if rows.dates is not None and rows.given is not None and own.values.shape == (len(rows.given),):
            return Known.dated(rows.aligned(name, own.values, len(rows.given)), days_of(rows.dates))
        return own.after(skip, None)

    of_rows = {name: Known.of(name, columns[name]) for name in needs.known if name in columns}
    given = as_known(needs.model, needs.known, known)
    return overlaid(*({name: placed(name, one) for name, one in each.items()} for each in (of_rows, given)))


def _check_columns(needs: Needs, columns: Mapping[str, Floats], returns: Floats, days: Any) -> None:
    if REALIZED in columns:
        check_realized(columns[REALIZED], returns, days)
    for name, is_positive in needs.columns.items():
        column = columns[name]
        bad = np.isinf(column) | ((column <= 0) & is_positive)
        if bad.any():
            where = np.argmax(bad) if days is None else days[int(np.argmax(bad))]
            raise InputError(
                f"{name} is {column[bad][0]:g} at {where}, but {needs.model} needs it finite"
                f"{' and positive' if is_positive else ''}; leave days without a value empty (NaN)"
            )


def _annual(name: str, value: Any, rows: Rows, length: int, skip: int) -> Any:
    if not np.isscalar(value) and np.ndim(value) > 0:
        value = rows.aligned(name, value, length + skip, last_known=True)[skip:]
        if np.isnan(value).any():
            raise InputError(
                f"{name} is missing on day {np.argmax(np.isnan(value)) + 1}; give it from the first day on"
            )
    check_rate(name, value)
    return value
