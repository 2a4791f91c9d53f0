"""Picking one asset from a file of several, and never mixing two."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pymodels.data.checks import Floats
from pymodels.data.files.dates import is_date
from pymodels.data.files.number_columns import is_numeric
from pymodels.data.files.numbers import is_missing
from pymodels.data.files.periods import FUTURES_MONTH
from pymodels.data.files.table import Table, shown
from pymodels.data.files.titles import labelled_cells
from pymodels.data.files.vocabulary import key, normal_name, role_of
from pymodels.errors import InputError, keyword

# Weekly, quarterly and evening-settled options on these indices have roots of their own.
_INDEX_SERIES = re.compile(r"(SPX|NDX|RUT|VIX|DJX|XSP)(W|Q|P|PM)")
_ADJUSTED_ROOT = re.compile(r"[A-Z]+[1-9]")
_FUTURE = re.compile(rf"(?:SYN\.)?([A-Z0-9]{{2,4}}?)(?:{FUTURES_MONTH}|-[0-9]{{1,2}}[A-Z]{{3}}[0-9]{{2}})")
_LARGEST_MOVE_ON_RENAMING = 0.15
_ADJUSTED = "adjusted contracts, which deliver something else."
_NONSTANDARD_FLAGS = ("ssflag", "specialsettlement", "nonstandard", "isnonstandard")
_UNFLAGGED = ("0", "00", "false", "f", "no", "n")


def family(name: str) -> str:
    """The asset behind a ticker, an option root or a future."""
    name = name.upper().strip("^$./ ")
    match = _INDEX_SERIES.fullmatch(name) or _FUTURE.fullmatch(name)
    return key(match[1] if match else name)


def select_asset(table: Table) -> Table:
    """The rows or columns of the caller's `symbol`. A file that names no asset is taken to hold that one."""
    symbol = table.options.symbol
    if symbol is None:
        return table
    named = _name_columns(table)
    unknown = [c for c, role in enumerate(table.roles) if role in (None, "asset") and c not in named]
    texts = [c for c in unknown if table.roles[c] or not is_numeric(table, c)]
    for matches in (_is_named, _mentions):
        for column in named + texts:
            if (found := table.where(column, partial(matches, symbol=symbol))).any():
                return table.take(found)
    if narrowed := _columns_of(table, symbol):
        return narrowed
    held = [cell for c in named[:1] for cell in table.text(c)] or labelled_cells(table, "symbol")
    if held and not any(_mentions(cell, symbol) for cell in set(held)):
        raise InputError(f"{table.name} has no {symbol!r}. Give {keyword('symbol')} one of {_listing(held)}.")
    return table


def _is_named(cell: str, symbol: str) -> bool:
    return key(symbol) in (key(cell), family(cell))


def _mentions(text: str, symbol: str) -> bool:
    """As "AAPL.US", "NASDAQ:AAPL" and "Close AAPL" do AAPL."""
    return f"_{normal_name(symbol)}_" in f"_{normal_name(text)}_"


def _columns_of(table: Table, symbol: str) -> Table | None:
    """A table with the assets side by side, cut down to the dates and the columns of one."""
    own = [column for column, header in enumerate(table.headers) if _mentions(header, symbol)]
    own = [column for column in own if key(table.headers[column]) == key(symbol)] or own
    if not own or table.with_role("strike"):
        return None
    dated = [c for c in range(len(table.headers)) if any(map(is_date, table.sample(c)[:3]))]
    kept = sorted({*own, *dated, *table.chosen, *table.with_role("date", "timestamp", "time")})
    bare = {c: f"_{normal_name(table.headers[c])}_".replace(f"_{normal_name(symbol)}_", "_") for c in own}
    return replace(
        table,
        headers=[bare[c].strip("_") if role_of(bare.get(c, "")) else table.headers[c] for c in kept],
        cells=table.cells[:, [*kept, -1]],
        chosen={kept.index(column): role for column, role in table.chosen.items()},
    )


def _name_columns(table: Table) -> list[int]:
    """The columns that name each row's asset, with the roots of options last."""
    if table.options.columns.get("symbol", "") is None:
        return []
    texts = [column for column in table.with_role("underlying") if not is_numeric(table, column)]
    found = [*table.with_role("ticker", "symbol"), *texts, *table.with_role("root")]
    found = [column for column in found if table.sample(column) and not _names_contracts(table, column)]
    return sorted(found, key=lambda column: _holds_roots(table, column))


