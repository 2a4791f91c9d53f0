"""Daily closes, realized variances and returns from files."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymodels.data.checks import PercentError, check_closes, check_realized, check_returns
from pymodels.data.files.date_columns import Times, find_date_column, looks_like_stamp, read_stamps
from pymodels.data.files.number_columns import is_numeric, read_further, read_numbers
from pymodels.data.files.numbers import is_missing, is_number
from pymodels.data.files.prices import dated_records, find_close, is_row_count, priced_rows
from pymodels.data.files.repeats import require_one_asset, settle_repeats
from pymodels.data.files.source import Source
from pymodels.data.files.table import Format, Table, load_table, require_choice
from pymodels.data.files.vocabulary import key, normal_name, role_of, says_percent
from pymodels.errors import InputError, PymodelsWarning

# In order of preference.
_RV_HEADERS = (
    r"rv|reali[sz]edvar(iance)?|realisiertevarianz|wariancjazrealizowana|実現分散",
    r"rv5(m|min)?",
    r"rv\d+(m|min|ss)?|rk(parzen|th2|twoscale)?|reali[sz]edkernel",
)
_RETURN_WORDS = {"return", "returns", "ret", "r", "logret", "logreturn", "logreturns"}
_RETURN_WORDS |= {"rendite", "zwrot", "収益率"}
_KEPT_ROLES = ("open", "high", "low", "volume", "open_interest")


def read_history(
    path: Source,
    *,
    column: str | None = None,
    rv_column: str | None = None,
    date_column: str | None = None,
    duplicates: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Daily prices from a CSV, Excel or Parquet file, as downloaded, oldest first.

    The result is on a DatetimeIndex `date` and has `close`, `rv` where the file has realized variance, and
    the file's other numeric columns. Rows without a close are left out.

    The options settle what the file leaves ambiguous, and an error names the one that is needed: the headers
    of the close (`column`), of realized variance and of the dates; `duplicates` ("first" or "last");
    `date_order` ("dmy", "mdy" or "ymd"); `decimal` ("." or ","); `encoding`; and `sheet`.
    """
    require_choice("duplicates", duplicates, ("first", "last"))
    table, dates = dated_records(load_table(path, Format(encoding, decimal, date_order, sheet)), date_column)
    realized = _find_rv(table, rv_column)
    close = find_close(table, column, {dates, realized})
    # Placeholder rows help to prove the order of day and month.
    hints = table.text(dates)
    table, closes = priced_rows(table, close)
    columns = {"close": closes}
    if realized is not None:
        columns["rv"] = read_numbers(table, realized)
    judged = list(columns)
    for other in range(len(table.headers)):
        if other in (dates, close, realized) or is_row_count(table, other):
            continue
        values = read_further(table, other)
        if values is not None and not np.isnan(values).all():
            role = role_of(table.headers[other])
            free = role in _KEPT_ROLES and role not in columns
            columns[role if role and free else table.free_name(other, ["date", "rv", *columns])] = values
    frame, places = _by_date(table, dates, pd.DataFrame(columns), judged, duplicates, hints)
    check_closes(frame["close"], places)
    if realized is not None:
        _warn_of_unusable_rv(frame, places)
    return frame


