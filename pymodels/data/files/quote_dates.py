"""The date, the time of day and the expiry of quotes: from columns, from titles or from the caller."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymodels.data.calendars import DateLike, as_day
from pymodels.data.files.date_columns import Stamps, holds_dates, read_stamps
from pymodels.data.files.dates import is_date, is_stamp, read_clock
from pymodels.data.files.number_columns import read_numbers
from pymodels.data.files.numbers import is_missing
from pymodels.data.files.periods import is_period, period_of
from pymodels.data.files.table import Table, shown
from pymodels.data.files.titles import title_day
from pymodels.data.files.units import is_on_a_coin
from pymodels.data.files.vocabulary import normal_name
from pymodels.errors import InputError, keyword

# Until then US options expired on the Saturday after their last trading day.
_LAST_SATURDAY_EXPIRY = pd.Timestamp("2015-12-31")
_OTHER_DATE = re.compile(r"last|first|prev|list|issue|settle|deliver|earning|div|pay|(^|_)ex(_|$)")


def settle_month(table: Table, expiry: DateLike | None) -> Table:
    """Where the file gives only contract months, the rows of the one in which `expiry` falls."""
    columns = [column for column in table.with_role("month") if any(map(is_period, table.sample(column)))]
    if not columns or table.with_role("expiry"):
        return table
    distinct = list(dict.fromkeys(table.text(columns[0])))
    day = title_day(table, "expiry", []) if expiry is None else as_day(expiry, "expiry").date()
    month = None if day is None else period_of(day, distinct)
    if month is None or (expiry is None and len(distinct) > 1):
        raise InputError(
            f"{table.name} gives its expiries only as {', '.join(map(shown, distinct[:12]))}. "
            f"Give {keyword('expiry')} the day on which one of them expires, which selects its quotes."
        )
    return table.take(table.cells[:, columns[0]] == month)


def with_dates_judged(
    table: Table, roles: dict[str, int], date: DateLike | None
) -> tuple[Table, dict[str, int]]:
    """The table and its roles, with the column that dates the quotes, and not their last trades."""
    if "date" not in roles:
        return table, roles if date is not None else roles | _unlabelled_date(table, roles)
    if roles["date"] in table.chosen or not _holds_last_trades(table, roles):
        return table, roles
    column = roles["date"]
    dated = table.take(table.where(column, is_stamp))
    if not len(dated):
        return table, roles
    days = read_stamps(dated, column, hints=table.text(roles.get("expiry", column))).days
    doubt = (
        f"column {table.listing([column])} looks like the day of each option's last trade, not of its quote."
    )
    if table.roles[column] == "date" and len(dated) == len(table):
        # A chain runs by strike, and a study's sample of one quote a contract by date.
        steps = np.sign(np.diff(read_numbers(table, roles["strike"])))
        if np.count_nonzero(np.diff(days)) >= len(np.unique(days)) and abs(steps.sum()) > steps.size / 4:
            table.warn(0, f"{doubt} If so, give {keyword('columns', {'date': None})} and {keyword('date')}.")
        return table, roles
    day = title_day(table, "date", table.text(column)) if date is None else as_day(date, "date")
    if day is None or pd.Timestamp(day) < days.max():
        raise InputError(
            f"{table.name}: {doubt} Give {keyword('date')} the day of the chain, "
            f"{str(days.max())[:10]} or later. "
            f"If these are the dates of the quotes, give {keyword('date_column', table.label(column))}."
        )
    return table.choose({column: "last_trade"}), {role: c for role, c in roles.items() if role != "date"}


def _other_dates(table: Table) -> list[int]:
    """The columns of dates whose headers do not say what they are."""
    unknown = [c for c, header in enumerate(table.headers) if not _OTHER_DATE.search(normal_name(header))]
    return [c for c in unknown if not table.roles[c] and table.sample(c) and table.where(c, is_date).all()]


def _unlabelled_date(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """Where nothing else dates a chain, its only other column of dates does, if that is one earlier day."""
    found = _other_dates(table) if "expiry" in roles and "date" not in table.options.columns else []
    hints = set(table.text(roles["expiry"])) if found else set()
    if len(found) != 1 or title_day(table, "date", list(hints)):
        return {}
    days = read_stamps(table, found[0], hints=hints).days
    expiries = read_stamps(table, roles["expiry"], hints=set(table.text(found[0]))).days
    return (
        {"date": found[0]} if days.min() == days.max() <= expiries.min() and days[0] < expiries.max() else {}
    )


def _holds_last_trades(table: Table, roles: dict[str, int]) -> bool:
    """Whether the column of dates says when each option last traded, in a chain of one day.

    Such a chain lists each contract once, with a mix of dates in one expiry.
    """
    dates = table.text(roles["date"])
    expiry, spot = ([roles[role]] if role in roles else [] for role in ("expiry", "underlying"))
    terms = [roles[role] for role in ("expiry", "type", "strike", "root") if role in roles]
    if table.count(*terms) < len(table):
        return False
    if not all(map(is_stamp, set(dates))):
        return table.roles[roles["date"]] != "date" or 1 < sum(map(is_missing, dates)) < len(dates)
    days = read_stamps(table, roles["date"], hints=set(table.cells[:, expiry].ravel())).days
    by_day = table.with_cells(roles["date"], days.tolist())
    return by_day.count(*expiry, roles["date"]) > table.count(*expiry) == table.count(*expiry, *spot)


def read_dates(
    table: Table, roles: dict[str, int], hints: list[str], timezone: str | None, *, needs_times: bool
) -> dict[str, Any]:
    """The columns `date`, `time`, `timestamp` and `expiry`, as far as the table gives them.

    The expiry keeps its time of day, which `normalise` takes for the settlement.
    """
    columns: dict[str, Any] = {}
    if "expiry" in roles:
        columns["expiry"] = read_stamps(table, roles["expiry"], hints=hints).days_or_times(timezone)
    if "date" not in roles:
        return columns
    column = roles["date"]
    stamps = _quote_stamps(table, column, hints)
    columns["date"] = stamps.in_zone(timezone).days
    for other in [c for c in table.with_role("time", "timestamp") if c != column]:
        if table.where(other, is_stamp).all() and (needs_times or table.roles[other] == "timestamp"):
            own = _quote_stamps(table, other, hints)
            # Those of other days tell when the quotes were stored, or when the options last traded.
            if needs_times or np.abs(own.days - stamps.days).max() <= np.timedelta64(own.is_zoned, "D"):
                stamps = own
                break
        elif needs_times:
            stamps = read_stamps(table, column, time_column=other, hints=hints)
            break
    if stamps.clock.any():
        columns["time"] = stamps.in_zone(timezone).times
        if timezone is None and stamps.is_zoned:
            columns["timestamp"] = stamps.instants
    return columns


def _quote_stamps(table: Table, column: int, hints: list[str]) -> Stamps:
    """A header such as "snapshot_utc" gives the zone that its cells leave out."""
    stamps = read_stamps(table, column, hints=hints)
    is_utc = stamps.clock.any() and {"utc", "gmt"} & set(normal_name(table.headers[column]).split("_"))
    return stamps._replace(utc_offsets=np.nan_to_num(stamps.utc_offsets)) if is_utc else stamps


def settle_day(
    table: Table, frame: pd.DataFrame, role: str, given: DateLike | None, hints: list[str]
) -> tuple[Table, pd.DataFrame]:
    """Fill in the date or expiry from the caller or the title, or select by the caller's."""
    if role not in frame:
        day = as_day(given, role) if given is not None else title_day(table, role, hints)
        if day is None:
            header = next(map(table.label, _other_dates(table)), "HEADER")
            raise InputError(
                f"{table.name} does not give the {role} of its quotes. If a column does, name it, as in "
                f"{keyword('columns', {role: header})}. If all have the same, give it, as in "
                f"{keyword(role, '2024-01-31')}."
            )
        if given is None and role == "date" and not is_on_a_coin(frame):
            # A chain saved at the weekend shows Friday's quotes, but coins trade every day.
            day = pd.offsets.BDay().rollback(pd.Timestamp(day))
        return table, frame.assign(**{role: as_day(day, role)})
    if role == "expiry":
        saturdays = (frame[role].dt.day_of_week == 5) & (frame[role] <= _LAST_SATURDAY_EXPIRY)
        frame.loc[saturdays & (frame[role].dt.normalize() > frame["date"]), role] -= pd.Timedelta(days=1)
    if given is None:
        return table, frame
    chosen = (frame[role].dt.normalize() == as_day(given, role)).to_numpy()
    if not chosen.any():
        raise InputError(
            f"{table.name} has no quotes with {role} {as_day(given, role).date()}; its own run from "
            f"{str(frame[role].min())[:10]} to {str(frame[role].max())[:10]}. Leave out {keyword(role)}. "
            f"If that column means something else, give {keyword('columns', {role: None})}."
        )
    return table.take(chosen), frame[chosen].reset_index(drop=True)


