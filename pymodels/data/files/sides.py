"""Chains that list calls beside puts."""

import re
from dataclasses import replace

import numpy as np

from pymodels.data.files.number_columns import read_prices
from pymodels.data.files.numbers import is_number
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import PRICE_ROLES, SIDES, key, normal_name, role_of, split_side
from pymodels.errors import InputError, keyword

#: For calls and for puts, the column under each name.
Sides = tuple[dict[str, int], dict[str, int]]

# pandas saves a repeated "Bid" as "Bid.1" or "Bid_y", R as "Bid...7", and spreadsheets as "Bid2".
_REPEAT_MARK = re.compile(r"(\.+[0-9]+|[_.][xy]|[_ ]?[12])$")
_QUOTED = ("ask", "bid", *PRICE_ROLES)


def stack_sides(table: Table) -> Table:
    """A table with calls beside puts as one with a row an option; any other table as it is."""
    named = _sides_by_name(table)
    priced = [_is_priced(table, side) for side in named]
    sides = named if all(priced) else _sides_by_place(table)
    if not sides and any(priced) and not table.with_role("type") and not _is_priced(table, _unsided(table)):
        sides = named
    if not sides:
        if one_sided := [role for role in table.chosen.values() if split_side(role)[0]]:
            raise InputError(
                f"{keyword('columns')} names the {one_sided[0]}. Name the prices of both calls and puts."
            )
        return table
    calls, puts = sides
    shared = [c for c in range(len(table.headers)) if c not in {*calls.values(), *puts.values()}]
    names = [name for name in calls | puts if role_of(name) != "type"]
    blocks = []
    for kind, side in (("call", calls), ("put", puts)):
        # The last column is empty in every record, and stands in for one that a side lacks.
        own = [side.get(name, -1) for name in names]
        block = table.cells[:, [*shared, *own, -1, -1]]
        block[:, -2] = kind
        quoted = [
            column for name, column in side.items() if role_of(name) not in ("type", "strike", "expiry")
        ]
        blocks.append((block, (table.cells[:, quoted] != "").any(axis=1)))
    sources = [*shared, *((calls | puts)[name] for name in names)]
    chosen = {new: split_side(table.chosen[old])[1] for new, old in enumerate(sources) if old in table.chosen}
    return replace(
        table,
        headers=[*(table.headers[column] for column in shared), *names, "type"],
        cells=np.concatenate([block[listed] for block, listed in blocks]),
        lines=np.concatenate([table.lines[listed] for _, listed in blocks]),
        chosen={column: role for column, role in chosen.items() if role != "type"} | {len(sources): "type"},
    )


def _role(table: Table, name: str, column: int) -> str | None:
    return split_side(table.chosen[column])[1] if column in table.chosen else role_of(name)


def _is_priced(table: Table, side: dict[str, int]) -> bool:
    return any(_role(table, name, column) in _QUOTED for name, column in side.items())


def _unsided(table: Table) -> dict[str, int]:
    """The columns that belong to neither side, unless the caller has named the prices of one."""
    if any(split_side(role)[0] for role in table.chosen.values()):
        return {}
    return {header: column for column, header in enumerate(table.headers) if not split_side(header)[0]}


def _sides_by_name(table: Table) -> Sides:
    """Headers such as "Call Bid" and "P_ASK", or plain "Call" and "Put" over prices."""
    sides: dict[str, dict[str, int]] = {"call": {}, "put": {}}
    named = {column: role for column, role in table.chosen.items() if split_side(role)[0]}
    for column, header in enumerate(table.headers):
        side, name = split_side(named.get(column, header))
        if side and (column in named or f"{side}_{name}" not in named.values()):
            bare = "price" if any(map(is_number, table.sample(column))) else "symbol"
            sides[side][name or bare] = column
    return sides["call"], sides["put"]


def _sides_by_place(table: Table) -> Sides | None:
    """The same headers twice, once for each side."""
    places: dict[str, list[int]] = {}
    for column, header in enumerate(table.headers):
        places.setdefault(normal_name(_REPEAT_MARK.sub("", header)), []).append(column)
    pairs = {name: found for name, found in places.items() if name and len(found) == 2}
    left, right = ({name: found[side] for name, found in pairs.items()} for side in (0, 1))
    types = {_only_side(table, found[0]) for found in pairs.values()} - {None}
    if not _is_priced(table, left) or (table.with_role("type") and not types):
        return None
    # "Bid1" and "Bid2" side by side are two levels of one book.
    if max(left.values()) > min(right.values()):
        return None
    markers = {SIDES[key(header)]: c for c, header in enumerate(table.headers) if key(header) in SIDES}
    if len(markers) == 2:
        left["symbol"], right["symbol"] = sorted(markers.values())
        calls_first = markers["call"] < markers["put"]
    else:
        calls_first = types == {"call"} if types else _left_falls_with_strike(table, left, right)
    return (left, right) if calls_first else (right, left)


def _only_side(table: Table, column: int) -> str | None:
    """The side that a column of types names throughout."""
    sides = {SIDES.get(key(cell)) for cell in table.sample(column)} - {None}
    return (
        sides.pop()
        if len(sides) == 1 and role_of(_REPEAT_MARK.sub("", table.headers[column])) == "type"
        else None
    )


def _left_falls_with_strike(table: Table, left: dict[str, int], right: dict[str, int]) -> bool:
    """By put-call parity, a call less its put falls as the strike rises."""
    name = next(name for role in _QUOTED for name in left if _role(table, name, left[name]) == role)
    gaps = read_prices(table, left[name]) - read_prices(table, right[name])
    for column in table.with_role("strike")[:1]:
        with np.errstate(all="ignore"):
            slopes = np.sign(np.diff(gaps)) * np.sign(np.diff(read_prices(table, column)))
        falling, rising = np.count_nonzero(slopes < 0), np.count_nonzero(slopes > 0)
        if max(falling, rising) > 3 * min(falling, rising):
            return bool(falling > rising)
    raise InputError(
        f"{table.name} has two sets of prices and does not say which are the calls. Name each by its place, "
        f"as in {keyword('columns', {'call_price': 'column N', 'put_price': 'column M'})}; there "
        "are also call_bid, "
        "call_ask, put_bid and put_ask."
    )
