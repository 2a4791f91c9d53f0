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
from pymodels.errors import InputError, keyword

_TICKER = re.compile(r"[A-Za-z0-9.^/:_-]+")
_YES, _NO = ("1", "true"), ("0", "false")
_SIDED_STRIKE = re.compile(r"(\$?[0-9][0-9.,]*)[ -]?([CP]E?|call|put)", re.IGNORECASE)


def option_rows(table: Table) -> Table:
    """An expiry that names no day, such as a contract month, has the role "month"."""
    table = _with_types_found(_with_sides_off_strikes(table))
    anchor, is_valid = _anchor(table)
    table = _without_other_instruments(table, anchor, is_valid)
    table, titled = read_blocks(table, table.where(anchor, is_valid))
    lines = table.lines
    table = stack_sides(table.records(anchor, is_valid))
    if not len(table):
        raise InputError(f"{table.name} lists strikes but no quotes. Check that it is the right file.")
    table = _with_symbols_read(_with_months_apart(table))
    for role, cells in titled.items():
        table = _supplied(table, role, np.array(cells)[np.searchsorted(lines, table.lines)].tolist())
    return table


def _with_sides_off_strikes(table: Table) -> Table:
    """A strike such as "65.00C" holds the type too."""
    for column in table.with_role("strike"):
        if any(map(_SIDED_STRIKE.fullmatch, table.sample(column))):
            pairs = [
                (m[1], m[2]) if (m := _SIDED_STRIKE.fullmatch(c)) else (c, "") for c in table.text(column)
            ]
            strikes, sides = map(list, zip(*pairs, strict=True))
            table = _supplied(table.with_cells(column, strikes), "type", sides)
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
        f"Name their column, as in {keyword('columns', {'strike': 'HEADER'})}."
    )


def _with_types_found(table: Table) -> Table:
    """A column of calls and puts is the type, whatever its header, and other kinds of "Type" are not."""

    def holds_sides(column: int) -> bool:
        cells = table.sample(column)
        return 2 * sum(key(cell) in SIDES for cell in cells) > len(cells)

    if "type" in table.options.columns:
        return table
    named = table.with_role("type")
    # Under a lone "call" or "is_put", 1 and 0 say yes and no.
    flags = [c for c, header in enumerate(table.headers) if re.fullmatch("(is)?(call|put)", key(header))]
    if not named and len(flags) == 1 and set(map(str.lower, table.text(flags[0]))) <= {*_YES, *_NO}:
        is_yes = table.where(flags[0], lambda cell: cell.lower() in _YES)
        sides = np.where(is_yes == ("call" in key(table.headers[flags[0]])), "call", "put")
        return table.with_cells(flags[0], sides.tolist()).choose({flags[0]: "type"})
    sided = list(filter(holds_sides, named))
    # Where repeated headers or symbols give the side, "C" and "P" are more likely the codes of exchanges.
    if not sided and len(set(table.headers)) == len(table.headers) and find_symbol_column(table) is None:
        sided = [column for column, role in enumerate(table.roles) if not role and holds_sides(column)]
    return table.choose({sided[0]: "type"}) if len(sided) == 1 and named != sided else table


def _without_other_instruments(table: Table, anchor: int, is_valid: Callable[[str], Any]) -> Table:
    """Futures and the underlying itself have neither a side nor a strike."""
    is_by_symbol, types = is_valid is not is_number, table.with_role("type")
    others = table.where(anchor, is_other_instrument if is_by_symbol else _is_no_strike)
    if others.any() and not is_by_symbol:
        for column in types:
            others &= ~table.where(column, lambda cell: key(cell) in SIDES)
        if not types:
            symbols = find_symbol_column(table)
            others &= symbols is not None and table.where(symbols, is_other_instrument)
    # Rows without numbers are titles and notes, which have their own rules.
    others[others] = [any(map(is_number, cells)) for cells in table.cells[others]]
    if others.all() or not others.any():
        return table
    if is_by_symbol:
        roots = {contract.root for contract in map(read_symbol, set(table.text(anchor))) if contract}
        for row, cell in zip(np.flatnonzero(others).tolist(), table.cells[others, anchor], strict=True):
            if not (_TICKER.fullmatch(cell) or is_aside(cell) or any(root in cell for root in roots)):
                table.warn(row, f"{shown(cell)} is not an option's symbol, and was left out with its like.")
                break
    return table.take(~others)


def _is_no_strike(cell: str) -> bool:
    return is_missing(cell) or read_number(cell).point in (0, -1)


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
