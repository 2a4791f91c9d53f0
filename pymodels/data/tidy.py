"""The one form of option quotes that pricing, calibration and studies work on."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.calendars import as_stamp
from pymodels.data.checks import check_rate
from pymodels.data.files.dates import read_clock
from pymodels.data.files.table import Locate, refuse
from pymodels.data.files.vocabulary import EXERCISES, NUMERIC, SIDES, STANDARD, key, listed_role
from pymodels.data.frames import in_pandas
from pymodels.errors import InputError, warn

REQUIRED = ("date", "expiry", "type", "strike")

_LARGEST_STRIKE_OVER_SPOT = 30
_WIDEST_RANGE_OF_SPOTS = 1.3
_SETTLEMENT_HEADER = re.compile(
    r"settle(ment)?(type|time|style|session)?|exp(iry|iration)?time|ampm|amsettle(ment|d)"
)
_SETTLEMENT_WORDS = {"am": "open", "open": "open", "pm": "close", "close": "close"}
_IS_MORNING = {"1": "open", "1.0": "open", "True": "open", "0": "close", "0.0": "close", "False": "close"}


def tidy_quotes(frame: Any) -> pd.DataFrame:
    """A checked copy of quotes built in memory, with the columns and types of `read_quotes`.

    No row is dropped or moved, and the index and any further columns stay.
    """
    frame = in_pandas(frame)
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
    (dates, instants), (expiries, _) = (_stamps(frame[name], locate) for name in ("date", "expiry"))
    tidy["date"], tidy["expiry"] = dates.normalize(), expiries.normalize()
    if not dates.is_normalized and "time" not in tidy:
        tidy["time"] = dates
        if instants is not None:
            tidy["timestamp"] = instants
    tidy = _with_settlement(tidy, expiries)
    tidy["type"] = _words(frame["type"], SIDES, "call or put", locate)
    if "exercise" in frame:
        tidy["exercise"] = _words(frame["exercise"], EXERCISES, "european or american", locate)
    for name in NUMERIC:
        if name in frame:
            tidy[name] = _numbers(frame[name], name, locate)
    _check_consistency(tidy, locate)
    return tidy[[name for name in STANDARD if name in tidy] + [n for n in tidy if n not in STANDARD]]


def _distinct(column: pd.Series, locate: Locate) -> tuple[Any, Any]:
    refuse(column.isna(), locate, f"the {column.name} is missing. Fill it in or remove the row.")
    try:
        return pd.factorize(column)
    except TypeError:
        raise InputError(f"The quotes' column {column.name!r} must hold one plain value a row.") from None


def _stamps(column: pd.Series, locate: Locate) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex | None]:
    """As their own clocks show them, and in UTC if all have a zone."""
    codes, distinct = _distinct(column, locate)
    stamps = []
    for code, value in enumerate(distinct):
        value = str(value) if isinstance(value, int) and value > 10**7 else value
        try:
            stamp = as_stamp(value, str(column.name))
        except InputError as error:
            raise InputError(f"{locate(int(np.argmax(codes == code)))}: {error}") from None
        # At midnight `as_stamp` drops a zone or adds a microsecond, and neither is wanted here.
        stamps.append(stamp if isinstance(value, pd.Period) else pd.Timestamp(value))
    local = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps]).as_unit("ns")
    is_zoned = all(stamp.tz for stamp in stamps)
    return local[codes], pd.to_datetime(stamps, utc=True).as_unit("ns")[codes] if is_zoned else None


def _with_settlement(quotes: pd.DataFrame, expiries: pd.DatetimeIndex) -> pd.DataFrame:
    """With `settlement` as "open", "close" or "HH:MM", from a column that says so or the expiries' times."""
    found = []
    for name in [name for name in quotes if _SETTLEMENT_HEADER.fullmatch(key(str(name)))]:
        cells = quotes[name].dropna().astype(str).unique()
        read = _IS_MORNING.get if key(str(name)).startswith("amsettle") else _settlement
        terms = {cell: read(cell) for cell in cells if cell}
        if terms and all(terms.values()):
            found.append(quotes[name].astype(str).map(terms).to_numpy())
        elif terms and name == "settlement":
            other = "settlement_price" if quotes[name].dtype.kind in "fiu" else "settlement_terms"
            quotes = quotes.rename(columns={name: f"{other}_2" if other in quotes else other})
    if not expiries.is_normalized:
        times = {stamp: f"{stamp:%H:%M}" for stamp in expiries.unique() if stamp != stamp.normalize()}
        found.append(expiries.map(times).to_numpy())
    return quotes.assign(settlement=found[0]) if found else quotes


