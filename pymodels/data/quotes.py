"""Option quotes from files."""

import datetime as dt

import numpy as np
import pandas as pd

from pymodels.data.calendars import DateLike
from pymodels.data.exercise import american_sign
from pymodels.data.files.assets import one_underlying, select_asset
from pymodels.data.files.chains import option_rows
from pymodels.data.files.loading import load_table
from pymodels.data.files.options import Columns, Options, chosen_columns, require_choice
from pymodels.data.files.quote_columns import assign_roles, read_columns
from pymodels.data.files.quote_dates import (
    nearest_in_time,
    read_dates,
    read_time,
    settle_day,
    settle_month,
    with_dates_judged,
)
from pymodels.data.files.repeats import keep_one, settle_repeats
from pymodels.data.files.source import Source
from pymodels.data.files.table import Table, warn_of
from pymodels.data.files.titles import title_spot
from pymodels.data.files.units import in_common_units, only_side, warn_of_swapped_sides
from pymodels.data.files.vocabulary import EXERCISES, SIDES, STANDARD, key
from pymodels.data.tidy import normalise, tidy_quotes
from pymodels.errors import InputError, keyword, warn

__all__ = ["read_quotes", "tidy_quotes"]

_SIDED = ("price", "bid", "ask", "volume", "open_interest")
_NAMES = (*STANDARD, "time", *(f"{side}_{name}" for side in ("call", "put") for name in _SIDED))
# Further columns that tell two quotes of one strike and expiry apart.
_IDENTIFIERS = ("root", "symbol", "exercise", "secid", "optionid", "settlement")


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
    columns: Columns | None = None,
    symbol: str | None = None,
    exercise: str | None = None,
    time: str | dt.time | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Read option quotes from a CSV, Excel or Parquet file, as it was downloaded.

    The options supply what the file lacks and settle what it leaves ambiguous. An error names the one that
    is needed.

    Args:
        path: A path or an open file, which may be compressed.
        date: The date of the quotes. If the file has a column of dates, this selects from it.
        spot: The underlying's price, for a file of one date.
        expiry: The day of expiry. If the file has expiries or contract months, this selects from them.
        column: The header of the price, or its place, as in "column 5".
        date_column: The header of the quotes' dates.
        duplicates: Which of a repeated quote to keep: "first", "last", or "keep" for all, as for trades.
        date_order: "dmy", "mdy" or "ymd", where no date proves it.
        decimal: The decimal mark, "." or ",", where no number proves it.
        encoding: The text's encoding, such as "cp932".
        sheet: The name of a workbook's sheet.
        columns: The file's header for any column of the result, or for time, call_bid, put_price and the
            like. None for a header says that the file has no such column.
        symbol: The underlying to pick from a file of several.
        exercise: "american" or "european", for all the quotes. Without it, a warning says if they look
            American and the file is silent.
        time: A time of day, such as "14:00". Only the quote nearest to it is kept for each contract and date.
        timezone: The zone, such as "Asia/Tokyo", in which to read Unix times and stamps with a UTC offset.

    Returns:
        A sorted frame with a row for each option: `date`, `expiry`, `type` ("call" or "put"), `strike`, and
        `price`, or `bid` and `ask`, or all three. Where known follow `underlying`, `rate` and `dividend`
        (annual decimals), `forward`, `volume`, `open_interest`, `exercise`, `root`, `symbol`, and the
        file's other columns. `date` and `expiry` are whole days. A quote's time of day is in `time`, and
        also in `timestamp`, in UTC, if it has a zone and `timezone` is not given. `settlement` is "open",
        "close" or a time such as "08:00", where the file says when on its last day an option settles.

    Examples:
        >>> import io
        >>> import pymodels as pm
        >>> file = io.StringIO("Call Bid,Call Ask,Strike,Put Bid,Put Ask\\n6,6.5,95,0.5,1")
        >>> quotes = pm.read_quotes(file, date="2024-03-01", expiry="2024-04-19", exercise="american")
        >>> quotes[["type", "strike", "bid", "ask", "exercise"]]
           type  strike  bid  ask  exercise
        0  call    95.0  6.0  6.5  american
        1   put    95.0  0.5  1.0  american
    """
    require_choice("duplicates", duplicates, ("first", "last", "keep"))
    require_choice("exercise", exercise, ("european", "american"))
    clock = None if time is None else read_time(time)
    named = chosen_columns(columns, _NAMES, {"price": column, "date": date_column})
    table = option_rows(load_table(path, Options(named, symbol, date_order, decimal, encoding, sheet)))
    table = settle_month(one_underlying(select_asset(table)), expiry)
    table, roles = with_dates_judged(table, assign_roles(table), date)
    hints = [cell for role in ("date", "expiry") if role in roles for cell in set(table.text(roles[role]))]
    dates = read_dates(table, roles, hints, timezone, needs_times=clock is not None)
    frame = pd.DataFrame(read_columns(table, roles) | dates)
    for role, given in (("date", date), ("expiry", expiry)):
        table, frame = settle_day(table, frame, role, given, hints)
    _settle_spot(table, frame, spot)
    if "type" not in frame:
        frame["type"] = only_side(table, frame)
    frame["type"] = frame["type"].map({word: SIDES.get(key(word), word) for word in set(frame["type"])})
    frame = in_common_units(table, _with_exercise(table, frame, exercise))
    frame = normalise(frame, table.locate)
    warn_of_swapped_sides(table, frame)
    contract = ["date", "expiry", "type", "strike", *(name for name in _IDENTIFIERS if name in frame)]
    if clock is not None:
        nearest = nearest_in_time(table, frame, contract, clock)
        table, frame = table.take(nearest), frame[nearest]
    supplied = [role for role in ("expiry", "date") if role not in roles]
    frame = _without_repeats(table, frame, contract, duplicates, supplied)
    if "exercise" not in frame and (sign := american_sign(frame)):
        warn(
            f"{table.name} does not say how its options are exercised, and they look American: {sign}. "
            f"They count as European unless you give {keyword('exercise', 'american')}."
        )
    order = [name for name in ("date", "expiry", "type", "strike", "root", "time") if name in frame]
    return frame.sort_values(order, kind="stable", ignore_index=True)


def _settle_spot(table: Table, frame: pd.DataFrame, spot: float | None) -> None:
    if spot is not None:
        if isinstance(spot, bool) or not isinstance(spot, int | float | np.number) or not 0 < spot < np.inf:
            raise InputError(f"{keyword('spot')} must be a positive number, not {spot!r}.")
        if frame["date"].nunique() > 1:
            raise InputError(
                f"{table.name} has several dates, and {keyword('spot')} fits only one. Choose it with "
                f"{keyword('date')}."
            )
        frame["underlying"] = float(spot)
    elif "underlying" not in frame and frame["date"].nunique() == 1 and (title := title_spot(table)):
        frame["underlying"] = title


def _with_exercise(table: Table, frame: pd.DataFrame, exercise: str | None) -> pd.DataFrame:
    if exercise is not None and "exercise" in frame:
        others = {word for word in set(frame["exercise"]) if EXERCISES.get(key(word), exercise) != exercise}
        problem = f"the file gives another style, which {keyword('exercise', exercise)} replaces."
        warn_of(frame["exercise"].isin(others), table.locate, problem)
    return frame if exercise is None else frame.assign(exercise=exercise)


def _without_repeats(
    table: Table, frame: pd.DataFrame, contract: list[str], rule: str | None, supplied: list[str]
) -> pd.DataFrame:
    """`supplied` are the terms that all rows were given alike, and in which they may really differ."""
    if rule == "keep":
        return frame
    keys = contract + [name for name in ("time", "timestamp") if name in frame]
    prices = [name for name in ("price", "bid", "ask", "underlying") if name in frame]
    remedy = f"{keep_one()} To keep them all, give {keyword('duplicates', 'keep')}."
    if supplied and 4 * frame.duplicated(keys).sum() > len(frame):
        remedy = (
            f"So many contracts repeat that their {' or '.join(supplied)} seems to differ. Name its column, "
            f"as in {keyword('columns', {supplied[0]: 'HEADER'})}, or save each to a file of its own."
        )
        if rule is not None:
            table.warn(0, f"{keyword('duplicates')} may mix different options. {remedy}")
    keep = settle_repeats(table, frame, keys, prices, rule, remedy)
    if rule is None:
        table.without(~keep, "rows that repeat an earlier quote.")
    return frame[keep]
