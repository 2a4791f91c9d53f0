"""Positions in options and stock. A file and a table go through the same rules."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Flags, Floats, number
from pymodels.data.exercise import is_european_root
from pymodels.data.files.binary import cell_text
from pymodels.data.files.date_columns import read_stamps
from pymodels.data.files.dates import is_stamp, read_date, serial_as_text
from pymodels.data.files.loading import load_table
from pymodels.data.files.number_columns import read_numbers
from pymodels.data.files.numbers import is_missing, read_number
from pymodels.data.files.options import Columns, Options, chosen_columns
from pymodels.data.files.positions import (
    BOUGHT,
    LISTED_IN_US,
    POSITION_HEADERS,
    SOLD,
    only_column,
    option_symbols,
    position_rows,
    refuse_position,
    words_in,
)
from pymodels.data.files.source import Source
from pymodels.data.files.symbols import (
    SymbolTerms,
    is_other_instrument,
    read_symbol,
)
from pymodels.data.files.table import Table, refuse, shown, warn_of
from pymodels.data.files.vocabulary import EXERCISES, SIDES, key
from pymodels.errors import InputError, keyword

_COLUMNS = ("type", "strike", "expiry", "exercise", "symbol", *POSITION_HEADERS)
_IN_CONTRACTS = re.compile("contracts|lots")
# These too are matched without spaces and punctuation.
_STOCK = re.compile("stk|eq|underlying|.*(stock|share|equit(y|ies)|etf|aktie|adr)s?|etfs.*")
#: What the column of types may say of an option, or of the account, in place of call, put and stock.
_NO_TYPE = re.compile("opt|oo?p|.*options?|cash|margin|long|short|")
_US_MULTIPLIER = 100.0


def read_book(
    path: Source,
    *,
    symbol: str | None = None,
    multiplier: float | None = None,
    columns: Columns | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read the positions in one underlying and its options from a CSV, Excel or Parquet file.

    An option's terms may be in columns or in its symbol, and a sale may be a negative quantity or a word in
    a column such as Long/Short. An option with a US symbol is for 100 shares, and American unless it is on
    an index. Totals and cash are not positions, and any other row that cannot be read is an error.

    Args:
        path: A path or an open file, which may be compressed.
        symbol: The asset to pick from a file of several.
        multiplier: The units of the underlying in one option, where no column gives them.
        columns: The file's header for any of type, strike, expiry, days, years, exercise, quantity, side,
            multiplier and symbol. None for a header says that the file has no such column.
        date_order: "dmy", "mdy" or "ymd", where no date proves it.
        decimal: The decimal mark, "." or ",", where no number proves it.
        encoding: The text's encoding, such as "cp932".
        sheet: The name of a workbook's sheet.

    Returns:
        A frame for `pm.greeks` and `pm.portfolio_risk`, with a row a position under its place in the file:
        `type` ("call", "put" or "stock"), `strike`, `expiry`, `exercise`, and `quantity` in units of the
        underlying, negative where sold. `days` or `years` replace `expiry` where the file has them.

    Examples:
        >>> import io
        >>> import pymodels as pm
        >>> file = io.StringIO("Symbol,Quantity\\nACME,300\\nACME  260918C00230000,-3")
        >>> pm.read_book(file)[["type", "exercise", "quantity"]].to_numpy().tolist()
        [['stock', nan, 300.0], ['call', 'american', -300.0]]
    """
    named = chosen_columns(columns, _COLUMNS, {})
    options = Options(named, symbol, date_order, decimal, encoding, sheet, has_plain_header=True)
    size = None if multiplier is None else number("multiplier", multiplier, above=0)
    table, positions = _positions(load_table(path, options), size)
    return positions.set_axis(pd.Index(map(table.locate, range(len(table))), name="source"))


def place_of(index: pd.Index, row: int) -> str:
    """How a message names a position."""
    return str(index[row]) if index.name == "source" else f"row {index[row]}"


@dataclass(frozen=True)
class _Cells(Table):
    """A frame as text. Its `lines` are the numbers of the frame's rows."""

    index: pd.Index = field(default_factory=lambda: pd.Index([]))

    def locate(self, row: int) -> str:
        return place_of(self.index, self.lines[row])

    place = locate


