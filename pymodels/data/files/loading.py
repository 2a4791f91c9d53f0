"""From a file of any format to its table."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymodels.data.files import binary
from pymodels.data.files.dates import serial_as_text, unix_as_text, unix_unit
from pymodels.data.files.decoding import decode
from pymodels.data.files.delimited import CellGrid, split_text
from pymodels.data.files.layout import find_layout
from pymodels.data.files.numbers import is_missing, is_number
from pymodels.data.files.options import Options
from pymodels.data.files.source import Source, name_of, read_content, require_shape
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import key, role_of, split_side
from pymodels.errors import InputError, LimitError, keyword

_SERIAL = re.compile(r"-?[0-9]{1,19}(\.[0-9]{1,19})?([eE]\+?[01]?[0-9])?")
_EXCEL_1970 = 25_569


def load_table(source: Source, options: Options) -> Table:
    """The table in a text file, an Excel workbook or a Parquet file, told apart by content."""
    name, content = name_of(source), read_content(source)
    if isinstance(content, bytes):
        if content.startswith(binary.WORKBOOK_MAGIC):
            return _only_table(binary.read_workbook(content, options.sheet, name), name, options)
        if content.startswith(binary.PARQUET_MAGIC):
            return _tabulate(binary.read_parquet(content, name), name, options)
        content = decode(content, options.encoding, name)
    return _tabulate(split_text(content, name), name, options)


def _only_table(sheets: dict[str, CellGrid], name: str, options: Options) -> Table:
    tables, problems = {}, []
    for title, grid in sheets.items():
        try:
            if all(sum(map(bool, row)) == 1 for row in grid.rows):
                # A CSV opened under another list separator lands in the first column.
                grid = split_text("\n".join("".join(row) for row in grid.rows), name)
            tables[title] = _tabulate(grid, name, options)
        except LimitError:
            raise
        except InputError as problem:
            problems.append(problem)
    if not tables:
        raise problems[0] if problems else InputError(f"{name} has no visible sheet with anything on it.")
    # A sheet of notes may hold a date or a number, but has no known header over them.
    headed = {title: table for title, table in tables.items() if any(map(role_of, table.headers))} or tables
    if options.symbol is not None:
        headed = {
            title: table for title, table in headed.items() if key(title) == key(options.symbol)
        } or headed
    first, *others = (_with_side(table, title) for title, table in headed.items())
    if len(others) == 1 and _are_sides_of_one_chain(first, others[0]):
        cells, lines = np.vstack([first.cells, others[0].cells]), np.r_[first.lines, others[0].lines]
        return replace(first, cells=cells, lines=lines)
    if others:
        raise InputError(
            f"{name} has tables on several sheets. Give {keyword('sheet')} one of {list(headed)}."
        )
    return first


def _with_side(table: Table, title: str) -> Table:
    """A sheet named "Calls" or "ACME puts" gives the type that its columns lack."""
    side = split_side(title)[0] if len(title) > 1 else None
    if side is None or table.with_role("type") or not table.with_role("strike"):
        return table
    is_option = table.where(table.with_role("strike")[0], is_number)
    return table.with_column("type", np.where(is_option, side, "").tolist())


def _are_sides_of_one_chain(one: Table, other: Table) -> bool:
    """Whether one sheet has the calls and the other the puts, under the same titles and headers."""
    if (one.headers, one.notes) != (other.headers, other.notes) or not one.with_role("type"):
        return False
    sides = [{split_side(cell)[0] for cell in set(t.text(t.with_role("type")[0]))} for t in (one, other)]
    return sides in ([{"call"}, {"put"}], [{"put"}, {"call"}])


def _tabulate(grid: CellGrid, name: str, options: Options) -> Table:
    require_shape(len(grid.rows), max(map(len, grid.rows[:1000]), default=0), name)
    headers, notes, first = find_layout(grid, name, options)
    width = len(headers)
    require_shape(len(grid.rows), width, name)
    rows = ((*row, "") if len(row) == width else _fit(row, width) for row in grid.rows[first:])
    flat = map(str.strip, itertools.chain.from_iterable(rows))
    cells = np.fromiter(flat, dtype=object, count=(len(grid.rows) - first) * (width + 1)).reshape(
        -1, width + 1
    )
    lines = np.array(grid.lines[first:], dtype=np.int64)
    table = _with_choices(Table(name, headers, cells, lines, options, notes, grid.separator))
    for column in table.with_role("date", "timestamp", "time", "expiry"):
        table = _with_serials_spelled(table, column, from_1904=grid.counts_from_1904)
    return table


def _with_choices(table: Table) -> Table:
    chosen: dict[int, str] = {}
    for role, header in table.options.columns.items():
        found = [] if header is None else table.named(header)
        if header is not None and not found:
            raise InputError(f"{table.name} has no column {header!r} for the {role}, only {table.listing()}.")
        for column in found:
            if chosen.setdefault(column, role) != role:
                raise InputError(
                    f"{header!r} cannot be both the {chosen[column]} and the {role}. Name another."
                )
    # Exchanges' dumps without a header start with a Unix time.
    is_unnamed = table.headers[0] == "column 1" and "date" not in table.options.columns
    if is_unnamed and all(re.fullmatch(r"1[0-9]{9}(000)*", cell) for cell in table.sample(0)):
        chosen.setdefault(0, "timestamp")
    return table.choose(chosen)


def _with_serials_spelled(table: Table, column: int, *, from_1904: bool) -> Table:
    """Spell out the numbers for dates whose meaning only the workbook or the whole column shows."""
    numbers = [cell for cell in table.sample(column) if _SERIAL.fullmatch(cell)]
    if numbers and (unit := unix_unit(numbers)):
        cells = [unix_as_text(cell, unit) if _SERIAL.fullmatch(cell) else cell for cell in table.text(column)]
        return table.with_cells(column, cells)
    if from_1904:
        return table.with_cells(column, [serial_as_text(cell, from_1904=True) for cell in table.text(column)])
    if numbers and all(10_000 <= float(cell) < _EXCEL_1970 for cell in numbers):
        # Excel's day 1 is a Sunday. Counted from another year, a trading week gains Sundays or loses Mondays.
        weekdays = {int(float(cell)) % 7 for cell in table.text(column) if _SERIAL.fullmatch(cell)}
        if table.roles[column] != "time" and (1 in weekdays or not weekdays >= {2, 3, 4, 5, 6}):
            raise table.error(
                0,
                f"the day numbers in {table.listing([column])} may count from 1900 as Excel's do, or from "
                "1960 or 1970. Write them as dates, such as 2024-01-31.",
            )
    return table


def _fit(row: Sequence[str], width: int) -> Sequence[str]:
    overflow = next((cell for cell in reversed(row[width:]) if not is_missing(cell.strip())), "")
    return (*row[:width], *[""] * (width - len(row)), overflow)
