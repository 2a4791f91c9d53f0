"""Where the header is among titles and notes, and what it calls each column."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pymodels.data.files.dates import is_date
from pymodels.data.files.delimited import CellGrid
from pymodels.data.files.numbers import is_missing, is_number
from pymodels.data.files.options import Options
from pymodels.data.files.vocabulary import SIDES, key, role_of, says_percent, split_side
from pymodels.errors import InputError

_SEARCHED_ROWS = 120
_SUMMARY_ROWS = 3
# What is no name: a unit in signs or brackets, a placeholder, or a spreadsheet's error.
_NAMELESS = re.compile(r"[\W_]*|[(\[].*[)\]]|#[A-Z/0]+[!?]?|[+-]?inf(inity)?", re.IGNORECASE)


class HeaderLayout(NamedTuple):
    headers: list[str]
    notes: list[list[str]]  # the other rows before the data
    first_row: int


class _Row(NamedTuple):
    cells: list[str]  # without the empty ones at the end
    kinds: str  # a letter a cell: date, number, text or blank
    known: int  # how many cells are known headers
    is_data: bool

    @property
    def has_names(self) -> bool:
        return not all(map(_NAMELESS.fullmatch, self.cells))


def find_layout(grid: CellGrid, name: str, options: Options) -> HeaderLayout:
    # The headers that the caller has named count as known.
    named = {key(header) for header in options.columns.values() if header}
    rows = [_describe(row, named, options) for row in grid.rows[:_SEARCHED_ROWS]]
    data = [number for number, row in enumerate(rows) if row.is_data]
    ends_in_header = len(rows) == len(grid.rows) > 1 and rows[-1].known > max(
        2, *(r.known for r in rows[:-1])
    )
    if not data or (ends_in_header and len(rows) - 1 > data[-1] and len(data) < 4):
        raise InputError(f"{name} holds no rows of dates or numbers. Check that it is the right file.")
    width = Counter(len(rows[number].cells) for number in data).most_common(1)[0][0]
    candidates = [
        number
        for number, row in enumerate(rows[: data[-1]])
        if not row.is_data and len(row.cells) >= min(2, width) and (row.known or 2 * len(row.cells) > width)
    ]
    if not candidates:
        return HeaderLayout(
            [f"column {n + 1}" for n in range(width)], [r.cells for r in rows[: data[0]]], data[0]
        )

    def merit(number: int) -> tuple[int, ...]:
        row = rows[number]
        following = next(other for other in rows[number + 1 :] if other.is_data or other.has_names)
        is_dated = "date" in map(role_of, row.cells)
        is_main = row.known > 1 and "strike" in map(role_of, row.cells), not _heads_a_summary(rows, number)
        return *is_main, row.known, len(row.cells) >= width, is_dated, row.has_names, following.is_data

    main = max(candidates, key=merit)
    first = main + 1 if options.has_plain_header else next(number for number in data if number > main)
    for number in data:
        if number < main and rows[number].kinds == rows[first].kinds and "t" not in rows[number].kinds:
            raise InputError(
                f"{name}, line {grid.lines[number]}: data stands above the header on line "
                f"{grid.lines[main]}. Move the header to the top."
            )
    above = [rows[main - 1].cells] if main and not rows[main - 1].is_data else []
    headers = _merge(rows[main].cells, above, [row.cells for row in rows[main + 1 : first]])
    body = [rows[number] for number in data if number >= first]
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if len(headers) == width - 1 and _has_row_labels(headers, body):
        headers.insert(0, "")
    if grid.separator == " " and len(headers) != width:
        raise InputError(
            f"{name}, line {grid.lines[main]}: split at spaces, the header has {len(headers)} names for "
            f"{width} columns. Save the table with commas or tabs between its cells."
        )
    # A column without a name counts only where the header has a place for it.
    headers += [""] * (min(width, len(grid.rows[main])) - len(headers))
    return HeaderLayout(headers, [row.cells for row in rows[:main] + rows[main + 1 : first]], first)


def _describe(row: Sequence[str], named: set[str], options: Options) -> _Row:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    kinds = "".join(
        "n" if is_number(c) else "d" if is_date(c) else "b" if is_missing(c) else "t" for c in cells
    )
    words = [cell for cell, kind in zip(cells, kinds, strict=True) if kind == "t"]
    known = {word if named and key(word) in named else role_of(split_side(word)[1] or word) for word in words}
    is_labelled = not options.has_plain_header and role_of(next(filter(None, cells), ""))
    return _Row(cells, kinds, len(known - {None}), "d" in kinds or ("n" in kinds and not is_labelled))


def _heads_a_summary(rows: list[_Row], number: int) -> bool:
    """Whether a header has only a few rows of its own, before a longer table of another width."""
    own = 0
    for later, row in enumerate(rows[number + 1 :], number + 1):
        if own and not row.is_data and row.known > 1 and len(row.cells) != len(rows[number].cells):
            return sum(other.is_data for other in rows[later:]) > own
        own += row.is_data
        if own > _SUMMARY_ROWS:
            break
    return False


def _has_row_labels(headers: list[str], body: list[_Row]) -> bool:
    """Whether the first column has no header, as when R writes row names."""
    if all(row.cells[0] == str(number) for number, row in enumerate(body, 1)):
        return len(body) > 1
    return role_of(headers[0]) not in (None, "date", "timestamp", "time") and body[0].kinds[0] == "d"


def _merge(main: list[str], above: list[list[str]], below: list[list[str]]) -> list[str]:
    """One name a column. Other rows name the columns left blank and tell repeated names apart."""
    headers = list(main)
    for row in below:
        if len(row) == 1 and role_of(row[0]) in ("date", "timestamp", "time"):
            headers[0] = row[0]  # pandas writes the name of the index on a row of its own
        for position, unit in enumerate(row[: len(headers)]):
            if says_percent(unit) and len(unit) < 12 and not says_percent(headers[position]):
                headers[position] += " (%)"
    others = [row for row in above + below if len(row) > 1]
    for row in others:
        headers += [cell if role_of(cell) else "" for cell in row[len(headers) :]]
        for position, cell in enumerate(row):
            if not headers[position] and role_of(cell):
                headers[position] = cell
    counts = Counter(map(key, headers))
    repeated = [position for position, header in enumerate(headers) if header and counts[key(header)] > 1]
    for row in others:
        labels = _labels(row, headers, repeated)
        if len({(key(headers[position]), label) for position, label in labels.items()}) == len(repeated):
            for position, label in labels.items():
                headers[position] = f"{headers[position]} {label}".strip()
            break
    return headers


def _labels(row: list[str], headers: list[str], repeated: list[int]) -> dict[int, str]:
    """What a row above or below the header says of each column whose name is repeated."""
    sides = [side for cell in row if (side := split_side(cell)[0]) and len(cell) > 1]
    if sorted(sides) == sorted(set(SIDES.values())):
        # "Calls" and "Puts" may stand anywhere over their halves.
        names = list(map(key, headers))
        return {at: sides[0] if names.index(names[at]) == at else sides[1] for at in repeated}
    # A merged cell is stored in its first column only.
    return {at: next(filter(None, reversed(row[: at + 1])), "") for at in repeated}
