"""How option chains are laid out: calls beside puts, contracts in symbols, date and spot in a title."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from pymodels.data.files.date_columns import resolve_days
from pymodels.data.files.dates import is_date, split_stamp
from pymodels.data.files.number_columns import read_numbers
from pymodels.data.files.numbers import is_number, proven_marks, read_number
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import SIDES, key, normal_name, role_of
from pymodels.errors import InputError

PRICE_ROLES = ("price", "mid", "last", "close", "settlement")

# The OCC's symbol: root, expiry, side, and the strike in thousandths.
OCC_SYMBOL = re.compile(r"(?:O:|[.\-])?([A-Z][A-Z0-9.]{0,5}?) *([0-9]{6})([CP])([0-9]{8})")


def find_occ_column(table: Table) -> int | None:
    for column in range(len(table.headers)):
        cells = [cell for cell in table.cells[:20, column].tolist() if cell]
        if 2 * sum(bool(OCC_SYMBOL.fullmatch(cell)) for cell in cells) > len(cells):
            return column
    return None


def stack_sides(table: Table) -> Table:
    """A table with calls beside puts as one with a row an option; any other table as it is."""
    sides = _sides_by_name(table) or _sides_by_place(table)
    if not sides:
        return table
    calls, puts = sides
    shared = [c for c in range(len(table.headers)) if c not in {*calls.values(), *puts.values()}]
    names = list(calls | puts)
    blocks = []
    for kind, side in (("call", calls), ("put", puts)):
        # The last column is empty in every record, and stands in for one that a side lacks.
        own = [side.get(name, -1) for name in names]
        block = table.cells[:, [*shared, *own, -1, -1]]
        block[:, -2] = kind
        blocks.append((block, (table.cells[:, own] != "").any(axis=1)))
    return replace(
        table,
        headers=[*(table.headers[column] for column in shared), *names, "type"],
        cells=np.concatenate([block[listed] for block, listed in blocks]),
        lines=np.concatenate([table.lines[listed] for _, listed in blocks]),
    )


Sides = tuple[dict[str, int], dict[str, int]]


def _is_priced(side: dict[str, int]) -> bool:
    return any(role_of(name) in ("bid", "ask", *PRICE_ROLES) for name in side)


def _sides_by_name(table: Table) -> Sides | None:
    """Headers such as "Call Bid" and "P_ASK", or plain "Call" and "Put" over prices."""
    sides: dict[str, dict[str, int]] = {"call": {}, "put": {}}
    for column, header in enumerate(table.headers):
        words = normal_name(header).split("_")
        marks = [word for word in words if word in SIDES]
        if len(marks) == 1:
            bare = "price" if any(map(is_number, table.cells[:20, column].tolist())) else "symbol"
            sides[SIDES[marks[0]]]["_".join(word for word in words if word not in marks) or bare] = column
    return (sides["call"], sides["put"]) if all(map(_is_priced, sides.values())) else None


def _sides_by_place(table: Table) -> Sides | None:
    """The same headers twice, once for each side."""
    places: dict[str, list[int]] = {}
    for column, header in enumerate(table.headers):
        # pandas saves a repeated "Bid" as "Bid.1".
        places.setdefault(normal_name(re.sub(r"\.1$", "", header)), []).append(column)
    pairs = {name: found for name, found in places.items() if name and len(found) == 2}
    pairs = {name: found for name, found in pairs.items() if role_of(name) != "strike"}
    left, right = ({name: found[side] for name, found in pairs.items()} for side in (0, 1))
    if not _is_priced(left) or table.with_role("type"):
        return None
    markers = {SIDES[key(header)]: c for c, header in enumerate(table.headers) if key(header) in SIDES}
    if len(markers) == 2:
        left["symbol"], right["symbol"] = sorted(markers.values())
        calls_first = markers["call"] < markers["put"]
    else:
        calls_first = _left_falls_with_strike(table, left, right)
    return (left, right) if calls_first else (right, left)


def _left_falls_with_strike(table: Table, left: dict[str, int], right: dict[str, int]) -> bool:
    """By put-call parity, a call less its put falls as the strike rises."""
    name = next(name for role in ("ask", "bid", *PRICE_ROLES) for name in left if role_of(name) == role)
    gaps = read_numbers(table, left[name]) - read_numbers(table, right[name])
    for column in table.with_role("strike")[:1]:
        with np.errstate(all="ignore"):
            slopes = np.sign(np.diff(gaps)) * np.sign(np.diff(read_numbers(table, column)))
        falling, rising = np.count_nonzero(slopes < 0), np.count_nonzero(slopes > 0)
        if max(falling, rising) > 3 * min(falling, rising):
            return bool(falling > rising)
    raise InputError(
        f"{table.name} has two sets of prices and does not say which are the calls. "
        "Name the columns as in 'call bid' and 'put bid'."
    )


def _labelled_cells(table: Table) -> list[tuple[str, str]]:
    """Each cell above the header with its label: "Last: 3900", or "Last" in the cell before."""
    found = []
    for row in table.preamble:
        for before, cell in zip(["", *row], row, strict=False):
            label, colon, rest = cell.partition(":")
            found.append((label, rest.strip()) if colon and not re.search(r"\d", label) else (before, cell))
    return found


def title_day(table: Table, role: str, hints: list[str]) -> dt.date | None:
    """The "date" or "expiry" above the header, if there is exactly one."""
    dated = [
        (role_of(label), split_stamp(cell)[0]) for label, cell in _labelled_cells(table) if is_date(cell)
    ]
    texts = {text for found, text in dated if found == role}
    if role == "date" and not texts:
        # A date under another label, such as "Exported", need not be that of the quotes.
        texts = {split_stamp(row[0])[0] for row in table.preamble if row and is_date(row[0])}
    if len(texts) != 1:
        return None
    return resolve_days(table, {texts.pop(): 0}, hints)[0]


def title_spot(table: Table) -> float | None:
    """The underlying's price above the header: labelled, or in a row of name, price and change."""
    cells = [cell for label, cell in _labelled_cells(table) if role_of(label) in ("last", "underlying")]
    for row in table.preamble:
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
