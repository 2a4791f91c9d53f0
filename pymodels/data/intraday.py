"""Intraday bars and ticks from files."""

import datetime as dt

import numpy as np
import pandas as pd

from pymodels.data.checks import Floats
from pymodels.data.files.assets import require_one_series, select_asset
from pymodels.data.files.date_columns import Stamps, find_time_column, read_stamps
from pymodels.data.files.loading import load_table
from pymodels.data.files.number_columns import read_numbers
from pymodels.data.files.options import Columns, Options, chosen_columns, require_choice
from pymodels.data.files.prices import dated_records, find_close, priced_rows, with_bars_found
from pymodels.data.files.repeats import settle_repeats
from pymodels.data.files.source import Source
from pymodels.data.files.table import Table, refuse
from pymodels.data.files.vocabulary import role_of
from pymodels.errors import InputError, call, keyword, warn

_NAMES = ("date", "time", "close", "open", "symbol")
_PLAIN = ("close", "last", "price")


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
        bars. Beside an adjusted close, the open is adjusted alike. The index has a time zone if the file
        gives UTC offsets or Unix times.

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
    if (opens := _opens(table, close, closes)) is not None:
        frame.insert(0, "open", opens)
    lowest = frame.min(axis=1)
    refuse(lowest <= 0, table.locate, "a price must be positive, not {:g}. Correct or remove it.", lowest)
    stamps = read_stamps(table, dates, time_column=None if times == dates else times)
    if not stamps.clock.any():
        raise InputError(
            f"{table.name} has dates but no times of day. Daily prices are for {call('read_history')}."
        )
    index = _as_index(table, stamps)
    require_one_series(table, index.to_numpy(dtype="datetime64[ns]"), closes)
    keep = settle_repeats(table, frame.assign(time=index), ["time"], ["close"], duplicates)
    return frame.set_axis(index)[keep].sort_index(kind="stable")


def _opens(table: Table, close: int, closes: Floats) -> Floats | None:
    """The bars' opens, on the scale of the prices that were chosen."""
    opens, role = table.with_role("open"), role_of(table.headers[close])
    if len(opens) == 1 and (role in _PLAIN or opens[0] in table.chosen):
        return read_numbers(table, opens[0])
    plain = [column for column, header in enumerate(table.headers) if role_of(header) in _PLAIN]
    if len(opens) == len(plain) == 1 and role == "adjusted":
        with np.errstate(all="ignore"):
            factors = closes / read_numbers(table, plain[0])
        return read_numbers(table, opens[0]) * np.where(np.isfinite(factors), factors, np.nan)
    if opens:
        warn(
            f"{table.name}: the opens may not belong with {table.listing([close])} and were left out, so "
            "each price counts at the time of its row. If they do, give "
            f"{keyword('columns', {'open': table.label(opens[0])})}, or else "
            f"{keyword('columns', {'open': None})}."
        )
    return None


def _as_index(table: Table, stamps: Stamps) -> pd.DatetimeIndex:
    offsets = stamps.utc_offsets
    if np.isnan(offsets).all():
        return pd.DatetimeIndex(stamps.times, name="time")
    refuse(np.isnan(offsets), table.locate, "this time has no UTC offset, but others do. Add it.")
    zone = "UTC" if (offsets != offsets[0]).any() else dt.timezone(dt.timedelta(minutes=offsets[0]))
    return stamps.instants.tz_convert(zone).rename("time")
