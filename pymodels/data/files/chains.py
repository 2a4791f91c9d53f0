"""From a chain in any layout to a table with a row an option and a column for each of its terms."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pymodels.data.files.date_columns import holds_dates
from pymodels.data.files.dates import is_date
from pymodels.data.files.numbers import is_missing, is_number, read_number
from pymodels.data.files.periods import is_period
from pymodels.data.files.sides import stack_sides
from pymodels.data.files.symbols import find_symbol_column, is_other_instrument, read_symbol
from pymodels.data.files.table import Table, shown
from pymodels.data.files.titles import read_blocks
from pymodels.data.files.vocabulary import SIDES, is_aside, key, role_of, split_side
from pymodels.errors import InputError

_TICKER = re.compile(r"[A-Za-z0-9.^/:_-]+")


def option_rows(table: Table) -> Table:
    """An expiry that names no day, such as a contract month, has the role "month"."""
    table = _with_types_found(table)
    anchor, is_valid = _anchor(table)
    table = _without_other_instruments(table, anchor, is_valid)
    valid = {cell for cell in set(table.text(anchor)) if is_valid(cell)}
    table, titled = read_blocks(table, [cell in valid for cell in table.text(anchor)])
    lines = table.lines
    table = stack_sides(table.records(anchor, valid.__contains__))
    if not len(table):
        raise InputError(f"{table.name} lists strikes but no quotes. Check that it is the right file.")
    table = _with_symbols_read(_with_months_apart(table))
    for role, cells in titled.items():
        table = _supplied(table, role, np.array(cells)[np.searchsorted(lines, table.lines)].tolist())
    return table


def _anchor(table: Table) -> tuple[int, Callable[[str], Any]]:
    """The column that every option fills, and the test of its cells."""
    sided = [c for c, header in enumerate(table.headers) if role_of(split_side(header)[1]) == "strike"]
    if strikes := table.with_role("strike") or ([] if "strike" in table.options.columns else sided):
        return strikes[0], is_number
    if (symbols := find_symbol_column(table)) is not None:
        return symbols, read_symbol
    raise InputError(
        f"{table.name} has no strikes among {table.listing()}. "
        'Name their column, as in columns={"strike": "HEADER"}.'
    )


def _with_types_found(table: Table) -> Table:
    """A column of calls and puts is the type, whatever its header, and other kinds of "Type" are not."""

    def holds_sides(column: int) -> bool:
        cells = table.sample(column)
        return 2 * sum(key(cell) in SIDES for cell in cells) > len(cells)

    if "type" in table.options.columns:
        return table
    named = table.with_role("type")
    sided = list(filter(holds_sides, named))
    # Where repeated headers or symbols give the side, "C" and "P" are more likely the codes of exchanges.
    if not sided and len(set(table.headers)) == len(table.headers) and find_symbol_column(table) is None:
        sided = [column for column, role in enumerate(table.roles) if not role and holds_sides(column)]
    return table.choose({sided[0]: "type"}) if len(sided) == 1 and named != sided else table


def _without_other_instruments(table: Table, anchor: int, is_valid: Callable[[str], Any]) -> Table:
    """Futures and the underlying itself have neither a side nor a strike."""
    cells = table.text(anchor)
    if is_valid is not is_number:
        others = {cell for cell in set(cells) if is_other_instrument(cell)}
        rows = [row for row, cell in enumerate(cells) if cell in others]
    else:
        others = {cell for cell in set(cells) if is_missing(cell) or read_number(cell).point in (0, -1)}
        rows = [row for row, cell in enumerate(cells) if cell in others]
        types = table.with_role("type")
        symbols = find_symbol_column(table) if rows and not types else None
        if types:
            rows = [row for row in rows if not any(key(cell) in SIDES for cell in table.cells[row, types])]
        else:
            rows = [
                row for row in rows if symbols is not None and is_other_instrument(table.cells[row, symbols])
            ]
    # Rows without numbers are titles and notes, which have their own rules.
    rows = [row for row in rows if any(map(is_number, table.cells[row]))]
    if not 0 < len(rows) < len(table):
        return table
    if is_valid is not is_number:
        roots = {contract.root for contract in map(read_symbol, set(cells)) if contract}
        odd = [row for row in rows if not (_TICKER.fullmatch(cells[row]) or is_aside(cells[row]))]
        for row in [row for row in odd if not any(root in cells[row] for root in roots)][:1]:
            table.warn(row, f"{shown(cells[row])} is not an option's symbol, and was left out with its like.")
    return table.take(np.delete(np.arange(len(table)), rows))


def _with_months_apart(table: Table) -> Table:
    months = [
        column
        for column in table.with_role("expiry")
        if table.sample(column) and all(map(is_period, table.sample(column)))
    ]
    days = [column for column in table.with_role("month") if holds_dates(table, column)]
    table = table.choose(dict.fromkeys(months, "month"))
    return table if table.with_role("expiry") else table.choose(dict.fromkeys(days, "expiry"))


def _supplied(table: Table, role: str, cells: list[str]) -> Table:
    """The table with a term from elsewhere, unless a column gives it."""
    if role == "expiry" and not all(map(is_date, set(cells))):
        role = "expiry" if any(map(is_date, set(cells))) else "month"
    given = [cell for column in table.with_role(role) for cell in table.sample(column)]
    is_given = any(key(cell) in SIDES for cell in given) if role == "type" else bool(given)
    return table if is_given else table.with_column(role, cells)


def _with_symbols_read(table: Table) -> Table:
    column = find_symbol_column(table)
    if column is None:
        return table
    symbols = table.text(column)
    contracts = {symbol: read_symbol(symbol) for symbol in set(symbols)}
    # Another column of that role holds the ticker.
    tickers = [other for other in table.with_role("symbol") if other != column]
    table = table.choose(dict.fromkeys(tickers, "ticker") | {column: "symbol"})
    rows = [contracts[symbol] for symbol in symbols]
    table = _supplied(table, "root", [contract.root if contract else "" for contract in rows])
    if None not in rows:
        for role in ("expiry", "type", "strike"):
            table = _supplied(table, role, [getattr(contract, role) for contract in rows])
    elif not (table.with_role("type") and table.with_role("strike") and table.with_role("expiry")):
        row = rows.index(None)
        raise table.error(row, f"{shown(symbols[row])} is not an option symbol like the others. Correct it.")
    return table