def book_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """A table's positions as `read_book` gives them, with their own labels and further columns."""
    if frame.empty:
        raise InputError("the book has no positions; give a row for each")
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    cells = np.array([[*(cell_text(x).strip() for x in row), ""] for row in rows], dtype=object)
    headers = list(map(str, frame.columns))
    table, found = _positions(
        _Cells("The book", headers, cells, np.arange(len(frame)), Options(), index=frame.index), None
    )
    for column, header in enumerate(headers):
        if table.roles[column] not in _COLUMNS and header.strip().lower() not in found:
            found[header.strip().lower()] = frame.iloc[table.lines, column].to_numpy()
    order = [name for name in dict.fromkeys(header.strip().lower() for header in headers) if name in found]
    if not table.with_role("exercise") and "american" not in set(found["exercise"]):
        del found["exercise"]
    return found[order + [name for name in found if name not in order]].set_axis(frame.index[table.lines])


def _positions(table: Table, multiplier: float | None) -> tuple[Table, pd.DataFrame]:
    """The rows that are positions in the one asset, and what they hold."""
    table = position_rows(table)
    symbols = option_symbols(table)
    terms = [read_symbol(symbol) for symbol in symbols]
    is_us = np.array([bool(LISTED_IN_US.fullmatch(symbol)) for symbol in symbols])
    own = np.array([_number(one.strike) if one else np.nan for one in terms])
    strikes = _numbers(table, "strike")
    strikes[strikes == 0] = np.nan
    refuse_position(
        table, np.abs(strikes / own - 1) > 1e-6, "has another strike in its symbol; correct one of them"
    )
    times: dict[str, Any] = {
        name: _numbers(table, name) for name in ("days", "years") if table.with_role(name)
    }
    expiries = _expiries(table, terms, is_us)
    if expiries.notna().any() or not times:
        times = {"expiry": expiries} | times
    frame = pd.DataFrame({"strike": np.where(np.isnan(strikes), own, strikes), **times})
    frame.insert(0, "type", _types(table, terms, frame.notna().any(axis=1).to_numpy()))
    is_option = (frame["type"] != "stock").to_numpy()
    refuse_position(table, is_option & ~(frame["strike"] > 0), "has no strike above 0; give one")
    count = frame[list(times)].count(axis=1)
    refuse_position(table, is_option & (count != 1), "needs exactly one of expiry, days and years")
    refuse_position(table, (frame[list(times)].select_dtypes(float) < 0).any(axis=1), "has expired; drop it")
    frame["exercise"] = pd.Series(_exercises(table, terms, is_us)).where(is_option)
    refuse_position(table, is_option & frame["exercise"].isna(), "needs an exercise of european or american")
    frame["quantity"] = _signed(table) * _multipliers(table, terms, is_us, is_option, multiplier)
    return table, frame


def _number(text: str) -> float:
    return read_number(text).under(".") or np.nan


def _numbers(table: Table, role: str) -> Floats:
    column = only_column(table, role)
    return np.full(len(table), np.nan) if column is None else read_numbers(table, column)


def _types(table: Table, terms: Sequence[SymbolTerms | None], has_terms: Flags) -> list[str]:
    found, columns = [], [words_in(table, column) for column in table.with_role("type")]
    names = table.cells[:, table.with_role("symbol", "root", "asset", "underlying")]
    for row, own in enumerate(terms):
        words = [column[row] for column in columns if not _NO_TYPE.fullmatch(column[row])]
        kinds = {SIDES.get(word) or ("stock" if _STOCK.fullmatch(word) else "other") for word in words}
        kinds |= {SIDES[own.type.lower()]} if own else set()
        # Beside a call or a put, "Equity" is the kind of its underlying.
        kinds -= {"stock", "other"} if kinds & {"call", "put"} else set()
        is_option = has_terms[row] or any(re.search("opt", column[row]) for column in columns)
        if not kinds and not is_option and any(map(is_other_instrument, names[row])):
            kinds = {"stock"}
        if len(kinds) != 1 or kinds == {"other"}:
            raise table.error(
                row, "the position needs one type, of call, put and stock; correct it, or remove the row."
            )
        found.append(kinds.pop())
    return found