def read_time(time: str | dt.time) -> pd.Timedelta:
    """The caller's time of day, as the time since midnight."""
    clock = read_clock(str(time)) if ":" in str(time) else None
    if clock is None or clock.utc_offset is not None:
        raise InputError(
            f'{keyword("time")} must be a time of day such as "14:00", without a zone, not {time!r}.'
        )
    return pd.Timedelta(clock.nanoseconds)


def nearest_in_time(
    table: Table, frame: pd.DataFrame, contract: list[str], target: pd.Timedelta
) -> NDArray[np.bool_]:
    """For each contract and date, the priced rows nearest to a time of day. A tie goes to the earlier."""
    if "time" in frame and frame["time"].dtype.kind == "M":
        clock = (frame["time"] - frame["time"].dt.normalize()).to_numpy()
    elif columns := [column for column in table.with_role("time") if not holds_dates(table, column)]:
        undated = table.with_column("date", ["2000-01-01"] * len(table))
        clock = read_stamps(undated, len(table.headers), time_column=columns[0]).clock
    else:
        raise InputError(
            f"{table.name} has no times of day to choose by. Leave out time=, or name their column, "
            f"as in {keyword('columns', {'time': 'HEADER'})}."
        )
    gaps = (clock - target.to_timedelta64()).astype("timedelta64[ns]").astype(np.int64)
    is_priced = (frame[[name for name in ("price", "ask") if name in frame]] > 0).any(axis=1)
    distances = pd.Series(2 * np.abs(gaps) + (gaps > 0) + np.where(is_priced, 0, 2**60), frame.index)
    nearest = distances.groupby([frame[name] for name in contract], dropna=False).transform("min")
    return (distances == nearest).to_numpy()
