"""The one form of option quotes that pricing, calibration and studies work on."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.calendars import as_day
from pymodels.data.checks import check_rate
from pymodels.data.files.table import shown
from pymodels.data.files.vocabulary import EXERCISES, NUMERIC, SIDES, STANDARD, key, listed_role
from pymodels.errors import InputError, warn

Locate = Callable[[int], str]

REQUIRED = ("date", "expiry", "type", "strike")

_LARGEST_STRIKE_OVER_SPOT = 30
_WIDEST_RANGE_OF_SPOTS = 1.3


def tidy_quotes(frame: pd.DataFrame) -> pd.DataFrame:
    """A checked copy of quotes built in memory, with the columns and types of `read_quotes`.

    No row is dropped or moved, and the index and any further columns stay.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Quotes must be a DataFrame, not a {type(frame).__name__}; read_quotes reads a file."
        )
    for level in frame.index.names:
        if listed_role(str(level)) in REQUIRED:
            frame = frame.reset_index(level=[level], drop=level in frame.columns)
    names = {}
    for role in STANDARD:
        found = [name for name in frame.columns if listed_role(str(name)) == role]
        if role not in frame.columns and len(found) == 1:
            names[found[0]] = role
    frame = frame.rename(columns=names)
    if frame.columns.has_duplicates:
        raise InputError(
            f"The quotes have two columns {frame.columns[frame.columns.duplicated()][0]!r}. Drop one."
        )
    return normalise(frame, lambda row: f"Quotes, row {frame.index[row]}")


def normalise(frame: pd.DataFrame, locate: Locate) -> pd.DataFrame:
    """Check and convert quotes under their standard names. `locate` names a row for a message."""
    missing = [name for name in REQUIRED if name not in frame]
    if "price" not in frame and not ("bid" in frame and "ask" in frame):
        missing.append("price (or bid and ask)")
    if missing:
        raise InputError(
            f"The quotes lack {', '.join(missing)}. Their columns are {list(frame.columns)[:25]}."
        )
    if frame.empty:
        raise InputError("There are no quotes: the table has no rows.")
    tidy = frame.copy()
    for name in ("date", "expiry"):
        tidy[name] = _days(frame[name], name, locate)
    tidy["type"] = _words(frame["type"], SIDES, "call or put", locate)
    if "exercise" in frame:
        tidy["exercise"] = _words(frame["exercise"], EXERCISES, "european or american", locate)
    for name in NUMERIC:
        if name in frame:
            tidy[name] = _numbers(frame[name], name, locate)
    _check_consistency(tidy, locate)
    return tidy[[name for name in STANDARD if name in tidy] + [n for n in tidy if n not in STANDARD]]


def _refuse(wrong: Any, locate: Locate, describe: Callable[[int], str]) -> None:
    rows = np.flatnonzero(wrong)
    if rows.size:
        others = f" There are {rows.size} such rows." if rows.size > 1 else ""
        raise InputError(f"{locate(int(rows[0]))}: {describe(int(rows[0]))}{others}")


def _distinct(column: pd.Series, locate: Locate) -> tuple[Any, Any]:
    _refuse(column.isna(), locate, lambda _: f"the {column.name} is missing. Fill it in or remove the row.")
    try:
        return pd.factorize(column)
    except TypeError:
        raise InputError(f"The quotes' column {column.name!r} must hold one plain value a row.") from None


def _days(column: pd.Series, name: str, locate: Locate) -> Any:
    codes, distinct = _distinct(column, locate)
    days = []
    for code, value in enumerate(distinct):
        try:
            days.append(as_day(str(value) if isinstance(value, int) and value > 10**7 else value, name))
        except InputError as error:
            raise InputError(f"{locate(int(np.argmax(codes == code)))}: {error}") from None
    return np.array(days, dtype="datetime64[ns]")[codes]


def _words(column: pd.Series, meanings: dict[str, str], expected: str, locate: Locate) -> Any:
    codes, distinct = _distinct(column, locate)
    words = np.array([meanings.get(key(str(value)), "") for value in distinct], dtype=object)[codes]
    _refuse(
        words == "",
        locate,
        lambda row: f"the {column.name} must be {expected}, not {shown(str(column.iloc[row]))}.",
    )
    return words


def _numbers(column: pd.Series, name: str, locate: Locate) -> Any:
    if column.dtype.kind not in "fiuO":
        raise InputError(f"The quotes' column {name!r} must hold numbers, not {column.dtype}.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    _refuse(
        ~np.isfinite(values) & column.notna().to_numpy(),
        locate,
        lambda row: f"the {name} must be a finite number, not {shown(str(column.iloc[row]))}.",
    )
    if name in ("rate", "dividend"):
        try:
            check_rate(name, values[~np.isnan(values)])
        except InputError as error:
            raise InputError(f"{locate(int(np.nanargmax(np.abs(values))))}: {error}") from None
    elif name in ("strike", "underlying", "forward"):
        wrong = ~(values > 0) if name == "strike" else values <= 0
        _refuse(wrong, locate, lambda row: f"the {name} must be positive, not {values[row]:g}. Correct it.")
    else:
        _refuse(
            values < 0, locate, lambda row: f"the {name} is negative ({values[row]:g}). Correct or clear it."
        )
    return values


def _require_one_spot(quotes: pd.DataFrame, locate: Locate) -> None:
    spots = quotes["underlying"].to_numpy()
    if np.nanmax(spots) <= _WIDEST_RANGE_OF_SPOTS * np.nanmin(spots):
        return
    lowest = quotes.groupby(["date", "expiry"])["underlying"].transform("min").to_numpy()
    _refuse(
        spots > _WIDEST_RANGE_OF_SPOTS * lowest,
        locate,
        lambda row: (
            f"the underlying is {spots[row]:g} here and {lowest[row]:g} in another quote of that date and "
            "expiry, so there seem to be several assets. Keep the rows of one."
        ),
    )


def _check_consistency(quotes: pd.DataFrame, locate: Locate) -> None:
    _refuse(
        quotes["expiry"] < quotes["date"],
        locate,
        lambda row: (
            f"the expiry {quotes['expiry'].iloc[row].date()} is before the date "
            f"{quotes['date'].iloc[row].date()}. Correct one, or remove the row."
        ),
    )
    if "underlying" in quotes and quotes["underlying"].notna().any():
        with np.errstate(all="ignore"):
            ratio = float((quotes["strike"] / quotes["underlying"]).median())
        if not 1 / _LARGEST_STRIKE_OVER_SPOT < ratio < _LARGEST_STRIKE_OVER_SPOT:
            raise InputError(
                f"{locate(0)}: strikes are typically {ratio:.3g} times the underlying's price, so the two "
                "are in different units. Rescale the strikes, or correct the spot."
            )
        if "time" not in quotes:
            _require_one_spot(quotes, locate)
    if "bid" in quotes and "ask" in quotes:
        crossed = np.flatnonzero((quotes["bid"] > quotes["ask"]) & (quotes["ask"] > 0))
        if crossed.size:
            warn(f"{locate(int(crossed[0]))}: the bid is above the ask, in {crossed.size} quotes in all.")
