"""Columns of dates, with the order of day and month proven by the file or given by the caller."""

import contextlib
import datetime as dt
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymodels.data.calendars import local_time
from pymodels.data.files.dates import (
    ISO_DATE,
    ORDERS,
    is_date,
    is_stamp,
    read_clock,
    read_date,
    serial_as_text,
    split_stamp,
)
from pymodels.data.files.table import Table, refuse, shown
from pymodels.data.hours import find_zone
from pymodels.errors import InputError, keyword

Times = NDArray[np.datetime64]

_DIGITS_OF_A_STAMP = re.compile(r"[0-9][0-9/.:TZ +\-]{7,}")
_SAMPLE = 30


class Stamps(NamedTuple):
    """Dates and times as written, on the writer's own clock."""

    days: Times
    clock: NDArray[np.timedelta64]
    utc_offsets: NDArray[np.float64]  # in minutes; NaN where none is given

    @property
    def times(self) -> Times:
        return self.days + self.clock

    @property
    def is_zoned(self) -> bool:
        return not np.isnan(self.utc_offsets).any()

    @property
    def instants(self) -> pd.DatetimeIndex:
        """In UTC. A stamp without an offset is taken to be in it."""
        offsets = np.nan_to_num(self.utc_offsets).astype(np.int64).astype("timedelta64[m]")
        return pd.DatetimeIndex(self.times - offsets, tz="UTC")

    def days_or_times(self, timezone: str | None) -> Times:
        """The times in a zone. A stamp at midnight is a day, which is the same in any zone."""
        return np.where(self.clock.astype(bool), self.in_zone(timezone).times, self.days)

    def in_zone(self, timezone: str | None) -> "Stamps":
        """Those with a UTC offset as another clock shows them."""
        if (zone := find_zone(timezone)) is None:
            return self
        times = np.where(np.isnan(self.utc_offsets), self.times, local_time(self.instants.tz_convert(zone)))
        days = times.astype("datetime64[D]").astype("datetime64[ns]")
        return Stamps(days, times - days, np.full(len(days), np.nan))


def looks_like_stamp(cell: str) -> bool:
    """Whether a cell is meant as a date; one that is not valid is reported when it is read."""
    return bool(_DIGITS_OF_A_STAMP.fullmatch(cell)) or is_stamp(cell)


def holds_dates(table: Table, column: int, *, serials: bool = False) -> bool:
    cells = [cell for cell in table.cells[:_SAMPLE, column].tolist() if cell]
    return 2 * sum(map(is_stamp if serials else is_date, cells)) > len(cells)


def find_date_column(table: Table) -> int | None:
    """The column that dates the rows: by the caller's word, by its header, or by its content."""
    if "date" in (*table.options.columns, *table.chosen.values()):
        return table.choice("date")
    for roles in (("date",), ("timestamp", "time")):
        found = [column for column in table.with_role(*roles) if holds_dates(table, column, serials=True)]
        if found:
            break
    else:
        found = [column for column in range(len(table.headers)) if holds_dates(table, column)]
        # Eight-digit volumes can pass for dates, but not in the first column.
        found = [c for c in found if c == found[0] or not table.cells[0, c].isdigit()]
        found = found or table.with_role("date", "timestamp")[:1]
    if any(table.text(column) != table.text(found[0]) for column in found[1:]):
        raise InputError(
            f"{table.name} has several columns of dates: {table.listing(found)}. "
            f"Choose one, as in {keyword('columns', {'date': table.label(found[0])})}."
        )
    return found[0] if found else None


def find_time_column(table: Table, dates: int) -> int | None:
    """The time of day, where it has a column of its own."""
    if "time" in table.options.columns:
        return table.choice("time")
    if ":" in table.cells[0, dates] and any("00:00" not in cell for cell in table.text(dates)):
        return None
    named = [c for c in table.with_role("time") if c != dates and not holds_dates(table, c)]
    beside = dates + 1 < len(table.headers) and re.match(r"\d\d?:\d\d", table.cells[0, dates + 1])
    return named[0] if named else dates + 1 if beside else None


