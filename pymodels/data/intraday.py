"""Intraday bars and ticks from files."""

import datetime as dt

import numpy as np
import pandas as pd

from pymodels.data.files.date_columns import Stamps, holds_dates, read_stamps
from pymodels.data.files.number_columns import read_numbers
from pymodels.data.files.prices import dated_records, find_close, priced_rows
from pymodels.data.files.repeats import require_one_asset, settle_repeats
from pymodels.data.files.source import Source
from pymodels.data.files.table import Format, Table, load_table, require_choice
from pymodels.data.files.vocabulary import role_of
from pymodels.errors import InputError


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
) -> pd.DataFrame:
    """Intraday bars or ticks from a CSV, Excel or Parquet file, ready for `realized_measures`.

    The result is on a sorted DatetimeIndex `time` and has `close`, the price, and `open` where the file has
    bars. The index has a time zone if the file gives UTC offsets. The options are those of `read_history`.
    """
    require_choice("duplicates", duplicates, ("first", "last"))
    table, dates = dated_records(load_table(path, Format(encoding, decimal, date_order, sheet)), date_column)
    times = _find_time_column(table, dates)
    close = find_close(table, column, {dates, times})
    table, closes = priced_rows(table, close)
    frame = pd.DataFrame({"close": closes})
    opens = table.with_role("open")
    # An unadjusted open does not belong with an adjusted close, nor with any other series.
    if len(opens) == 1 and role_of(table.headers[close]) in ("close", "last", "price"):
        frame.insert(0, "open", read_numbers(table, opens[0]))
    for row in np.flatnonzero((frame <= 0).any(axis=1))[:1].tolist():
        raise table.error(
            row, f"a price must be positive, not {frame.iloc[row].min():g}. Correct or remove it."
        )
    stamps = read_stamps(table, dates, time_column=times)
    if not stamps.clock.any():
        raise InputError(f"{table.name} has dates but no times of day. Daily prices are for read_history.")
    index = _as_index(table, stamps)
    require_one_asset(table, index.to_numpy(dtype="datetime64[ns]"))
    keep = settle_repeats(table, frame.assign(time=index), ["time"], ["close"], duplicates)
    return frame.set_axis(index)[keep].sort_index(kind="stable")


def _find_time_column(table: Table, dates: int) -> int | None:
    """The time of day, where it has a column of its own."""
    if ":" in table.cells[0, dates] and any("00:00" not in cell for cell in table.text(dates)):
        return None
    named = [c for c in table.with_role("time") if c != dates and not holds_dates(table, c)]
    beside = dates + 1 < len(table.headers) and ":" in table.cells[0, dates + 1]
    return named[0] if named else dates + 1 if beside else None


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
