"""Positions in options and stock, from files."""

from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.files.assets import require_one_name, select_asset
from pymodels.data.files.date_columns import read_stamps
from pymodels.data.files.loading import load_table
from pymodels.data.files.number_columns import read_numbers
from pymodels.data.files.numbers import is_missing
from pymodels.data.files.options import Options
from pymodels.data.files.source import Source
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import key
from pymodels.errors import InputError

_HEADERS = {
    "quantity": ("quantity", "qty", "position", "contracts", "units"),
    "multiplier": ("multiplier", "contractsize"),
    "days": ("days", "tradingdays"),
}


def read_book(path: Source, **options: Any) -> pd.DataFrame:
    """A row a position, labelled by its place in the file. A `multiplier` scales the quantity."""
    table = load_table(path, Options(**options))
    found = {name: _column(table, name) for name in ("type", "strike", "expiry", "exercise", *_HEADERS)}
    columns = {name: column for name, column in found.items() if column is not None}
    if not {"type", "quantity"} <= columns.keys():
        raise InputError(
            f"{table.name} needs the columns type and quantity, and for options strike and expiry; "
            f"it has {table.listing()}"
        )
    table = select_asset(table)
    # Totals and footnotes have neither a type nor a strike.
    marks = [columns[name] for name in ("type", "strike") if name in columns]
    table = table.take((table.cells[:, marks] != "").any(axis=1))
    require_one_name(table)
    places = pd.Index(map(table.locate, range(len(table))), name="source")
    frame = pd.DataFrame({name: _values(table, name, column) for name, column in columns.items()}, places)
    if "multiplier" in frame:
        frame["quantity"] *= frame.pop("multiplier").fillna(1.0)
    return frame


def _column(table: Table, name: str) -> int | None:
    if name in _HEADERS:
        found = [column for column, header in enumerate(table.headers) if key(header) in _HEADERS[name]]
    else:
        found = table.with_role(name)
    if len(found) > 1:
        raise InputError(f"{table.name}: the {name} may be any of {table.listing(found)}. Keep one of them.")
    return found[0] if found else None


def _values(table: Table, name: str, column: int) -> Any:
    if name in ("type", "exercise"):
        return table.text(column)
    if name != "expiry":
        return read_numbers(table, column)
    is_given = ~table.where(column, is_missing)
    days = np.full(len(table), np.datetime64("NaT", "ns"))
    if is_given.any():
        days[is_given] = read_stamps(table.take(is_given), column).days
    return days