def _expiries(table: Table, terms: Sequence[SymbolTerms | None], is_us: Flags) -> pd.Series[Any]:
    """From their column, or else from the symbols."""
    column, cells = only_column(table, "expiry"), []
    for row, own in enumerate(terms):
        cell = "" if column is None or is_missing(table.cells[row, column]) else table.cells[row, column]
        if own and is_us[row] and ":" not in cell and (day := read_date(own.expiry).get("mdy")):
            readings = read_date(serial_as_text(cell)[:40].removesuffix(" 00:00:00")).values()
            # Until 2015 a symbol had the Saturday after the last trading day.
            if readings and min(abs((day - one).days) for one in readings) > 2:
                raise table.error(row, "the position has another expiry in its symbol; correct one of them.")
            cell = str(min(readings, key=lambda one: abs(day - one), default=day))
        cells.append(own.expiry if own and not is_stamp(cell) else cell)
        if cells[-1] and not is_stamp(cells[-1]):
            raise table.error(row, f"the expiry {shown(cells[-1])} is not a day. Write it as 2026-09-18.")
    found: list[Any] = [None] * len(table)
    if (rows := np.flatnonzero(np.array(cells) != "")).size:
        dated = table.with_column("expiry", cells).take(rows)
        stamps = read_stamps(dated, len(table.headers), hints=set(table.cells.ravel().tolist()))
        for row, time, offset in zip(rows.tolist(), stamps.times, stamps.utc_offsets, strict=True):
            zone = None if np.isnan(offset) else dt.timezone(dt.timedelta(minutes=offset))
            found[row] = pd.Timestamp(time).tz_localize(zone)
    return pd.Series(found, dtype=object if any(x and x.tz for x in found) else "datetime64[us]")


def _exercises(table: Table, terms: Sequence[SymbolTerms | None], is_us: Flags) -> list[str | None]:
    column, found = only_column(table, "exercise"), list[str | None]()
    for row, word in enumerate([""] * len(table) if column is None else words_in(table, column)):
        usual = "european" if column is None else None
        if is_us[row] and (own := terms[row]):
            usual = "european" if is_european_root(own.root) else "american"
        found.append(EXERCISES.get(word) if word else usual)
    return found


def _signed(table: Table) -> Floats:
    quantity, column = _numbers(table, "quantity"), only_column(table, "side")
    if column is None:
        return quantity
    is_sold, is_bought, is_empty = (
        np.array([bool(re.fullmatch(side, word)) for word in words_in(table, column)])
        for side in (SOLD, BOUGHT, "")
    )
    refuse_position(
        table, ~(is_sold | is_bought | (is_empty & (quantity <= 0))), "is neither long nor short; say which"
    )
    refuse_position(
        table, is_bought & (quantity < 0), "is long, and its quantity is negative; correct one of them"
    )
    return np.where(is_sold, -np.abs(quantity), quantity)


def _multipliers(
    table: Table, terms: Sequence[SymbolTerms | None], is_us: Flags, is_option: Flags, given: float | None
) -> Floats:
    """The units of the underlying in one of each row's."""
    sizes = _numbers(table, "multiplier")
    refuse_position(table, is_option & (sizes <= 0), "needs a multiplier above 0")
    refuse_position(
        table, ~is_option & (sizes > 1), "is stock with a multiplier; give its quantity in shares"
    )
    is_standard = is_us & [bool(one and not one.root[-1].isdigit()) for one in terms]
    sizes = np.where(np.isnan(sizes), given or np.where(is_standard, _US_MULTIPLIER, np.nan), sizes)
    is_unknown, header = is_option & np.isnan(sizes), key(table.headers[table.with_role("quantity")[0]])
    remedy = f"Add a column multiplier, or read the file with {keyword('multiplier')}, which is 1 for units."
    if _IN_CONTRACTS.search(header) or table.with_role("multiplier") or (is_unknown & is_us).any():
        refuse(is_unknown, table.locate, f"the size of the contract is not given. {remedy}")
    is_listed = is_unknown & [one is not None for one in terms]
    warn_of(is_listed, table.locate, f"the option's quantity is read as units of the underlying. {remedy}")
    return np.where(is_option & ~is_unknown, sizes, 1.0)