def _holds_roots(table: Table, column: int) -> bool:
    return "root" in normal_name(table.headers[column]).split("_")


def _names_contracts(table: Table, column: int) -> bool:
    """Whether a column has a code for each option, and not for its underlying."""
    strikes = table.with_role("strike")[:1]
    is_coded = any(re.search(r"[0-9.]", cell) for cell in table.sample(column))
    if not strikes or _holds_roots(table, column) or not is_coded:
        return False
    named = table.take(table.cells[:, column] != "")
    return named.count(column, *strikes) == named.count(column)


def _listing(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(filter(None, names)))
    return ", ".join(map(shown, distinct[:8])) + (" ..." if len(distinct) > 8 else "")


def refuse_several(table: Table, column: int) -> NoReturn:
    names = table.text(column)
    row = next(row for row, name in enumerate(names) if name != names[0])
    raise table.error(
        row,
        f"the file holds several assets or series, by its column {table.listing([column])}. "
        f"Give {keyword('symbol')} one of {_listing(names)}.",
    )


def _refuse_rivals(table: Table, groups: Sequence[Sequence[Any]]) -> None:
    """A name or a code may change for many reasons, but two of them in one group are two assets."""
    for column in table.with_role("asset") if table.options.columns.get("symbol", "") is not None else ():
        named = {row for row in zip(table.text(column), *groups, strict=True) if row[0]}
        if len({row[1:] for row in named}) < len(named) and not _names_contracts(table, column):
            refuse_several(table, column)


def require_one_name(table: Table) -> None:
    for column in _name_columns(table) or table.with_role("asset")[:1]:
        if len(set(map(key, table.text(column))) - {""}) > 1:
            refuse_several(table, column)


def require_one_series(table: Table, stamps: Any, closes: Floats | None = None) -> None:
    """Refuse several tickers, unless one follows the other at the same price, as after a renaming."""
    _refuse_rivals(table, [stamps.tolist()])
    for column in _name_columns(table):
        order = np.argsort(stamps, kind="stable")
        order = order[table.cells[order, column] != ""]
        names = table.cells[order, column]
        codes, distinct = pd.factorize(np.char.upper(names.astype(str)))
        changes = np.flatnonzero(np.diff(codes))
        if not changes.size:
            continue
        before, after = order[changes], order[changes + 1]
        with np.errstate(all="ignore"):
            moves = np.zeros(1) if closes is None else np.abs(np.log(closes[after] / closes[before]))
        is_renamed = len(changes) < len(distinct) and (stamps[before] < stamps[after]).all()
        if not is_renamed or moves.max() > _LARGEST_MOVE_ON_RENAMING:
            refuse_several(table, column)
        table.warn(
            int(after[0]),
            f"{shown(names[changes[0] + 1])} follows {shown(names[0])}, and was read as the same asset "
            f"renamed. If it is another, choose one with {keyword('symbol')}.",
        )


def one_underlying(table: Table) -> Table:
    """The options of one underlying, without those that a corporate action has adjusted."""
    for column in table.with_role("root"):
        roots = set(table.text(column))
        if adjusted := {root for root in roots if _ADJUSTED_ROOT.fullmatch(root) and root[:-1] in roots}:
            remedy = f"To read those instead, give {keyword('symbol', min(adjusted))}."
            table = table.without(table.where(column, adjusted.__contains__), f"{_ADJUSTED} {remedy}")
    for column in [c for c, header in enumerate(table.headers) if key(header) in _NONSTANDARD_FLAGS]:
        flagged = table.where(column, lambda cell: not is_missing(cell) and key(cell) not in _UNFLAGGED)
        # A file of nothing else was chosen for them.
        table = table if flagged.all() else table.without(flagged, _ADJUSTED)
    _refuse_rivals(table, [table.text(column) for column in table.with_role("expiry", "month", "type")])
    named = _name_columns(table)
    for column in named:
        # One underlying can have several roots, which its name, its number or its price then shows.
        if _holds_roots(table, column) and (not _holds_roots(table, named[0]) or _has_one_underlying(table)):
            continue
        if len({family(name) for name in set(table.text(column)) if name}) > 1:
            refuse_several(table, column)
    return table


def _has_one_underlying(table: Table) -> bool:
    numbers = [column for column in table.with_role("underlying", "asset") if is_numeric(table, column)]
    days = table.with_role("date")[:1]
    return any(table.count(column, *days) == table.count(*days) for column in numbers)