def read_stamps(
    table: Table, column: int, *, time_column: int | None = None, hints: Iterable[str] = ()
) -> Stamps:
    """Read a column of dates. `hints` are other dates of the file, which may prove the order."""
    codes, distinct = _factorize(table.cells[:, column])
    pairs = [split_stamp(cell if ":" in cell else serial_as_text(cell)) for cell in distinct]
    day_cells, clock_cells = np.array(pairs, dtype=object).reshape(-1, 2)[codes].T
    day_codes, day_texts = _factorize(day_cells)
    clock_codes, clock_texts = _factorize(clock_cells if time_column is None else table.cells[:, time_column])
    clock_texts = clock_texts if time_column is None else _spell_times(clock_texts)
    clocks = [clock for text in clock_texts if (clock := read_clock(text))]
    if len(clocks) < len(clock_texts):
        bad = next(code for code, text in enumerate(clock_texts) if not read_clock(text))
        problem = f"{shown(clock_texts[bad])} is not a time of day. Write it as 15:30:00."
        refuse(clock_codes == bad, table.locate, problem)
    first_rows = np.unique(day_codes, return_index=True)[1].tolist()
    days = resolve_days(table, dict(zip(day_texts, first_rows, strict=True)), hints)
    since_1970 = np.array([day.toordinal() for day in days]) - dt.date(1970, 1, 1).toordinal()
    return Stamps(
        since_1970.astype("datetime64[D]").astype("datetime64[ns]")[day_codes],
        np.array([clock.nanoseconds for clock in clocks], dtype="timedelta64[ns]")[clock_codes],
        np.array([clock.utc_offset for clock in clocks], dtype=np.float64)[clock_codes],
    )


def _factorize(cells: NDArray[np.object_]) -> tuple[NDArray[np.intp], list[str]]:
    codes, distinct = pd.factorize(cells)
    return codes, distinct.tolist()


def _spell_times(texts: list[str]) -> list[str]:
    """Restore the zeros that a spreadsheet strips from 093000 or 0930."""
    width = 6 if any(len(text) > 4 for text in texts) else 4
    return [text.zfill(width) if text.isdigit() else split_stamp(text)[1] or text or "?" for text in texts]


def resolve_days(table: Table, rows: dict[str, int], hints: Iterable[str] = ()) -> list[dt.date]:
    """The day of each text in `rows`, which maps it to a row for messages, all under one order."""
    if all(map(ISO_DATE.fullmatch, rows)):
        with contextlib.suppress(ValueError):
            return [dt.date.fromisoformat(text) for text in rows]
    readings = {text: read_date(text) for text in rows}
    given = table.options.date_order
    orders: list[str] = [given] if given else list(ORDERS)
    if not given and any(
        re.search(r"[A-Za-z]{3}[ '-]*\d\d\b", text) and "dmy" in readings[text] for text in list(rows)[:1]
    ):
        orders.remove("ymd")  # 15-Jan-24 ends in its year
    proof = ""
    for text, days in readings.items():
        left = [order for order in orders if order in days]
        if not left:
            reason = f" with {keyword('date_order', given)}" if given else f" in the order that {proof} has"
            raise table.error(
                rows[text],
                f"{shown(text.strip())} is not a date{reason if days else ''}. Write it as 2024-01-31.",
            )
        if left != orders:
            orders, proof = left, f"{shown(text.strip())} on {table.place(rows[text])}"
    for hint in hints if len(orders) > 1 else ():
        orders = [order for order in orders if order in read_date(split_stamp(hint)[0])] or orders
    outcomes = {order: [days[order] for days in readings.values()] for order in orders}
    outcomes = _without_misplaced_years(outcomes)
    first, *rivals = outcomes.values()
    for position, text in enumerate(rows):
        if any(rival[position] != first[position] for rival in rivals):
            choices = " or ".join(
                f"{keyword('date_order', o)} for {days[position]}" for o, days in outcomes.items()
            )
            raise table.error(
                rows[text],
                f"the order of day and month in {shown(text.strip())} is ambiguous. Give {choices}.",
            )
    return first


def _without_misplaced_years(outcomes: dict[str, list[dt.date]]) -> dict[str, list[dt.date]]:
    """With two-digit years, taking days for years scatters a run of dates over decades, out of step."""

    def changes(days: list[dt.date]) -> int:
        return int(np.count_nonzero(np.diff([day.year for day in days])))

    fewest = min(map(changes, outcomes.values()))
    return {order: days for order, days in outcomes.items() if changes(days) <= 3 * fewest + 1}
