"""Finding and reading the dates and prices of one asset, daily or intraday."""

from typing import cast

import numpy as np

from pymodels.data.checks import Floats
from pymodels.data.files.date_columns import find_date_column, looks_like_stamp
from pymodels.data.files.number_columns import is_numeric, read_numbers
from pymodels.data.files.table import Table, refuse
from pymodels.data.files.vocabulary import PRICE_ROLES, normal_name, role_of
from pymodels.errors import InputError, call, keyword

_NOT_A_CLOSE = {"prev", "previous", "prior", "change", "chg", "to", "return", "ret", "time", "date", "pct"}


def dated_records(table: Table) -> tuple[Table, int]:
    """The rows of data and their column of dates."""
    column = find_date_column(table)
    if column is None:
        raise InputError(
            f"{table.name} has no column of dates among {table.listing()}. Name it, as in "
            f"{keyword('columns', {'date': 'HEADER'})}; a file of returns without dates is for "
            f"{call('read_returns')}."
        )
    return table.records(column, looks_like_stamp), column


def with_bars_found(table: Table, taken: set[int | None]) -> Table:
    """Four columns of unknown names are a bar if the second is always highest and the third lowest."""
    if table.with_role("adjusted", "open", "high", "low", *PRICE_ROLES):
        return table
    unknown = _unknown_columns(table, taken)
    for first in range(len(unknown) - 3):
        bar = unknown[first : first + 4]
        if _extremes(table, bar) == (bar[1], bar[2]):
            return table.choose(dict(zip(bar, ("open", "high", "low", "close"), strict=True)))
    return table


def _unknown_columns(table: Table, taken: set[int | None]) -> list[int]:
    return [
        column
        for column, role in enumerate(table.roles)
        if role in (None, "asset", "month") and column not in taken
        if is_numeric(table, column) and not is_row_count(table, column)
    ]


def _extremes(table: Table, columns: list[int]) -> tuple[int, int] | None:
    """Among four columns of one size, those that are the high and the low of every row."""
    head = table.take(np.arange(min(len(table), 200)))
    prices = np.column_stack([read_numbers(head, column) for column in columns])
    prices = prices[(prices > 0).all(axis=1)]
    if not len(prices) or np.median(prices.max(axis=1) / prices.min(axis=1)) > 1.2:
        return None
    highs = np.flatnonzero((prices == prices.max(axis=1, keepdims=True)).mean(axis=0) > 0.97)
    lows = np.flatnonzero((prices == prices.min(axis=1, keepdims=True)).mean(axis=0) > 0.97)
    return (columns[highs[0]], columns[lows[0]]) if len(highs) == len(lows) == 1 else None


def find_close(table: Table, taken: set[int | None]) -> int:
    """The column of closing prices. Rivals must hold the same numbers, or else the caller chooses."""
    if "close" in table.chosen.values():
        return cast(int, table.choice("close"))
    if table.with_role("strike"):
        raise InputError(f"{table.name} has strikes, so it holds option quotes, which are for read_quotes.")
    free = [column for column in range(len(table.headers)) if column not in taken]
    numeric = [column for column in free if is_numeric(table, column)]
    unknown = _unknown_columns(table, taken)
    for first in range(0 if table.with_role(*PRICE_ROLES) else len(unknown) - 3):
        if extremes := _extremes(table, unknown[first : first + 4]):
            unknown = [column for column in unknown if column not in extremes]
            break
    tiers = (
        table.with_role("close") + table.with_role("adjusted"),
        [column for column in numeric if mentions_close(table.headers[column])],
        table.with_role("price", "last", "settlement"),
        table.with_role("value", "mid", "underlying"),
        unknown,
    )
    for tier in tiers:
        found = [column for column in tier if column in free]
        found = [column for column in found if column in numeric] or found[:1]
        if not found:
            continue
        for rival in found[1:]:
            one, other = read_numbers(table, found[0]), read_numbers(table, rival)
            differ = (one != other) & ~(np.isnan(one) & np.isnan(other))
            if differ.any():
                # Only the headers can show that an example is safe to follow.
                example = (
                    f", as in {keyword('column', table.label(rival))}"
                    if table.roles[rival]
                    else f" with {keyword('column')}"
                )
                raise table.error(
                    int(np.argmax(differ)),
                    f"the close may be any of {table.listing(found)}, which differ here. "
                    f"Choose one{example}.",
                )
        return found[0]
    raise InputError(
        f"{table.name} has no closing prices among {table.listing()}. If it does, name them with "
        f"{keyword('column')}."
    )


def mentions_close(header: str) -> bool:
    words = normal_name(header).split("_")
    return _NOT_A_CLOSE.isdisjoint(words) and any(role_of(word) in ("close", "adjusted") for word in words)


def is_row_count(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows, as pandas and R do when they save."""
    unnamed = normal_name(table.headers[column]) in ("", "unnamed_0", "index", "no", "nr", "lp")
    return column == 0 and unnamed and all(cell.isdigit() for cell in table.text(column))


def priced_rows(table: Table, column: int) -> tuple[Table, Floats]:
    """The rows that have a price, and these prices. The others are placeholders for holidays."""
    problem = f"column {table.listing([column])} holds percentages, which are returns, not prices."
    is_percent = np.array([cell.endswith("%") for cell in table.text(column)])
    refuse(
        is_percent,
        table.locate,
        f"{problem} Name the prices with {keyword('column')}, or use {call('read_returns')}.",
    )
    prices = read_numbers(table, column)
    known = ~np.isnan(prices)
    if not known.any():
        raise InputError(
            f"{table.name} has no price in column {table.listing([column])}. Name another with "
            f"{keyword('column')}."
        )
    return table.take(known), prices[known]