def _settlement(cell: str) -> str | None:
    if ":" in cell and (clock := read_clock(cell)):
        return "{:02}:{:02}".format(*divmod(clock.nanoseconds // (60 * 10**9), 60))
    return _SETTLEMENT_WORDS.get(re.sub("settle(d|ment)$", "", key(cell)))


def _words(column: pd.Series, meanings: dict[str, str], expected: str, locate: Locate) -> Any:
    codes, distinct = _distinct(column, locate)
    words = np.array([meanings.get(key(str(value)), "") for value in distinct], dtype=object)[codes]
    refuse(
        words == "", locate, f"the {column.name} must be {expected}, not {{!r:.50}}.", column.astype(object)
    )
    return words


def _numbers(column: pd.Series, name: str, locate: Locate) -> Any:
    if column.dtype.kind not in "fiuO":
        raise InputError(f"The quotes' column {name!r} must hold numbers, not {column.dtype}.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    wrong = ~np.isfinite(values) & column.notna().to_numpy()
    refuse(wrong, locate, f"the {name} must be a finite number, not '{{!s:.50}}'.", column)
    if name in ("rate", "dividend"):
        try:
            check_rate(name, values[~np.isnan(values)])
        except InputError as error:
            raise InputError(f"{locate(int(np.nanargmax(np.abs(values))))}: {error}") from None
    elif name in ("strike", "underlying", "forward"):
        wrong = ~(values > 0) if name == "strike" else values <= 0
        refuse(wrong, locate, f"the {name} must be positive, not {{:g}}. Correct it.", values)
    else:
        refuse(values < 0, locate, f"the {name} is negative ({{:g}}). Correct or clear it.", values)
    return values


def _require_one_spot(quotes: pd.DataFrame, locate: Locate) -> None:
    spots = quotes["underlying"].to_numpy()
    if np.nanmax(spots) <= _WIDEST_RANGE_OF_SPOTS * np.nanmin(spots):
        return
    keys = [name for name in ("date", "expiry", "time") if name in quotes]
    lowest = quotes.groupby(keys, dropna=False)["underlying"].transform("min").to_numpy()
    problem = (
        "the underlying is {:g} here and {:g} in another quote of that date and expiry, so there seem to be "
        "several assets. Keep the rows of one."
    )
    refuse(spots > _WIDEST_RANGE_OF_SPOTS * lowest, locate, problem, spots, lowest)


def _check_consistency(quotes: pd.DataFrame, locate: Locate) -> None:
    problem = "the expiry {:%Y-%m-%d} is before the date {:%Y-%m-%d}. Correct one, or remove the row."
    refuse(quotes["expiry"] < quotes["date"], locate, problem, quotes["expiry"], quotes["date"])
    if "underlying" in quotes and quotes["underlying"].notna().any():
        with np.errstate(all="ignore"):
            ratio = float((quotes["strike"] / quotes["underlying"]).median())
        if not 1 / _LARGEST_STRIKE_OVER_SPOT < ratio < _LARGEST_STRIKE_OVER_SPOT:
            raise InputError(
                f"{locate(0)}: strikes are typically {ratio:.3g} times the underlying's price, so the two "
                "are in different units. Rescale the strikes, or correct the spot."
            )
        _require_one_spot(quotes, locate)
    if "bid" in quotes and "ask" in quotes:
        crossed = np.flatnonzero((quotes["bid"] > quotes["ask"]) & (quotes["ask"] > 0))
        if crossed.size:
            warn(f"{locate(int(crossed[0]))}: the bid is above the ask, in {crossed.size} quotes in all.")
