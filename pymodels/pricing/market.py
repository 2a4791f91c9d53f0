"""Today's price, rates and clock."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, cast

import numpy as np

from pymodels.arguments import number
from pymodels.data.checks import check_rate
from pymodels.data.clock import Clock
from pymodels.data.scheduled import Event, as_events, require_moves
from pymodels.errors import InputError

DateLike = str | dt.date | np.datetime64


@dataclass(frozen=True, kw_only=True)
class Dividend:
    """A drop in the price by an amount of `cash` or by a `fraction` of it.

    Its time is one of `days` (trading days from today), `years` and `date`. A call may be exercised just
    before the drop. A dividend of today or earlier is taken to be out of the spot already.
    """

    cash: float | None = None
    fraction: float | None = None
    days: float | None = None
    years: float | None = None
    date: DateLike | None = None

    def __post_init__(self) -> None:
        if (self.cash is None) == (self.fraction is None):
            raise InputError("give a dividend's size as exactly one of cash= and fraction=")
        if sum(given is not None for given in (self.days, self.years, self.date)) != 1:
            raise InputError("give a dividend's time as exactly one of days=, years= and date=")
        for name in ("cash", "fraction", "days", "years"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(f"a dividend's {name}", getattr(self, name)))
        if (self.cash or 0) < 0 or not 0 <= (self.fraction or 0) < 1:
            raise InputError("a dividend's cash must not be negative, and its fraction must be in [0, 1)")
        if self.date is not None:
            from pymodels.data.calendars import as_day

            object.__setattr__(self, "date", as_day(self.date, "a dividend's date"))


@dataclass(frozen=True)
class Market:
    """Rates and yields are annual decimals, continuously compounded.

    An option given in days lasts `days / days_per_year` years. One given by its expiry needs `date`,
    takes a step on each trading day of `calendar`, and earns interest ACT/365.
    """

    spot: float
    rate: float = 0.0
    dividend: float = 0.0
    _: KW_ONLY
    days_per_year: float = 252
    date: DateLike | None = None
    #: An exchange's code, such as "XNYS", or "weekdays".
    calendar: str = "weekdays"
    #: Discrete dividends, on top of the yield.
    dividends: Sequence[Dividend] = ()
    #: Scheduled events, each with its move. Those of today or earlier are in the spot already.
    events: Sequence[Event] = ()

    def __post_init__(self) -> None:
        listed = tuple(self.dividends) if isinstance(self.dividends, Iterable) else (self.dividends,)
        if not all(isinstance(one, Dividend) for one in listed):
            raise InputError(
                "dividends must be a list such as [pm.Dividend(cash=2, days=30)]; a yield is dividend="
            )
        object.__setattr__(self, "dividends", listed)
        object.__setattr__(self, "events", as_events(self.events))
        require_moves(self.events)
        for name in ("spot", "days_per_year"):
            object.__setattr__(self, name, number(name, getattr(self, name), above=0))
        for name in ("rate", "dividend"):
            object.__setattr__(self, name, number(name, getattr(self, name)))
            check_rate(name, getattr(self, name))
        if self.date is not None or self.calendar != "weekdays":
            from pymodels.data.calendars import as_day, canonical_name

            object.__setattr__(self, "calendar", canonical_name(self.calendar))
            object.__setattr__(self, "date", None if self.date is None else as_day(self.date, "date"))


def clock_of(market: Market) -> Clock:
    return Clock(market.days_per_year, cast(Any, market.date), market.calendar)
