"""Columns of numbers, with the decimal mark proven by the file or given by the caller."""

import contextlib
import re

import numpy as np

from pymodels.data.checks import Floats
from pymodels.data.files.numbers import Readings, is_missing, is_number, proven_marks, read_number
from pymodels.data.files.table import Table, shown, warn_of
from pymodels.data.files.vocabulary import PRICE_ROLES
from pymodels.errors import InputError, keyword, warn

_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
# A point that cannot be a thousands separator.
_PROVES_POINT = re.compile(r"(?m)^[+-]?(?:[0-9]*\.(?:[0-9]{1,2}|[0-9]{4,})|(?:0|[0-9]{4,})\.[0-9]+)$")
_MAY_BE_GROUPED = re.compile(r"(?m)\.[0-9]{3}$")
_PRICE_FLAG = re.compile(r"(?m)(?<=[0-9]) ?[sAB*]$|^[Cc](?=[0-9]*[.,][0-9]+$)")
_TRUTHS = {"true": 1.0, "false": 0.0}
_SAMPLE = 2000


def read_numbers(table: Table, column: int) -> Floats:
    """The column as floats, NaN where a cell is empty or a placeholder."""
    cells = table.text(column)
    if (plain := _read_plain(cells, table.options.decimal)) is not None:
        return plain
    readings = {cell: read_number(cell) for cell in dict.fromkeys(cells)}
    mark = table.options.decimal or _find_mark(table, column, readings)
    values = {cell: reading.under(mark) for cell, reading in readings.items()}
    for cell, value in values.items():
        if value is None:
            under = f" with {keyword('decimal', mark)}" if is_number(cell) else ""
            raise table.error(
                cells.index(cell),
                f"{shown(cell)} in column {table.listing([column])} is not a number{under}. "
                "Correct it, or leave the cell empty.",
            )
    return np.array([values[cell] for cell in cells], dtype=np.float64)


def read_prices(table: Table, column: int) -> Floats:
    """Prices of options, without the letters that mark a settlement, a close, a bid or an ask."""
    return read_numbers(_without_flags(table, column), column)


def _without_flags(table: Table, column: int) -> Table:
    cells = table.text(column)
    if not re.search("[A-Csc*]", "".join(cells)):
        return table
    return table.with_cells(column, [_PRICE_FLAG.sub("", cell) for cell in cells])


def is_numeric(table: Table, column: int) -> bool:
    """Whether most of the cells that hold anything are numbers."""
    cells = [cell for cell in dict.fromkeys(table.text(column)) if cell][:200]
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(is_number(_PRICE_FLAG.sub("", cell)) for cell in filled) >= max(len(filled), 1)


def read_further(table: Table, column: int) -> Floats | None:
    """A column that nobody asked for, if it is numeric or true and false; a stray word in it is NaN."""
    cells = table.text(column)
    if (plain := _read_plain(cells, table.options.decimal)) is not None:
        return plain
    if all(not cell or cell.lower() in _TRUTHS for cell in set(cells)):
        return np.array([_TRUTHS.get(cell.lower(), np.nan) for cell in cells])
    if not is_numeric(table, column):
        return None
    if table.roles[column] in PRICE_ROLES and table.with_role("strike"):
        table = _without_flags(table, column)
    strays = table.where(column, lambda cell: not is_number(cell) and not is_missing(cell))
    if strays.any():
        problem = f"in column {table.listing([column])} is not a number, and was left empty."
        warn_of(strays, table.locate, f"{shown(cells[strays.argmax()])} {problem}")
        table = table.with_cells(column, np.where(strays, "", table.cells[:, column]).tolist())
    try:
        return read_numbers(table, column)
    except InputError as error:
        warn(f"{error} The column was not read as numbers.")
        return None


def _read_plain(cells: list[str], decimal: str | None) -> Floats | None:
    """The fast way, for a column that is beyond doubt in programmers' notation."""
    joined = "\n".join(cells)
    if _NOT_PLAIN.search(joined) or (decimal == "," and "." in joined):
        return None
    if decimal is None and _MAY_BE_GROUPED.search(joined) and not _PROVES_POINT.search(joined):
        return None
    with contextlib.suppress(ValueError):
        values = np.array([float(cell or "nan") for cell in cells], dtype=np.float64)
        return None if np.isinf(values).any() else values
    return None


def _find_mark(table: Table, column: int, readings: dict[str, Readings]) -> str:
    cells = table.text(column)
    proofs = {reading.mark: cell for cell, reading in reversed(readings.items()) if reading.mark}
    if len(proofs) > 1:
        first, second = sorted(cells.index(cell) for cell in proofs.values())
        raise table.error(
            second,
            f"column {table.listing([column])} mixes decimal points and commas: {shown(cells[second])} here, "
            f"{shown(cells[first])} on {table.place(first)}. Write them one way.",
        )
    doubtful = next((cell for cell, reading in readings.items() if reading.is_ambiguous), None)
    if proofs or doubtful is None:
        return next(iter(proofs), ".")
    marks = proven_marks(set(table.cells[:_SAMPLE, :-1].ravel().tolist()))
    if len(marks) == 1:
        return marks.pop()
    # Where commas separate the cells, a bare point is the notation of the format itself.
    if not marks and table.separator == "," and not any("," in cell for cell in readings):
        return "."
    point, comma = readings[doubtful]
    raise table.error(
        cells.index(doubtful),
        f"{shown(doubtful)} in column {table.listing([column])} may be {point:g} or {comma:g}. "
        f"Give {keyword('decimal', '.')} for the first or {keyword('decimal', ',')} for the second.",
    )
