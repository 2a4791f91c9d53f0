"""Which column of a chain holds what, and its values."""

from typing import Any

import numpy as np

from pymodels.data.files.date_columns import holds_dates
from pymodels.data.files.dates import is_date
from pymodels.data.files.number_columns import is_numeric, read_further, read_numbers, read_prices
from pymodels.data.files.numbers import is_missing
from pymodels.data.files.prices import is_row_count, mentions_close
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import NUMERIC, PRICE_ROLES, STANDARD, normal_name, role_of, says_percent
from pymodels.errors import InputError, keyword

# A column this many times another price is the value of a whole contract, or the underlying's price.
_LARGEST_RATIO_OF_PRICES = 4


def assign_roles(table: Table) -> dict[str, int]:
    """The column of each standard name."""
    roles = {}
    for role in STANDARD:
        chosen = table.choice(role) if role in table.options.columns else None
        found = _candidates(table, role) if chosen is None else [chosen]
        if role in ("symbol", "root"):
            found = [c for c in found if normal_name(table.headers[c]) == role] or found[:1]
        if not all(_agree(table, role, found[0], other) for other in found[1:]):
            exact = [c for c in found if normal_name(table.headers[c]) == role]
            if len(exact) != 1:
                option = {"price": f"{keyword('column')}", "date": f"{keyword('date_column')}"}.get(
                    role, f"{keyword('columns', {role: 'HEADER'})}"
                )
                raise InputError(
                    f"{table.name}: the {role} may be any of {table.listing(found)}. Choose with {option}."
                )
            found = exact
        if found:
            roles[role] = found[0]
    if "strike" not in roles:
        raise InputError(f"{table.name} has no column of strikes for both sides. Check {keyword('columns')}.")
    if "price" not in roles and not {"bid", "ask"} <= set(roles):
        raise InputError(
            f"{table.name} has no price, nor bid and ask, among {table.listing()}. Name the price with "
            f"{keyword('column')}, or give {keyword('columns', {'bid': 'HEADER', 'ask': 'HEADER'})}."
        )
    return roles


def _filled(table: Table, *roles: str) -> list[int]:
    return [column for column in table.with_role(*roles) if any(table.text(column))]


def _candidates(table: Table, role: str) -> list[int]:
    if table.options.columns.get(role, "") is None and role not in table.chosen.values():
        return []
    found = _filled(table, role)
    if role == "date" and not found:
        return [c for c in table.with_role("timestamp", "time") if holds_dates(table, c, serials=True)]
    if role == "underlying":
        # The underlying's name often goes by the same header as its price.
        return [column for column in found if is_numeric(table, column)]
    if role == "strike" and len(found) > 1:
        # Of two that differ by a factor of 1,000 the larger is in thousandths.
        return sorted(found, key=lambda column: np.nansum(read_numbers(table, column)))
    return _price_columns(table) if role == "price" else found


def _agree(table: Table, role: str, first: int, other: int) -> bool:
    if table.text(first) == table.text(other):
        return True
    if role != "strike":
        return False
    strikes, rivals = read_numbers(table, first), read_numbers(table, other)
    return any(np.allclose(scale * strikes, rivals) for scale in (1, 1000))


def _price_columns(table: Table) -> list[int]:
    found = [column for column in _filled(table, *PRICE_ROLES) if is_numeric(table, column)]
    spread = [columns[0] for role in ("bid", "ask") if (columns := _filled(table, role))]
    for column in [column for column in found if table.roles[column] == "price"]:
        others = [other for other in found + spread[1:] if other != column]
        if others and _is_multiple(table, column, others[-1]):
            found.remove(column)
    found = [column for column in found if table.roles[column] == "price"] or found
    # Beside a bid and an ask no choice is needed; the rivals keep their own names.
    if len(spread) == 2:
        return found if len(found) == 1 else []
    closes = [c for c, header in enumerate(table.headers) if mentions_close(header) and not table.roles[c]]
    # "Underlying Close" and "Adj. close of stock" are not the option's.
    closes = [c for c in closes if len(set(table.sample(c))) > len(table.sample(c)) / 2]
    return found or _filled(table, *PRICE_ROLES)[:1] or closes


def _is_multiple(table: Table, column: int, other: int) -> bool:
    values, prices = read_prices(table, column), read_prices(table, other)
    known = (values > 0) & (prices > 0)
    if np.unique(values[known]).size == 1 and np.unique(prices[known]).size > 2:
        return True
    return bool(known.any() and np.median(values[known] / prices[known]) > _LARGEST_RATIO_OF_PRICES)


def read_columns(table: Table, roles: dict[str, int]) -> dict[str, Any]:
    """Every column but the date and the expiry, under its standard name or else its own."""
    columns: dict[str, Any] = {}
    for role, column in roles.items():
        if role in ("price", "bid", "ask"):
            columns[role] = read_prices(table, column)
        elif role in NUMERIC:
            columns[role] = read_numbers(table, column)
            if role in ("rate", "dividend") and says_percent(table.headers[column]):
                columns[role] /= np.where(table.where(column, lambda cell: "%" in cell), 1, 100)
        elif role == "root":
            columns[role] = [cell or None for cell in table.text(column)]
        elif role not in ("date", "expiry"):
            columns[role] = table.text(column)
    if "price" in roles:
        # Exchanges print 0 for an option that has not traded, and vendors for a column that they lack.
        is_trade = role_of(table.headers[roles["price"]]) in ("last", "close")
        if is_trade or ("bid" in roles and not (columns["price"] > 0).any()):
            columns["price"][columns["price"] == 0] = np.nan
    for column, meaning in enumerate(table.roles):
        cells = table.text(column)
        if column in roles.values() or is_row_count(table, column) or not any(cells):
            continue
        values = read_further(table, column)
        if meaning == "underlying" and values is None and "root" not in columns:
            columns["root"] = cells
            continue
        if meaning == "time" and len(set(map(is_date, table.sample(column)))) > 1:
            # Brokers show the time of today's trades, and the date of older ones.
            meaning = "last_trade"
        is_own = meaning in ("time", "last_trade") and meaning not in columns
        name = str(meaning) if is_own else table.free_name(column, [*STANDARD, "time", *columns])
        if values is None:
            values = np.where(table.where(column, is_missing), None, table.cells[:, column]).tolist()  # type: ignore[call-overload]
        columns[name] = values
    return columns
