"""Which exchange a history is from, as its holidays show."""

from functools import lru_cache
from typing import Any

import numpy as np

#: The latest closes that are looked at, and how many holidays they may show.
_LATEST, _FEWEST, _MOST = 750, 6, 100
#: The share of the holidays that may differ, as data lack a day now and then.
_MISMATCH = 0.15
#: The exchanges that are tried, each with days of the year on which it never trades. A calendar takes a
#: good part of a second to build, so only those that pass this test are built.
_ALWAYS_CLOSED = {
    "XNYS": ("07-04", "12-25"),
    "XTKS": ("05-03", "11-03"),
    "XSHG": ("10-01", "10-03"),
    "XHKG": ("07-01", "10-01", "12-25"),
    "XKRX": ("03-01", "08-15", "10-03"),
    "XBOM": ("01-26", "08-15", "10-02"),
    "XTSE": ("07-01", "12-26"),
    "XASX": ("01-26", "04-25"),
    "BVMF": ("04-21", "09-07"),
    "XWAR": ("05-03", "11-11"),
    "XSWX": ("01-02", "08-01"),
    "XSTO": ("01-06", "06-06"),
    "XMIL": ("05-01", "08-15", "12-26"),
    "XETR": ("05-01", "12-24", "12-26"),
    "XPAR": ("05-01", "12-26"),
    "XLON": ("01-01", "12-26"),
}


def holidays_of(days: Any) -> tuple[int, ...]:
    """The weekdays that the latest of these days lack, counted from 1970; none if they say nothing."""
    days = days[-_LATEST:]
    span = np.arange(days[0], days[-1])
    is_missed = np.is_busday(span)
    is_missed[(days[days < days[-1]] - days[0]).astype(int)] = False
    missed = span[is_missed].astype(int).tolist()
    return tuple(missed) if _FEWEST <= len(missed) <= _MOST else ()


@lru_cache(maxsize=256)
def exchange_with(holidays: tuple[int, ...]) -> str | None:
    """The exchange whose holidays come closest to these, if any comes close."""
    import pandas as pd

    from pymodels.data.calendars import covers, sessions

    missed = np.array(holidays, "datetime64[D]")
    span = np.arange(missed[0], missed[-1] + np.timedelta64(1, "D"))
    traded = np.setdiff1d(span[np.is_busday(span)], missed)
    open_on, best, fewest = {day[5:] for day in traded.astype(str)}, None, _MISMATCH * len(missed)
    for name, closed in _ALWAYS_CLOSED.items():
        if (
            fewest
            and open_on.isdisjoint(closed)
            and covers(name, pd.Timestamp(missed[0]), pd.Timestamp(missed[-1]))
        ):
            own = sessions(name, missed[0], missed[-1]).to_numpy().astype("datetime64[D]")
            if (mismatches := len(np.setxor1d(own, traded))) < fewest:
                best, fewest = name, mismatches
    return best
