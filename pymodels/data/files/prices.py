"""Finding and reading the dates and prices of one asset, daily or intraday."""

import numpy as np

from pymodels.data.checks import Floats
from pymodels.data.files.date_columns import find_date_column, looks_like_stamp
from pymodels.data.files.number_columns import is_numeric, read_numbers
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import normal_name, role_of
from pymodels.errors import InputError

_NOT_A_CLOSE = {"prev", "previous", "prior", "change", "chg", "to", "return", "ret", "time", "date", "pct"}


def dated_records(table: Table, date_column: str | None) -> tuple[Table, int]:
    """The rows of data and their column of dates."""
    column = find_date_column(table, date_column)
    if column is None:
        raise InputError(
            f"{table.name} has no column of dates among {table.listing()}. Name it with date_column=; "
            "a file of returns without dates is for read_returns."
        )
    return table.records(column, looks_like_stamp), column


def find_close(table: Table, wanted: str | None, taken: set[int | None]) -> int:
    """The column of closing prices. Rivals must hold the same numbers, or else the caller chooses."""
    if wanted is not None:
        return table.named(wanted, "column")
    if table.with_role("strike"):
        raise InputError(f"{table.name} has strikes, so it holds option quotes, which are for read_quotes.")
    free = [column for column in range(len(table.headers)) if column not in taken]
    numeric = [column for column in free if is_numeric(table, column)]
    tiers = (
        table.with_role("close") + table.with_role("adjusted"),
        [column for column in numeric if _mentions_close(table.headers[column])],
        table.with_role("price", "last", "settlement"),
        table.with_role("value", "mid", "underlying"),
        [
            column
            for column in numeric
            if not role_of(table.headers[column]) and not is_row_count(table, column)
        ],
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
                raise table.error(
                    int(np.argmax(differ)),
                    f"the close may be any of {table.listing(found)}, which differ here. "
                    f'Choose one, as in column="{table.label(rival)}".',
                )
        return found[0]
    raise InputError(f"{table.name} has no column of closing prices. Give column= one of {table.listing()}.")


def _mentions_close(header: str) -> bool:
    words = normal_name(header).split("_")
    return _NOT_A_CLOSE.isdisjoint(words) and any(role_of(word) in ("close", "adjusted") for word in words)


def is_row_count(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows, as pandas and R do when they save."""
    unnamed = normal_name(table.headers[column]) in ("", "unnamed_0", "index", "no", "nr", "lp")
    return column == 0 and unnamed and all(cell.isdigit() for cell in table.text(column))


def priced_rows(table: Table, column: int) -> tuple[Table, Floats]:
    """The rows that have a price, and these prices. The others are placeholders for holidays."""
    for row, cell in enumerate(table.text(column)):
        if cell.endswith("%"):
            raise table.error(
                row,
                f"column {table.listing([column])} holds percentages, which are returns, not prices. "
                "Name the prices with column=, or use read_returns.",
            )
    prices = read_numbers(table, column)
    known = ~np.isnan(prices)
    if not known.any():
        raise InputError(
            f"{table.name} has no price in column {table.listing([column])}. Name another with column=."
        )
    return table.take(known), prices[known]