def read_returns(
    path: Source,
    *,
    column: str | None = None,
    percent: bool | None = None,
    date_column: str | None = None,
    duplicates: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """Daily log returns from a file, as decimals: by date, or in the file's order if it has no dates.

    `percent` says whether the file's numbers are in percent; by default they are if the header says so.
    Cells with a percent sign always are. The other options are those of `read_history`.
    """
    require_choice("duplicates", duplicates, ("first", "last"))
    table = load_table(path, Format(encoding, decimal, date_order, sheet))
    dates = find_date_column(table, date_column)
    if dates is not None:
        table = table.records(dates, looks_like_stamp)
    chosen = _find_returns(table, column, dates)
    if dates is None:
        table = _undated_records(table, chosen)
    values = read_numbers(table, chosen)
    if says_percent(table.headers[chosen]) if percent is None else percent:
        values = np.where(["%" in cell for cell in table.text(chosen)], values, values / 100)
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(
            f"{table.name} has no return in {table.listing([chosen])}. Name another with column=."
        )
    table, frame = table.take(known), pd.DataFrame({"return": values[known]})
    if dates is not None:
        frame, _ = _by_date(table, dates, frame, ["return"], duplicates, [])
    try:
        check_returns(frame["return"])
    except InputError as error:
        remedy = "Here, give percent=True." if isinstance(error, PercentError) else "Here, use read_history."
        raise InputError(f"{table.name}, column {table.listing([chosen])}: {error} {remedy}") from None
    return frame["return"]


@dataclass(frozen=True)
class _Places:
    """Names a row for a message, on demand."""

    table: Table
    days: Times

    def __getitem__(self, row: int) -> str:
        return f"{self.days[row].astype('datetime64[D]')} ({self.table.name}, {self.table.place(row)})"


def _by_date(
    table: Table, dates: int, frame: pd.DataFrame, judged: list[str], duplicates: str | None, hints: list[str]
) -> tuple[pd.DataFrame, _Places]:
    """The frame on its sorted dates, one row each."""
    days, clock, _ = read_stamps(table, dates, hints=hints)
    require_one_asset(table, days)
    order = np.argsort(days + clock, kind="stable")
    table, days, frame = table.take(order), days[order], frame.iloc[order]
    timed = len(np.unique(clock)) > 2 or bool(set(table.with_role("time")) - {dates})
    remedy = " Intraday prices are for read_intraday." if timed else ""
    keep = settle_repeats(table, frame.assign(date=days), ["date"], judged, duplicates, remedy)
    table, index = table.take(keep), pd.DatetimeIndex(days[keep], name="date")
    sundays = np.flatnonzero(index.day_of_week == 6)
    if clock.any() and len(sundays) > 1 and not (index.day_of_week == 4).any():
        table.warn(
            int(sundays[0]),
            "there are Sundays but no Fridays, as when midnight in Asia or Europe is written in UTC. "
            "If so, every date is a day early: save them in the exchange's time.",
        )
    return frame[keep].set_axis(index), _Places(table, days[keep])


def _find_rv(table: Table, wanted: str | None) -> int | None:
    if wanted is not None:
        return table.named(wanted, "rv_column")
    for pattern in _RV_HEADERS:
        found = [column for column, header in enumerate(table.headers) if re.fullmatch(pattern, key(header))]
        if len(found) > 1:
            raise InputError(
                f"{table.name} has several realized measures. Give rv_column= one of {table.listing(found)}."
            )
        if found:
            return found[0]
    return None


def _warn_of_unusable_rv(frame: pd.DataFrame, places: _Places) -> None:
    """Only a warning: the closes are still good, and the column can be mended in memory."""
    try:
        check_realized(frame["rv"], np.diff(np.log(frame["close"].to_numpy())), places)
    except InputError as error:
        message = f"{places.table.name}: {error} Models that use it will refuse it as it is."
        warnings.warn(message, PymodelsWarning, stacklevel=3)


def _find_returns(table: Table, wanted: str | None, dates: int | None) -> int:
    if wanted is not None:
        return table.named(wanted, "column")
    numeric = [
        column
        for column in range(len(table.headers))
        if column != dates and is_numeric(table, column) and not is_row_count(table, column)
    ]
    named = [c for c in numeric if not _RETURN_WORDS.isdisjoint(normal_name(table.headers[c]).split("_"))]
    if len(named or numeric) != 1:
        raise InputError(
            f"{table.name} does not say which column holds the returns. "
            f"Give column= one of {table.listing(named or numeric or None)}."
        )
    return (named or numeric)[0]


def _undated_records(table: Table, column: int) -> Table:
    """Without dates, only the ends can be trimmed: a gap within would shift every later day."""
    cells = table.text(column)
    first = next((row for row, cell in enumerate(cells) if not is_missing(cell)), 0)
    return table.take(np.arange(first, len(table))).records(column, is_number)
