"""Intraday bars and ticks from files."""

import datetime as dt

import numpy as np
import pandas as pd

from pymodels.data.files.assets import require_one_series, select_asset
from pymodels.data.files.date_columns import Stamps, find_time_column, read_stamps
from pymodels.data.files.loading import load_table
from pymodels.data.files.number_columns import read_numbers
from pymodels.data.files.options import Columns, Options, chosen_columns, require_choice
from pymodels.data.files.prices import dated_records, find_close, priced_rows, with_bars_found
from pymodels.data.files.repeats import settle_repeats
from pymodels.data.files.source import Source
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import role_of
from pymodels.errors import InputError

_NAMES = ("date", "time", "close", "open", "symbol")


def read_intraday(
    path: Source,
    *,
    column: str | None = None,
    date_column: str | None = None,
    duplicates: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Columns | None = None,
    symbol: str | None = None,
) -> pd.DataFrame:
    """Read intraday bars or ticks from a CSV, Excel or Parquet file, ready for `realized_measures`.

    Args:
        path: A path or an open file, which may be compressed.
        column: The header of the price, or its place, as in "column 5".
        date_column: The header of the dates, or of stamps with both date and time.
        duplicates: Which row of a repeated time to keep, "first" or "last".
        date_order: "dmy", "mdy" or "ymd", where no date proves it.
        decimal: The decimal mark, "." or ",", where no number proves it.
        encoding: The text's encoding, such as "cp932".
        sheet: The name of a workbook's sheet.
        columns: The file's header for any of date, time, close, open and symbol. None for a header says
            that the file has no such column.
        symbol: The asset to pick from a file of several.

    Returns:
        A frame on a sorted DatetimeIndex `time`, with the price as `close`, and `open` where the file has
        bars. The index has a time zone if the file gives UTC offsets or Unix times.

    Examples:
        >>> import io
        >>> import pymodels as pm
        >>> file = io.StringIO("Date,Time,Last\\n03/13/2024,9:30 AM,101.5\\n03/13/2024,9:31 AM,101.75")
        >>> prices = pm.read_intraday(file)
        >>> str(prices.index[-1]), prices["close"].tolist()
        ('2024-03-13 09:31:00', [101.5, 101.75])
    """
    require_choice("duplicates", duplicates, ("first", "last"))
    named = chosen_columns(columns, _NAMES, {"close": column, "date": date_column})
    table = load_table(path, Options(named, symbol, date_order, decimal, encoding, sheet))
    table, dates = dated_records(select_asset(table))
    times = find_time_column(table, dates)
    table = with_bars_found(table, {dates, times})
    close = find_close(table, {dates, times})
    table, closes = priced_rows(table, close)
    frame = pd.DataFrame({"close": closes})
    opens = table.with_role("open")
    # An unadjusted open does not belong with an adjusted close, nor with any other series.
    is_plain = role_of(table.headers[close]) in ("close", "last", "price")
    if len(opens) == 1 and (is_plain or opens[0] in table.chosen):
        frame.insert(0, "open", read_numbers(table, opens[0]))
    for row in np.flatnonzero((frame <= 0).any(axis=1))[:1].tolist():
        raise table.error(
            row, f"a price must be positive, not {frame.iloc[row].min():g}. Correct or remove it."
        )
    stamps = read_stamps(table, dates, time_column=None if times == dates else times)
    if not stamps.clock.any():
        raise InputError(f"{table.name} has dates but no times of day. Daily prices are for read_history.")
    index = _as_index(table, stamps)
    require_one_series(table, index.to_numpy(dtype="datetime64[ns]"), closes)
    keep = settle_repeats(table, frame.assign(time=index), ["time"], ["close"], duplicates)
    return frame.set_axis(index)[keep].sort_index(kind="stable")


def _as_index(table: Table, stamps: Stamps) -> pd.DatetimeIndex:
    local, offsets = stamps.days + stamps.clock, stamps.utc_offsets
    unknown = np.isnan(offsets)
    if unknown.all():
        return pd.DatetimeIndex(local, name="time")
    if unknown.any():
        raise table.error(int(np.argmax(unknown)), "this time has no UTC offset, but others do. Add it.")
    index = pd.DatetimeIndex(
        local - offsets.astype(np.int64).astype("timedelta64[m]"), name="time"
    ).tz_localize("UTC")
    if (offsets != offsets[0]).any():
        return index
    return index.tz_convert(dt.timezone(dt.timedelta(minutes=offsets[0])))
