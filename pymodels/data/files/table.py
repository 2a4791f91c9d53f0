"""A file as named columns of text that remember their lines."""

import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymodels.data.files import binary
from pymodels.data.files.dates import ORDERS
from pymodels.data.files.decoding import decode
from pymodels.data.files.delimited import Grid, split_text
from pymodels.data.files.layout import find_layout
from pymodels.data.files.numbers import is_number
from pymodels.data.files.source import Source, name_of, read_content, require_shape
from pymodels.data.files.vocabulary import is_aside, key, normal_name, role_of
from pymodels.errors import InputError, LimitError, PymodelsWarning


@dataclass(frozen=True)
class Format:
    """The options that every reader shares; None leaves each to the evidence in the file."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        require_choice("decimal", self.decimal, (".", ","))
        require_choice("date_order", self.date_order, ORDERS)


def require_choice(option: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{option}= must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def shown(cell: str) -> str:
    """A cell for a message: quoted, short, and with control characters spelled out."""
    cell = re.sub(r"^(-?\d+\.\d+)e0$", r"\1", cell)
    return repr(cell if len(cell) <= 50 else cell[:47] + "...")


@dataclass(frozen=True)
class Table:
    name: str
    headers: list[str]
    cells: NDArray[np.object_]  # rows by columns, plus a last column for whatever overflows the header
    lines: NDArray[np.int64]
    options: Format
    preamble: list[list[str]] = field(default_factory=list)
    separator: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, column: int) -> list[str]:
        cells: list[str] = self.cells[:, column].tolist()
        return cells

    def take(self, rows: NDArray[Any]) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}, {self.place(row)}: {message}")

    def warn(self, row: int, message: str) -> None:
        warnings.warn(f"{self.name}, {self.place(row)}: {message}", PymodelsWarning, stacklevel=4)

    def label(self, column: int) -> str:
        return self.headers[column] or f"column {column + 1}"

    def listing(self, columns: Iterable[int] | None = None) -> str:
        names = [shown(self.label(c)) for c in (range(len(self.headers)) if columns is None else columns)]
        return ", ".join(names[:25]) + (" ..." if len(names) > 25 else "")

    def with_role(self, *roles: str) -> list[int]:
        return [column for column, header in enumerate(self.headers) if role_of(header) in roles]

    def named(self, wanted: str, option: str) -> int:
        """The column that an option names by its header, in any case, or as "column 3"."""
        columns = range(len(self.headers))
        found = [column for column in columns if self.headers[column] == wanted] or [
            column
            for column in columns
            if key(str(wanted)) in (key(self.label(column)), f"column{column + 1}")
        ]
        if len(found) > 1:
            raise InputError(
                f"{self.name} has several columns {wanted!r}. "
                f'Choose by place: {option}="column {found[0] + 1}".'
            )
        if not found:
            raise InputError(f"{self.name} has no column {wanted!r}. Give {option}= one of {self.listing()}.")
        return found[0]

    def free_name(self, column: int, taken: Iterable[Any]) -> str:
        """A lower-case name for a further column that is not among `taken`."""
        name = normal_name(self.label(column)) or f"column_{column + 1}"
        used = set(taken)
        return next(n for n in (name, *(f"{name}_{i}" for i in range(2, len(used) + 3))) if n not in used)

    def records(self, anchor: int, is_valid: Callable[[str], Any]) -> "Table":
        """The rows of data, which have a valid `anchor` cell. Notes go; a row that may be data never does."""
        cells = self.text(anchor)
        invalid = set(itertools.filterfalse(is_valid, set(cells)))
        valid = np.array([cell not in invalid for cell in cells], dtype=bool)
        asides = set(filter(is_aside, {cell for cell in self.text(0) if not cell[:1].isdigit()}))
        comments = [cell in asides for cell in self.text(0)]
        valid &= ~np.array(comments, dtype=bool)
        if not valid.any():
            raise self.error(
                0, f"cannot read {shown(cells[0])} in {self.listing([anchor])}, nor any other row."
            )
        last = int(np.flatnonzero(valid)[-1])
        for row in np.flatnonzero(~valid).tolist():
            if not comments[row]:
                self._require_note(row, anchor, is_footer=row > last)
        table = self.take(valid)
        for row in np.flatnonzero(table.cells[:, -1] != "")[:1].tolist():
            raise table.error(
                row,
                f"more cells than the header's {len(self.headers)}, ending in {shown(table.cells[row, -1])}. "
                "Name every column, and put numbers or text that hold the separator in quotes.",
            )
        return table

    def _require_note(self, row: int, anchor: int, *, is_footer: bool) -> None:
        cells = self.cells[row, :-1].tolist()
        cell, others = cells[anchor], cells[:anchor] + cells[anchor + 1 :]
        if not any(map(is_number, others)):
            roles = [role_of(other) for other in cells]
            own = [role_of(header) for header in self.headers]
            moved = sum(bool(new and old and new != old) for new, old in zip(roles, own, strict=True))
            if moved > 1 and len(set(roles) - {None}) > 1 and not is_footer:
                raise self.error(row, "a second header with other columns. Keep one table to a file.")
            # A whole row in one cell has lost its separators.
            if len(re.findall(r"\d", cells[0])) <= len(cells[0]) / 2 or is_footer or any(cells[1:]):
                return
            cell = cells[0]
        problem = f"cannot read {shown(cell)}" if cell else "nothing"
        problem += f" in column {self.listing([anchor])}"
        if not is_footer or (cell[:1].isdigit() and any(map(is_number, others))):
            raise self.error(row, f"{problem}. Correct or remove the row.")
        if not cell or re.search(r"\d", cell):
            self.warn(row, f"{problem}; the row was taken for a footer and left out.")


def load_table(source: Source, options: Format) -> Table:
    """The table in a text file, an Excel workbook or a Parquet file, told apart by content."""
    name, content = name_of(source), read_content(source)
    if isinstance(content, bytes):
        if content.startswith(binary.WORKBOOK_MAGIC):
            return _only_table(binary.read_workbook(content, options.sheet, name), name, options)
        if content.startswith(binary.PARQUET_MAGIC):
            return _tabulate(binary.read_parquet(content, name), name, options)
        content = decode(content, options.encoding, name)
    return _tabulate(split_text(content, name), name, options)


def _only_table(sheets: dict[str, Grid], name: str, options: Format) -> Table:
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
    if len(headed) > 1:
        raise InputError(f"{name} has tables on several sheets. Give sheet= one of {list(headed)}.")
    return next(iter(headed.values()))


def _tabulate(grid: Grid, name: str, options: Format) -> Table:
    require_shape(len(grid.rows), max(map(len, grid.rows[:1000]), default=0), name)
    headers, preamble, first = find_layout(grid, name)
    width = len(headers)
    require_shape(len(grid.rows), width, name)
    rows = [(*row, "") if len(row) == width else _fit(row, width) for row in grid.rows[first:]]
    flat = map(str.strip, itertools.chain.from_iterable(rows))
    cells = np.fromiter(flat, dtype=object, count=len(rows) * (width + 1)).reshape(-1, width + 1)
    lines = np.array(grid.lines[first:], dtype=np.int64)
    return Table(name, headers, cells, lines, options, preamble, grid.separator)


def _fit(row: Sequence[str], width: int) -> Sequence[str]:
    overflow = next((cell for cell in reversed(row[width:]) if cell.strip()), "")
    return (*row[:width], *[""] * (width - len(row)), overflow)
