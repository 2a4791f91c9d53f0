"""Cash dividends and scheduled events, such as earnings, from files."""

import numpy as np
import pandas as pd

from pymodels.data.files.assets import require_one_name, select_asset
from pymodels.data.files.date_columns import read_stamps
from pymodels.data.files.loading import load_table
from pymodels.data.files.number_columns import is_numeric, read_numbers
from pymodels.data.files.options import Columns, Options, chosen_columns
from pymodels.data.files.prices import dated_records
from pymodels.data.files.repeats import settle_repeats
from pymodels.data.files.source import Source
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import fold, key, says_percent

# For each name, headers in order of preference. A dividend counts on its ex-date, not when it is paid.
_HEADERS = {
    "date": "exdate exdividenddate exdivdate exeffdate exdividend extag",
    "event": "event eventtype kind type action",
    "amount": "amount cashamount cash dividend dividends dividendamount dividendpershare dividende",
    "move": "move movepct expectedmove impliedmove",
}


def read_events(
    path: Source,
    *,
    symbol: str | None = None,
    columns: Columns | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read one asset's cash dividends and scheduled events from a CSV, Excel or Parquet file.

    Args:
        path: A path or an open file, which may be compressed.
        symbol: The asset to pick from a file of several.
        columns: The file's header for any of date, event, amount, move and symbol.
        date_order: "dmy", "mdy" or "ymd", where no date proves it.
        decimal: The decimal mark, "." or ",", where no number proves it.
        encoding: The text's encoding, such as "cp932".
        sheet: The name of a workbook's sheet.

    Returns:
        A frame sorted by `date`. Its `event` is "dividend", the file's own word in lower case, or "event".
        `amount` is a dividend's cash a share, and `move` the standard deviation of an event's extra log
        return. Each is NaN where it does not apply or is not given.

    Examples:
        >>> import io
        >>> read_events(io.StringIO("date,event,amount\\n2026-08-10,dividend,0.27\\n2026-07-31,earnings,"))
                date     event  amount  move
        0 2026-07-31  earnings     NaN   NaN
        1 2026-08-10  dividend    0.27   NaN
    """
    named = chosen_columns(columns, (*_HEADERS, "symbol"), {})
    table = _with_roles(load_table(path, Options(named, symbol, date_order, decimal, encoding, sheet)))
    table, dates = dated_records(select_asset(table))
    require_one_name(table)
    kinds = table.choice("event")
    words = ["event"] * len(table) if kinds is None else [fold(cell) or "event" for cell in table.text(kinds)]
    if splits := [row for row, word in enumerate(words) if "split" in word]:
        table.warn(splits[0], "splits are neither dividends nor events, and were left out.")
        table, words = table.take(np.delete(np.arange(len(table)), splits)), np.delete(words, splits).tolist()
    days = read_stamps(table, dates, hints=set(table.cells.ravel().tolist())).days
    frame = pd.DataFrame({"date": days, "event": words})
    for name in ("amount", "move"):
        frame[name] = _numbers(table, name)
    is_dividend = frame["event"].astype(str).str.contains("div|cash|distribution")
    if "amount" in table.chosen.values():
        is_dividend |= frame["event"].isin(
            ["event", "regular", "special", "quarterly", "interim", "final"]
        ) & (frame["amount"].notna())
    for row in np.flatnonzero(is_dividend & frame["amount"].isna())[:1].tolist():
        raise table.error(
            row, 'a dividend needs its amount. Fill it in, or give columns={"amount": "HEADER"}.'
        )
    # An amount beside earnings is the profit a share.
    frame.loc[~is_dividend, "amount"] = np.nan
    frame.loc[is_dividend, "event"] = "dividend"
    for row in np.flatnonzero(frame["amount"] < 0)[:1].tolist():
        raise table.error(row, "the dividend is negative. Correct it.")
    # A history lists a dividend of 0 on every other day. Two amounts on one day are two dividends.
    keep = settle_repeats(table, frame, ["date", "event", "amount"], ["move"], None, "Remove one.")
    return frame[keep & (frame["amount"] != 0)].sort_values("date", kind="stable", ignore_index=True)


def _with_roles(table: Table) -> Table:
    keys = [key(header.partition("(")[0]) for header in table.headers]
    for role, headers in _HEADERS.items():
        found = [keys.index(header) for header in headers.split() if header in keys]
        found = [
            column
            for column in found
            if role != "amount" or not table.sample(column) or is_numeric(table, column)
        ]
        if found and role not in table.options.columns and found[0] not in table.chosen:
            table = table.choose({found[0]: role})
    unnamed = [c for c, role in enumerate(table.roles) if role in (None, "value") and is_numeric(table, c)]
    if unnamed and not {"event", "amount"} & {*table.chosen.values(), *table.options.columns}:
        raise table.error(
            0,
            f"the numbers in {table.listing(unnamed)} may be dividends. Give "
            'columns={"amount": "HEADER"} if they are, or columns={"amount": None} if these are events.',
        )
    return table


def _numbers(table: Table, name: str) -> np.ndarray:
    column = table.choice(name)
    if column is None:
        return np.full(len(table), np.nan)
    values, has_sign = (
        read_numbers(table, column),
        np.array(["%" in cell for cell in table.text(column)], bool),
    )
    if name == "move" and says_percent(table.headers[column]):
        values = np.where(has_sign, values, values / 100)
    wrong = (values < 0) | (values >= 1) if name == "move" else has_sign
    for row in np.flatnonzero(wrong)[:1].tolist():
        wanted = "a decimal such as 0.04, or 4%" if name == "move" else "cash a share, not a yield"
        raise table.error(row, f"the {name} must be {wanted}. Correct it.")
    return values
