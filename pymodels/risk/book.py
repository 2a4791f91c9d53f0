"""A book of options and stock, from a contract or from a table, with errors that name the row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, Ints, number
from pymodels.data.calendars import as_stamp
from pymodels.data.files.vocabulary import EXERCISES, SIDES, key
from pymodels.data.frames import in_pandas
from pymodels.errors import InputError
from pymodels.pricing.contracts import Contract, Digital, Option, columns_of, shape_of
from pymodels.pricing.market import Market, clock_of

_STOCK = ("stock", "share", "shares", "underlying")
_TIMES = ("expiry", "days", "years")


@dataclass(frozen=True)
class Book:
    #: A row a position: type, strike, the time left and quantity.
    positions: pd.DataFrame
    #: Contracts of one kind each, with the numbers of their rows.
    groups: list[tuple[Ints, Contract]]

    @property
    def quantity(self) -> Floats:
        return self.positions["quantity"].to_numpy(float)

    @property
    def is_stock(self) -> Any:
        return (self.positions["type"] == "stock").to_numpy()


def book_of(given: Any, quantity: Any, stock: float, market: Market) -> Book:
    given = in_pandas(given)
    if isinstance(given, pd.DataFrame):
        rows = _tidy(given if quantity is None else given.assign(quantity=_spread(quantity, (len(given),))))
    elif isinstance(given, Option | Digital):
        if quantity is None:
            raise InputError("give each option's quantity=, negative where it is sold")
        rows = pd.DataFrame({**columns_of(given), "quantity": _spread(quantity, shape_of(given))})
    else:
        raise InputError(
            f"a book is a pm.Option, a pm.Digital or a table of positions, not a {type(given).__name__}; "
            "contracts that depend on the path cannot be revalued from the spot"
        )
    _refuse(rows, ~np.isfinite(rows["quantity"]), "has no quantity; give one, negative where it is sold")
    if "expiry" in rows and rows["expiry"].notna().any():
        today = clock_of(market).today
        days = [pd.NaT if pd.isna(x) else clock_of(market).wall_time(pd.Timestamp(x)) for x in rows["expiry"]]
        _refuse(rows, pd.DatetimeIndex(days) < today, f"expired before {today}; drop it, or change the date")
    groups = _contracts(rows) if isinstance(given, pd.DataFrame) else [(np.arange(len(rows)), given)]
    if number("stock", stock):
        rows = pd.concat([rows, pd.DataFrame({"type": "stock", "quantity": stock}, index=["stock"])])
    return Book(rows, groups)


def _spread(quantity: Any, shape: tuple[int, ...]) -> Floats:
    try:
        return np.broadcast_to(np.asarray(quantity, dtype=float), shape).flatten()
    except (TypeError, ValueError):
        raise InputError(f"quantity must be numbers in the shape {shape}, got {quantity!r:.80}") from None


def _place(rows: pd.DataFrame, label: Any) -> str:
    return str(label) if rows.index.name == "source" else f"row {label}"


def _refuse(rows: pd.DataFrame, wrong: Any, problem: str) -> None:
    for label in rows.index[np.asarray(wrong)]:
        raise InputError(f"{_place(rows, label)}: the position {problem}")


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    rows = table.rename(columns=lambda name: str(name).strip().lower())
    if rows.empty or not {"type", "quantity"} <= set(rows.columns) or rows.columns.has_duplicates:
        raise InputError(
            "a book needs a row a position, and the columns type, quantity, strike, and expiry or days; "
            f"it has {len(rows)} rows and {list(table.columns)}"
        )
    words = rows["type"].map(lambda word: key(str(word)))
    rows["type"] = words.map({**SIDES, **dict.fromkeys(_STOCK, "stock")})
    _refuse(rows, rows["type"].isna(), "has a type other than call, put and stock; correct it")
    is_option = rows["type"] != "stock"
    for name in rows.columns.intersection(["quantity", "strike", "days", "years"]):
        rows[name] = pd.to_numeric(rows[name], errors="coerce").astype(float)
    strikes = rows.reindex(columns=["strike"])["strike"]
    _refuse(rows, is_option & ~(strikes > 0), "has no strike above 0; give one")
    if "expiry" in rows:
        stamps = [
            None if pd.isna(x) else as_stamp(x, f"{_place(rows, k)}: the expiry")
            for k, x in rows["expiry"].items()
        ]
        rows["expiry"] = pd.Series(
            stamps, rows.index, object if any(x and x.tz for x in stamps) else "datetime64[us]"
        )
    times = rows[rows.columns.intersection(list(_TIMES))]
    _refuse(rows, is_option & (times.count(axis=1) != 1), "needs exactly one of expiry, days and years")
    _refuse(rows, (times.select_dtypes(float) < 0).any(axis=1), "has expired; drop it")
    if "exercise" in rows:
        rows["exercise"] = rows["exercise"].map(lambda word: EXERCISES.get(key(str(word))))
        _refuse(rows, is_option & rows["exercise"].isna(), "needs an exercise of european or american")
    return rows


def _contracts(rows: pd.DataFrame) -> list[tuple[Ints, Contract]]:
    styles = np.broadcast_to(rows.get("exercise", "european"), len(rows))
    groups: list[tuple[Ints, Contract]] = []
    for time in rows.columns.intersection(list(_TIMES)):
        for style in ("european", "american"):
            at = np.flatnonzero((rows["type"] != "stock") & rows[time].notna() & (styles == style))
            if len(at):
                own = {name: rows[name].to_numpy()[at] for name in ("type", "strike", time)}
                groups.append((at, Option(**own, exercise=style)))
    return groups
