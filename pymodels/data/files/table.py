"""A file as named columns of text that remember their lines."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymodels.concurrency import cached_property
from pymodels.data.files.numbers import is_missing, is_number
from pymodels.data.files.options import Options
from pymodels.data.files.vocabulary import is_aside, key, normal_name, role_of, roles_of, split_side
from pymodels.errors import InputError, warn

#: Names a row for a message.
Locate = Callable[[int], str]

_SAMPLE = 60


def shown(cell: str) -> str:
    """A cell for a message: quoted, short, and with control characters spelled out."""
    cell = re.sub(r"^(-?\d+\.\d+)e0$", r"\1", cell)
    return repr(cell if len(cell) <= 50 else cell[:47] + "...")


def refuse(wrong: Any, locate: Locate, problem: str, *columns: Any) -> None:
    """Raise an error if any row is wrong. `problem` has a place for its value in each of the columns."""
    if np.any(wrong):
        raise InputError(_about_first(wrong, locate, problem, columns))


def warn_of(wrong: Any, locate: Locate, problem: str, *columns: Any) -> None:
    """As `refuse`, but only a warning."""
    if np.any(wrong):
        warn(_about_first(wrong, locate, problem, columns))


def _about_first(wrong: Any, locate: Locate, problem: str, columns: Sequence[Any]) -> str:
    rows = np.flatnonzero(wrong).tolist()
    if columns:
        problem = problem.format(*(pd.Series(column).iloc[rows[0]] for column in columns))
    return f"{locate(rows[0])}: {problem}" + (f" There are {len(rows)} such rows." if len(rows) > 1 else "")


@dataclass(frozen=True)
class Table:
    name: str
    headers: list[str]
    cells: NDArray[np.object_]  # rows by columns, plus a last column for whatever overflows the header
    lines: NDArray[np.int64]
    options: Options
    notes: list[list[str]] = field(default_factory=list)  # titles and other rows around the data
    separator: str | None = None
    chosen: dict[int, str] = field(default_factory=dict)  # roles that do not come from a known header

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, column: int) -> list[str]:
        cells: list[str] = self.cells[:, column].tolist()
        return cells

    def take(self, rows: NDArray[Any]) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def where(self, column: int, test: Callable[[str], Any]) -> NDArray[np.bool_]:
        """Which cells of a column pass a test, which is tried once on each distinct text."""
        codes, distinct = pd.factorize(self.cells[:, column])
        return np.array([bool(test(cell)) for cell in distinct], dtype=bool)[codes]

    def without(self, rows: NDArray[np.bool_], reason: str) -> "Table":
        """The other rows, with a warning that names the first of these and counts them."""
        if rows.any():
            self.warn(int(np.argmax(rows)), f"left out {rows.sum()} {reason}")
        return self.take(~rows) if rows.any() else self

    def place(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def locate(self, row: int) -> str:
        return f"{self.name}, {self.place(row)}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.locate(row)}: {message}")

    def warn(self, row: int, message: str) -> None:
        warn(f"{self.locate(row)}: {message}")

    def count(self, *columns: int) -> int:
        """How many different rows these columns make. Without any, all rows are alike."""
        return len(set(zip(*map(self.text, columns), strict=True))) if columns else 1

    def label(self, column: int) -> str:
        return self.headers[column] or f"column {column + 1}"

    def listing(self, columns: Iterable[int] | None = None) -> str:
        names = [shown(self.label(c)) for c in (range(len(self.headers)) if columns is None else columns)]
        return ", ".join(names[:25]) + (" ..." if len(names) > 25 else "")

    @cached_property
    def roles(self) -> list[str | None]:
        """What each column holds. A role that the caller has settled is in no other column."""
        settled = {*self.options.columns, *self.chosen.values()}
        found = [None if role in settled else role for role in roles_of(self.headers)]
        return [self.chosen.get(column, role) for column, role in enumerate(found)]

    def with_role(self, *roles: str) -> list[int]:
        return [column for column, role in enumerate(self.roles) if role in roles]

    def choice(self, role: str) -> int | None:
        """The column that has been chosen for a role, if any."""
        found = [column for column, chosen in self.chosen.items() if chosen == role]
        if len(found) > 1:
            raise InputError(
                f"{self.name} has several columns for the {role}: {self.listing(found)}. "
                f'Name one by its place, such as "column {found[0] + 1}" or "column {found[1] + 1}".'
            )
        return found[0] if found else None

    def choose(self, roles: dict[int, str]) -> "Table":
        return replace(self, chosen=self.chosen | roles)

    def named(self, wanted: str) -> list[int]:
        """The columns under a header, in any case and on either side of a chain, or at "column 3"."""
        columns, word = range(len(self.headers)), key(wanted)
        return (
            [c for c in columns if self.headers[c] == wanted]
            or [c for c in columns if word in (key(self.label(c)), f"column{c + 1}")]
            or [c for c in columns if word and word == key(split_side(self.headers[c])[1])]
        )

    def sample(self, column: int) -> list[str]:
        """Some of the cells that hold anything, from the first row to the last."""
        rows = np.linspace(0, len(self) - 1, min(len(self), _SAMPLE)).astype(np.intp)
        return [cell for cell in self.cells[rows, column].tolist() if not is_missing(cell)]

    def with_cells(self, column: int, cells: Sequence[str]) -> "Table":
        table = replace(self, cells=self.cells.copy())
        table.cells[:, column] = cells
        return table

    def with_column(self, role: str, cells: Sequence[str]) -> "Table":
        """The table with a column worked out from the others, which takes over its role."""
        width = len(self.headers)
        return replace(
            self,
            headers=[*self.headers, role],
            cells=np.insert(self.cells, width, np.array(cells, dtype=object), axis=1),
            chosen={column: other for column, other in self.chosen.items() if other != role} | {width: role},
        )

    def free_name(self, column: int, taken: Iterable[Any]) -> str:
        """A lower-case name for a further column that is not among `taken`."""
        name = normal_name(self.label(column)) or f"column_{column + 1}"
        used = set(taken)
        return next(n for n in (name, *(f"{name}_{i}" for i in range(2, len(used) + 3))) if n not in used)

    def records(self, anchor: int, is_valid: Callable[[str], Any]) -> "Table":
        """The rows of data, which have a valid `anchor` cell. Notes go; a row that may be data never does."""
        comments = self.where(0, is_aside)
        valid = self.where(anchor, is_valid) & ~comments
        if not valid.any():
            cell = shown(self.cells[0, anchor])
            raise self.error(0, f"cannot read {cell} in {self.listing([anchor])}, nor any other row.")
        last = int(np.flatnonzero(valid)[-1])
        for row in np.flatnonzero(~valid & ~comments).tolist():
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
