"""Daily closes, realized variances and returns from files."""

import re

import numpy as np
import pandas as pd

from pymodels.data.checks import PercentError, check_closes, check_realized, check_returns
from pymodels.data.files.assets import require_one_name, select_asset
from pymodels.data.files.daily import Places, by_date
from pymodels.data.files.date_columns import (
    find_date_column,
    looks_like_stamp,
    read_stamps,
)
from pymodels.data.files.loading import load_table
from pymodels.data.files.number_columns import is_numeric, read_further, read_numbers
from pymodels.data.files.numbers import is_missing, is_number
from pymodels.data.files.options import Columns, Options, chosen_columns, require_choice
from pymodels.data.files.prices import dated_records, find_close, is_row_count, priced_rows, with_bars_found
from pymodels.data.files.source import Source
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import key, listed_role, normal_name, role_of, says_percent
from pymodels.errors import InputError, call, keyword, warn

# In order of preference.
_RV_HEADERS = (
    r"rv|reali[sz]edvar(iance)?|realisiertevarianz|wariancjazrealizowana|実現分散",
    r"rv5(m|min)?",
    r"rv\d+(m|min|ss)?|rk(parzen|th2|twoscale)?|reali[sz]edkernel",
)
_RETURN_WORDS = {"return", "returns", "ret", "r", "logret", "logreturn", "logreturns"}
_RETURN_WORDS |= {"rendite", "zwrot", "収益率"}
_NAMES = ("date", "close", "rv", "open", "high", "low", "volume", "symbol")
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
    columns: Columns | None = None,
    symbol: str | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Read daily prices from a CSV, Excel or Parquet file, as it was downloaded.

    The options settle what the file leaves ambiguous. An error names the one that is needed.

    Args:
        path: A path or an open file, which may be compressed.
        column: The header of the close, or its place, as in "column 5".
        rv_column: The header of the daily realized variance of decimal returns.
        date_column: The header of the dates.
        duplicates: Which row of a repeated date to keep, "first" or "last".
        date_order: "dmy", "mdy" or "ymd", where no date proves it.
        decimal: The decimal mark, "." or ",", where no number proves it.
        encoding: The text's encoding, such as "cp932".
        sheet: The name of a workbook's sheet.
        columns: The file's header for any of date, close, rv, open, high, low, volume and symbol.
            None for a header says that the file has no such column.
        symbol: The asset to pick from a file of several.
        timezone: The zone, such as "Asia/Tokyo", in which to date Unix times and stamps with a UTC offset.

    Returns:
        A frame on a sorted DatetimeIndex `date`, with `close`, `rv` where the file has realized variance,
        and the file's other numeric columns. Rows without a close are left out.

    Examples:
        >>> import io
        >>> import pymodels as pm
        >>> file = io.StringIO("Datum;Schlusskurs\\n15.01.2024;1.234,50\\n12.01.2024;1.240,25")
        >>> pm.read_history(file)["close"].tolist()
        [1240.25, 1234.5]
    """
    require_choice("duplicates", duplicates, ("first", "last"))
    named = chosen_columns(columns, _NAMES, {"close": column, "rv": rv_column, "date": date_column})
    table = load_table(path, Options(named, symbol, date_order, decimal, encoding, sheet))
    table, dates = dated_records(select_asset(table))
    realized = _find_rv(table)
    table = with_bars_found(table, {dates, realized})
    close = find_close(table, {dates, realized})
    # Placeholder rows help to prove the order of day and month.
    hints = table.text(dates)
    table, closes = priced_rows(table, close)
    found = {"close": closes}
    if realized is not None:
        found["rv"] = read_numbers(table, realized)
    judged = list(found)
    for other, header in enumerate(table.headers):
        if other in (dates, close, realized) or is_row_count(table, other):
            continue
        values = read_further(table, other)
        if values is not None and not np.isnan(values).all():
            # A header whose meaning is only likely keeps its own name.
            is_sure = other in table.chosen or role_of(header) == listed_role(header)
            role = table.roles[other] if is_sure else None
            free = role in _KEPT_ROLES and role not in found
            found[role if role and free else table.free_name(other, ["date", "rv", *named, *found])] = values
    stamps = read_stamps(table, dates, hints=hints)
    frame, places = by_date(table, stamps, pd.DataFrame(found), judged, duplicates, timezone)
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
    columns: Columns | None = None,
    symbol: str | None = None,
    timezone: str | None = None,
) -> pd.Series:
    """Read daily log returns from a CSV, Excel or Parquet file, with or without dates.

    Args:
        path: A path or an open file, which may be compressed.
        column: The header of the returns, or its place, as in "column 2".
        percent: Whether the numbers are in percent. By default they are if the header says so.
            Cells with a percent sign always are.
        date_column: The header of the dates.
        duplicates: Which row of a repeated date to keep, "first" or "last".
        date_order: "dmy", "mdy" or "ymd", where no date proves it.
        decimal: The decimal mark, "." or ",", where no number proves it.
        encoding: The text's encoding, such as "cp932".
        sheet: The name of a workbook's sheet.
        columns: The file's header for any of date, return and symbol. None for a header says that the
            file has no such column.
        symbol: The asset to pick from a file of several.
        timezone: The zone, such as "Asia/Tokyo", in which to date Unix times and stamps with a UTC offset.

    Returns:
        The returns as decimals, sorted by date, or in the file's order if it has no dates.

    Examples:
        >>> import io
        >>> import pymodels as pm
        >>> pm.read_returns(io.StringIO("return (%)\\n1.5\\n-0.25")).tolist()
        [0.015, -0.0025]
    """
    require_choice("duplicates", duplicates, ("first", "last"))
    named = chosen_columns(columns, ("date", "return", "symbol"), {"return": column, "date": date_column})
    table = select_asset(load_table(path, Options(named, symbol, date_order, decimal, encoding, sheet)))
    dates = find_date_column(table)
    if dates is not None:
        table = table.records(dates, looks_like_stamp)
    chosen = _find_returns(table, dates)
    if dates is None:
        table = _undated_records(table, chosen)
        require_one_name(table)
    values = read_numbers(table, chosen)
    if says_percent(table.headers[chosen]) if percent is None else percent:
        values = np.where(["%" in cell for cell in table.text(chosen)], values, values / 100)
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(
            f"{table.name} has no return in {table.listing([chosen])}. Name another with {keyword('column')}."
        )
    table, frame = table.take(known), pd.DataFrame({"return": values[known]})
    if dates is not None:
        frame, _ = by_date(table, read_stamps(table, dates), frame, ["return"], duplicates, timezone)
    try:
        check_returns(frame["return"])
    except InputError as error:
        remedy = (
            f"Here, give {keyword('percent', True)}."
            if isinstance(error, PercentError)
            else f"Here, use {call('read_history')}."
        )
        raise InputError(f"{table.name}, column {table.listing([chosen])}: {error} {remedy}") from None
    return frame["return"]


def _find_rv(table: Table) -> int | None:
    if "rv" in table.options.columns:
        return table.choice("rv")
    for pattern in _RV_HEADERS:
        found = [column for column, header in enumerate(table.headers) if re.fullmatch(pattern, key(header))]
        if len(found) > 1:
            raise InputError(
                f"{table.name} has several realized measures. Give {keyword('rv_column')} one of "
                f"{table.listing(found)}."
            )
        if found:
            return found[0]
    return None


def _warn_of_unusable_rv(frame: pd.DataFrame, places: Places) -> None:
    """Only a warning: the closes are still good, and the column can be mended in memory."""
    try:
        check_realized(frame["rv"], np.diff(np.log(frame["close"].to_numpy())), places)
    except InputError as error:
        message = f"{places.table.name}: {error} Models that use it will refuse it as it is."
        warn(message)


def _find_returns(table: Table, dates: int | None) -> int:
    if (chosen := table.choice("return")) is not None:
        return chosen
    numeric = [
        column
        for column in range(len(table.headers))
        if column != dates and is_numeric(table, column) and not is_row_count(table, column)
    ]
    named = [c for c in numeric if not _RETURN_WORDS.isdisjoint(normal_name(table.headers[c]).split("_"))]
    if len(named or numeric) != 1:
        raise InputError(
            f"{table.name} does not say which column holds the returns. "
            f"Give {keyword('column')} one of {table.listing(named or numeric or None)}."
        )
    return (named or numeric)[0]


def _undated_records(table: Table, column: int) -> Table:
    """Without dates, only the ends can be trimmed: a gap within would shift every later day."""
    cells = table.text(column)
    first = next((row for row, cell in enumerate(cells) if not is_missing(cell)), 0)
    return table.take(np.arange(first, len(table))).records(column, is_number)
