"""Positions in options and stock, in a market: what `pm.greeks` and `pm.portfolio_risk` value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Flags, Floats, Ints, number
from pymodels.data.books import book_rows, place_of
from pymodels.data.files.table import refuse
from pymodels.data.files.vocabulary import key
from pymodels.data.frames import in_pandas
from pymodels.errors import InputError
from pymodels.pricing.batch import Batch
from pymodels.pricing.contracts import Digital, Option, columns_of, shape_of
from pymodels.pricing.market import Market, clock_of
from pymodels.pricing.subject import Subject


@dataclass(frozen=True)
class Book:
    #: A row a position: type, strike, the time left, and quantity in units of the underlying.
    positions: pd.DataFrame
    market: Market
    #: Contracts of one kind each, with the numbers of their rows. The other rows are stock.
    batches: list[tuple[Ints, Batch]]

    @property
    def quantity(self) -> Floats:
        return self.positions["quantity"].to_numpy(float)

    @property
    def is_stock(self) -> Flags:
        return (self.positions["type"] == "stock").to_numpy()


def book_of(
    subject: Subject, given: Any, market: Market | None, quantity: Any = None, stock: float = 0.0
) -> Book:
    """From a table, or from a contract and its quantities."""
    if hasattr(given, "columns"):
        table = in_pandas(given)
        if quantity is not None:
            table = table.drop(columns=[name for name in table if key(str(name)) == "quantity"])
            table = table.assign(quantity=_spread(quantity, (len(table),)))
        rows = book_rows(table)
    elif isinstance(given, Option | Digital):
        if quantity is None:
            raise InputError("give each option's quantity=, negative where it is sold")
        rows = pd.DataFrame({**columns_of(given), "quantity": _spread(quantity, shape_of(given))})
    else:
        raise InputError(
            f"a book is a pm.Option, a pm.Digital or a table of positions, not a {type(given).__name__}; "
            "read a file with pm.read_book. Contracts on the path cannot be revalued from the spot"
        )
    locate, clock = partial(place_of, rows.index), clock_of(subject.market(market))
    refuse(
        ~np.isfinite(rows["quantity"]), locate, "the position has no quantity; give one, negative if sold."
    )
    if "expiry" in rows and rows["expiry"].notna().any():
        days = pd.DatetimeIndex(
            [pd.NaT if pd.isna(x) else clock.wall_time(pd.Timestamp(x)) for x in rows["expiry"]]
        )
        refuse(
            days < clock.today,
            locate,
            f"the position expired before {clock.today}; drop it, or change the date.",
        )
    contracts = _contracts(rows) if hasattr(given, "columns") else [(np.arange(len(rows)), given)]
    if number("stock", stock):
        rows = pd.concat([rows, pd.DataFrame({"type": "stock", "quantity": stock}, index=["stock"])])
    return Book(rows, subject.market(market), [(at, subject.batch(one, market)) for at, one in contracts])


def _spread(quantity: Any, shape: tuple[int, ...]) -> Floats:
    try:
        return np.broadcast_to(np.asarray(quantity, dtype=float), shape).flatten()
    except (TypeError, ValueError):
        raise InputError(f"quantity must be numbers in the shape {shape}, got {quantity!r:.80}") from None


def _contracts(rows: pd.DataFrame) -> list[tuple[Ints, Option]]:
    styles, found = np.broadcast_to(rows.get("exercise", "european"), len(rows)), []
    for time in rows.columns.intersection(["expiry", "days", "years"]):
        for style in ("european", "american"):
            at = np.flatnonzero((rows["type"] != "stock") & rows[time].notna() & (styles == style))
            if len(at):
                own = {name: rows[name].to_numpy()[at] for name in ("type", "strike", time)}
                found.append((at, Option(**own, exercise=style)))
    return found
