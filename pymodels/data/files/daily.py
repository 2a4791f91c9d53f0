"""From the rows of a file to one row a trading day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymodels.data.files.assets import require_one_series
from pymodels.data.files.date_columns import Stamps, Times, holds_dates
from pymodels.data.files.repeats import keep_one, settle_repeats
from pymodels.data.files.table import Table
from pymodels.errors import call, keyword


@dataclass(frozen=True)
class Places:
    """Names a row for a message, on demand."""

    table: Table
    days: Times

    def __getitem__(self, row: int) -> str:
        return f"{self.days[row].astype('datetime64[D]')} ({self.table.locate(row)})"


def by_date(
    table: Table,
    stamps: Stamps,
    frame: pd.DataFrame,
    judged: list[str],
    duplicates: str | None,
    timezone: str | None,
) -> tuple[pd.DataFrame, Places]:
    """The frame on its sorted dates, one row each."""
    stamps = stamps.in_zone(timezone)
    days, clock = stamps.days if timezone else _trading_days(stamps), stamps.clock
    require_one_series(table, days, frame["close"].to_numpy() if "close" in frame else None)
    order = np.argsort(stamps.days + clock, kind="stable")
    table, days, frame = table.take(order), days[order], frame.iloc[order]
    timed = len(np.unique(clock)) > 2 or any(
        not holds_dates(table, c, serials=True) for c in table.with_role("time")
    )
    remedy = f"{keep_one()} Intraday prices are for {call('read_intraday')}." if timed else keep_one()
    keep = settle_repeats(table, frame.assign(date=days), ["date"], judged, duplicates, remedy)
    table, index = table.take(keep), pd.DatetimeIndex(days[keep], name="date")
    sundays = np.flatnonzero(index.day_of_week == 6)
    if timezone is None and clock.any() and len(sundays) > 1 and not (index.day_of_week == 4).any():
        table.warn(
            int(sundays[0]),
            "there are Sundays but no Fridays, as when the exchange's midnight is written in UTC. "
            "If so, every date is a day early: give its zone, as in "
            f"{keyword('timezone', 'Pacific/Auckland')}.",
        )
    return frame[keep].set_axis(index), Places(table, days[keep])


def _trading_days(stamps: Stamps) -> Times:
    """The days of daily bars, some of which carry the time of their opening on the evening before.

    Such bars run from Sunday to Thursday. So do some markets, but these close earlier in the day.
    """
    minutes = stamps.clock / np.timedelta64(1, "m")
    late = (minutes >= np.where(stamps.utc_offsets == 0, 13 * 60, 17 * 60)) & (minutes % 30 == 0)
    weekdays = set(pd.DatetimeIndex(stamps.days[late]).day_of_week)
    # London's midnight is in the evening only in summer, and a last bar may carry the time of the download.
    others = np.count_nonzero(~late & (minutes > 0))
    if 6 in weekdays and weekdays.isdisjoint((4, 5)) and others <= min(1, len(late) // 10):
        return np.where(late, stamps.days + np.timedelta64(1, "D"), stamps.days)
    return stamps.days
