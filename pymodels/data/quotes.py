"""Option quotes from files."""

from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.calendars import DateLike, as_day
from pymodels.data.files import chains
from pymodels.data.files.date_columns import holds_dates, read_stamps
from pymodels.data.files.number_columns import is_numeric, read_further, read_numbers
from pymodels.data.files.numbers import is_missing, is_number
from pymodels.data.files.prices import is_row_count
from pymodels.data.files.repeats import settle_repeats
from pymodels.data.files.source import Source
from pymodels.data.files.table import Format, Table, load_table, require_choice, shown
from pymodels.data.files.vocabulary import SIDES, key, normal_name, role_of, says_percent
from pymodels.data.tidy import NUMERIC, STANDARD, normalise, tidy_quotes
from pymodels.errors import InputError

__all__ = ["read_quotes", "tidy_quotes"]

# Further columns that tell two quotes of one strike and expiry apart.
_IDENTIFIERS = ("root", "symbol", "exercise", "time", "timestamp", "secid", "optionid", "am_settlement")
# Until then US options expired on the Saturday after their last trading day.
_LAST_SATURDAY_EXPIRY = pd.Timestamp("2015-12-31")


def read_quotes(
    path: Source,
    *,
    date: DateLike | None = None,
    spot: float | None = None,
    expiry: DateLike | None = None,
    column: str | None = None,
    date_column: str | None = None,
    duplicates: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Option quotes from a CSV, Excel or Parquet file, as downloaded: a row an option, sorted.

    The result has `date`, `expiry`, `type` ("call" or "put"), `strike`, and `price` or `bid` and `ask` or all
    three. Where the file has them follow `underlying`, `rate`, `dividend`, `forward`, `volume`,
    `open_interest`, `exercise`, `root`, `symbol` and its other columns.

    `date`, `expiry` and `spot` supply what the file lacks; if it has a column of dates or expiries, the first
    two select from it. `column` is the header of the price. `duplicates` may also be "keep", for a file of
    trades. The other options are those of `read_history`.
    """
    require_choice("duplicates", duplicates, ("first", "last", "keep"))
    table = chains.stack_sides(_records(load_table(path, Format(encoding, decimal, date_order, sheet))))
    if not len(table):
        raise InputError(f"{table.name} lists strikes but no quotes. Check that it is the right file.")
    roles = _assign_roles(table, column, date_column)
    hints = [cell for role in ("date", "expiry") if role in roles for cell in set(table.text(roles[role]))]
    frame = pd.DataFrame(_from_symbols(table, roles) | _read_columns(table, roles, hints))
    for role, given in (("date", date), ("expiry", expiry)):
        table, frame = _settle_day(table, frame, role, given, hints)
    _settle_spot(table, frame, spot)
    if {"strike_price", "cp_flag"} <= set(map(normal_name, table.headers)) and _in_thousandths(table, frame):
        frame["strike"] /= 1000
    frame = normalise(frame, lambda row: f"{table.name}, {table.place(row)}")
    frame = _without_repeats(table, frame, duplicates)
    order = [name for name in ("date", "expiry", "type", "strike", "root", "time") if name in frame]
    return frame.sort_values(order, kind="stable", ignore_index=True)


def _records(table: Table) -> Table:
    if strikes := table.with_role("strike"):
        return table.records(strikes[0], is_number)
    symbols = chains.find_occ_column(table)
    if symbols is None:
        raise InputError(f"{table.name} has no strikes among {table.listing()}. Name their column 'strike'.")
    return table.records(symbols, chains.OCC_SYMBOL.fullmatch)


def _assign_roles(table: Table, price: str | None, date: str | None) -> dict[str, int]:
    """The column of each standard name."""
    roles = {}
    for role in STANDARD:
        found = [c for c in table.with_role(role) if role == "strike" or any(table.text(c))]
        if role == "date":
            stamps = [c for c in table.with_role("timestamp", "time") if holds_dates(table, c, serials=True)]
            found = [table.named(date, "date_column")] if date is not None else found or stamps
        elif role == "price":
            found = [table.named(price, "column")] if price is not None else _price_columns(table)
        elif role == "underlying":
            # The underlying's name often goes by the same header as its price.
            found = [c for c in found if is_numeric(table, c)]
        elif role == "type":
            sided = [c for c in range(len(table.headers)) if _holds_sides(table, c)]
            found = [c for c in found if c in sided] or sided or found
        if any(table.text(other) != table.text(found[0]) for other in found[1:]):
            exact = [c for c in found if normal_name(table.headers[c]) == role]
            if len(exact) != 1:
                option = {"price": "Choose with column=.", "date": "Choose with date_column=."}
                raise InputError(
                    f"{table.name}: the {role} may be any of {table.listing(found)}. "
                    + option.get(role, f"Name the right one {role!r}, and only that.")
                )
            found = exact
        if found:
            roles[role] = found[0]
    if (symbols := chains.find_occ_column(table)) is not None:
        roles["symbol"] = symbols
    if "type" not in roles and symbols is None:
        raise InputError(
            f"{table.name} does not say which options are calls. Add a column 'type' of call or put."
        )
    if "price" not in roles and not {"bid", "ask"} <= set(roles):
        raise InputError(
            f"{table.name} has no price, nor bid and ask. Give column= one of {table.listing()}."
        )
    return roles


def _holds_sides(table: Table, column: int) -> bool:
    return all(key(cell) in SIDES for cell in table.cells[:20, column].tolist())


def _price_columns(table: Table) -> list[int]:
    found = table.with_role("price") or table.with_role(*chains.PRICE_ROLES)
    found = [column for column in found if any(table.text(column))]
    # Beside a bid and an ask no choice is needed; the rivals keep their own names.
    return [] if len(found) > 1 and table.with_role("bid") and table.with_role("ask") else found


def _from_symbols(table: Table, roles: dict[str, int]) -> dict[str, Any]:
    """What OCC symbols tell. Columns that say the same take precedence."""
    symbols = table.text(roles["symbol"]) if "symbol" in roles else []
    matches = [match for symbol in symbols if (match := chains.OCC_SYMBOL.fullmatch(symbol))]
    if not matches:
        return {}
    if len(matches) < len(symbols):
        if {"expiry", "type", "strike"} <= set(roles):
            return {"root": [match and match[1] for match in map(chains.OCC_SYMBOL.fullmatch, symbols)]}
        row = next(row for row, symbol in enumerate(symbols) if not chains.OCC_SYMBOL.fullmatch(symbol))
        raise table.error(row, f"{shown(symbols[row])} is not an option symbol like SPY250117P00400000.")
    expiries = pd.to_datetime(["20" + match[2] for match in matches], format="%Y%m%d", errors="coerce")
    return {
        "root": [match[1] for match in matches],
        "expiry": expiries.as_unit("ns"),
        "type": [match[3] for match in matches],
        "strike": [int(match[4]) / 1000 for match in matches],
    }


def _read_columns(table: Table, roles: dict[str, int], hints: list[str]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for role, column in roles.items():
        if role in ("date", "expiry"):
            columns[role], clock, _ = read_stamps(table, column, hints=hints)
            if role == "date" and (clock != clock[0]).any():
                columns["time"] = columns["date"] + clock
        elif role in NUMERIC:
            columns[role] = read_numbers(table, column)
            if role in ("rate", "dividend") and says_percent(table.headers[column]):
                columns[role] /= np.where(["%" in cell for cell in table.text(column)], 1, 100)
        else:
            columns[role] = table.text(column)
    if "price" in roles and role_of(table.headers[roles["price"]]) in ("last", "close"):
        # Exchanges print 0 for an option that has not traded.
        columns["price"][columns["price"] == 0] = np.nan
    for column in range(len(table.headers)):
        cells = table.text(column)
        if column in roles.values() or is_row_count(table, column) or not any(cells):
            continue
        values = read_further(table, column)
        meaning = role_of(table.headers[column])
        if meaning == "underlying" and values is None and "root" not in columns:
            columns["root"] = cells
        else:
            name = table.free_name(column, [*STANDARD, *columns])
            blanks = {cell for cell in set(cells) if is_missing(cell)} if values is None else set()
            name = "time" if meaning == "time" and "time" not in columns else name
            columns[name] = [None if cell in blanks else cell for cell in cells] if values is None else values
    return columns


def _settle_day(
    table: Table, frame: pd.DataFrame, role: str, given: DateLike | None, hints: list[str]
) -> tuple[Table, pd.DataFrame]:
    """Fill in the date or expiry from the caller or the title, or select by the caller's."""
    if role not in frame:
        day = as_day(given, role) if given is not None else chains.title_day(table, role, hints)
        if day is None:
            raise InputError(
                f'{table.name} does not give the {role} of its quotes. Give {role}="2024-01-31".'
            )
        if given is None and role == "date":
            # A chain saved at the weekend shows Friday's quotes.
            day = pd.offsets.BDay().rollback(pd.Timestamp(day))
        return table, frame.assign(**{role: as_day(day, role)})
    if role == "expiry":
        saturdays = (frame[role].dt.day_of_week == 5) & (frame[role] <= _LAST_SATURDAY_EXPIRY)
        frame.loc[saturdays & (frame[role] > frame["date"]), role] -= pd.Timedelta(days=1)
    if given is None:
        return table, frame
    chosen = (frame[role] == as_day(given, role)).to_numpy()
    if not chosen.any():
        raise InputError(
            f"{table.name} has no quotes with {role} {as_day(given, role).date()}; its own run from "
            f"{str(frame[role].min())[:10]} to {str(frame[role].max())[:10]}. Leave out {role}=."
        )
    return table.take(chosen), frame[chosen].reset_index(drop=True)


def _settle_spot(table: Table, frame: pd.DataFrame, spot: float | None) -> None:
    if spot is not None:
        if isinstance(spot, bool) or not isinstance(spot, int | float | np.number) or not 0 < spot < np.inf:
            raise InputError(f"spot= must be a positive number, not {spot!r}.")
        if frame["date"].nunique() > 1:
            raise InputError(
                f"{table.name} has several dates, and spot= fits only one. Choose it with date=."
            )
        frame["underlying"] = float(spot)
    elif "underlying" not in frame and frame["date"].nunique() == 1 and (title := chains.title_spot(table)):
        frame["underlying"] = title


def _in_thousandths(table: Table, frame: pd.DataFrame) -> bool:
    """Research databases store strikes times 1,000 under these headers; the user may have undone it."""
    strikes = frame["strike"]
    if strikes.min() < 100 or (strikes % 5 != 0).any():
        return False
    for name in ("underlying", "forward"):
        if name in frame and frame[name].notna().any():
            return bool((strikes / frame[name]).median() > 100)
    # Near the money, a price moves by about half of what the strike does.
    price = "ask" if "ask" in frame and "bid" in frame else "price"
    groups = frame.sort_values("strike").groupby(["date", "expiry", "type"])
    steps = groups["strike"].diff()
    slopes = (groups[price].diff().abs() / steps)[steps > 0]
    if slopes.quantile(0.9) > 0.005:
        return False
    if slopes.notna().any() and (strikes % 250 == 0).mean() > 0.9:
        return True
    raise table.error(0, f"the strike {strikes.iloc[0]:.0f} may be in thousandths. Give spot= to settle it.")


def _without_repeats(table: Table, frame: pd.DataFrame, rule: str | None) -> pd.DataFrame:
    if rule == "keep":
        return frame
    keys = ["date", "expiry", "type", "strike", *(name for name in _IDENTIFIERS if name in frame)]
    prices = [name for name in ("price", "bid", "ask", "underlying") if name in frame]
    keep = settle_repeats(table, frame, keys, prices, rule, ' To keep them all, give duplicates="keep".')
    if rule is None and not keep.all():
        table.warn(
            int(np.argmin(keep)), f"left out {np.count_nonzero(~keep)} rows that repeat an earlier quote."
        )
    return frame[keep]
