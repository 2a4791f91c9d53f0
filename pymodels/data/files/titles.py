"""What titles say: above the table, above each of its blocks, or in a small table of their own."""

import datetime as dt
import itertools
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pymodels.data.files.date_columns import resolve_days
from pymodels.data.files.dates import is_date, split_stamp
from pymodels.data.files.numbers import is_number, proven_marks, read_number
from pymodels.data.files.periods import DATE_TEXT, MONTH_TEXT, is_period
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import SIDES, fold, role_of

_DATE = re.compile(rf"(?<![0-9])(?=({DATE_TEXT}|20[0-9]{{6}})(?![0-9:]))")
_MONTH = re.compile(rf"(?<![0-9A-Za-z])(?=({MONTH_TEXT})(?![0-9]))")
_BEFORE_EXPIRY = re.compile(
    r"(\bexp|matur|verfall|fallig|echeance|vencim|scadenza|wygas|到期|満期|만기)\D{0,20}$"
)
_BEFORE_DATE = re.compile(
    r"(\bas (of|on|at)|\bstand|(quote|price|chain|clos)\w*\b.* (on|vom))\W*([a-z]+\W+)?$"
)
_SIDE = re.compile(r"(calls?|puts?)(\W*$| options?\b| for\b| expir| ?[-:(0-9])|.* (calls|puts)\W*$")


def _read_title(cells: list[str]) -> dict[str | None, str]:
    """The "type", "date" and "expiry" that a row names. A date without a label is under None."""
    text = ", ".join(filter(None, cells))[:400]
    found: dict[str | None, str] = {}
    end = 0
    for match in _DATE.finditer(text):
        if match.start() >= end and is_date(match[1]):
            before = fold(text[end : match.start()])
            is_dated = _BEFORE_DATE.search(before) or role_of(before.strip(" :,").split(",")[-1]) == "date"
            role = "expiry" if _BEFORE_EXPIRY.search(before) else "date" if is_dated else None
            found.setdefault(role, match[1])
            end = match.end(1)
    if not found and (month := next((m[1] for m in _MONTH.finditer(text) if is_period(m[1])), None)):
        found[None] = month
    sides = {SIDES[word] for word in re.findall(r"\b(?:call|put)(?=s?\b)", text.lower())}
    if len(sides) == 1 and any(_SIDE.match(cell.lower()) for cell in cells):
        found["type"] = sides.pop()
    return found


def read_blocks(table: Table, is_record: NDArray[np.bool_]) -> tuple[Table, dict[str, list[str]]]:
    """The table without the titles among its rows, and for each row what the title over its block says."""
    titles = {}
    for row in np.flatnonzero(~is_record).tolist():
        cells = table.cells[row].tolist()
        has_numbers = any(is_number(cell) and not re.fullmatch(r"20\d\d|\(\d+\)", cell) for cell in cells)
        if not has_numbers and (title := _read_title(cells)):
            titles[row] = title
    records = np.flatnonzero(is_record)
    if not records.size:
        return table, {}
    footers = [list(filter(None, table.cells[row])) for row in titles if row > records[-1]]
    notes, found = list(table.notes), {}
    for role, labels in (("expiry", ("expiry", None)), ("date", ("date",)), ("type", ("type",))):
        starts = {row: text for row, t in titles.items() if row < records[-1] and (text := _said(t, labels))}
        if (starts or role == "type") and min(starts, default=len(table)) > records[0]:
            # The first block's title stands by the header, or for a side within it.
            for cells in reversed([*table.notes, table.headers] if role == "type" else table.notes):
                if text := _said(_read_title(cells), labels):
                    starts[-1] = text
                    notes = [note for note in notes if note is not cells or role == "type"]
                    break
        if starts and min(starts) < records[0]:
            rows = sorted(starts)
            above = np.maximum(np.searchsorted(rows, np.arange(len(table)), "right") - 1, 0)
            found[role] = [
                starts[rows[block]] for row, block in enumerate(above.tolist()) if row not in titles
            ]
    kept = np.array([row not in titles for row in range(len(table))])
    footers = [cells for cells in footers if "date" in _read_title(cells)]
    return replace(table.take(kept) if titles else table, notes=notes + footers), found


def _said(title: dict[str | None, str], labels: tuple[str | None, ...]) -> str | None:
    return next((title[label] for label in labels if label in title), None)


def labelled_cells(table: Table, *roles: str) -> list[str]:
    """The cells of the notes under a label: "Last: 3900", or with "Last" before or above them."""
    found = []
    for above, row in itertools.pairwise([[], *table.notes]):
        is_header = len(above) == len(row) > 2 and not any(map(is_number, above)) and any(map(is_number, row))
        for label, cell in zip(above if is_header else ["", *row], row, strict=False):
            name, colon, rest = cell.partition(":")
            label, cell = (name, rest.strip()) if colon and not re.search(r"\d", name) else (label, cell)
            if role_of(label) in roles:
                found.append(cell)
    return found


def title_day(table: Table, role: str, hints: list[str]) -> dt.date | None:
    """The "date" or "expiry" in the notes, if there is exactly one."""
    texts = {split_stamp(cell)[0] for cell in labelled_cells(table, role) if is_date(cell)}
    texts = texts or {title[role] for title in map(_read_title, table.notes) if role in title}
    if role == "date" and not texts:
        # A date under another label, such as "Exported", need not be that of the quotes.
        texts = {split_stamp(row[0])[0] for row in table.notes if row and is_date(row[0])}
    if len(texts) != 1:
        return None
    return resolve_days(table, {texts.pop(): 0}, hints)[0]


def title_spot(table: Table) -> float | None:
    """The underlying's price in the notes: labelled, or in a row of name, price and change."""
    cells = labelled_cells(table, "last", "underlying")
    for row in table.notes:
        if len(row) == 3 and not is_number(row[0]) and is_number(row[1]) and is_number(row[2]):
            cells.append(row[1])
    for cell in filter(is_number, cells):
        readings = read_number(cell)
        marks = {table.options.decimal or readings.mark}
        if marks == {None}:
            marks = {*proven_marks(table.cells[:200].ravel().tolist())} if readings.is_ambiguous else {"."}
        if len(marks) == 1:
            return readings.under(str(marks.pop()))
    return None
