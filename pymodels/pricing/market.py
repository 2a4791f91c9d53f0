"""Today's price, rates and clock."""

import copy
import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, cast

import numpy as np

from pymodels.arguments import Floats, number
from pymodels.data.checks import annual_rate
from pymodels.data.clock import (
    USUAL_CALENDAR,
    USUAL_YEAR,
    Clock,
    Default,
    DefaultName,
)
from pymodels.data.scheduled import Event, as_events, require_moves
from pymodels.errors import InputError
from pymodels.pricing.contracts import moments
from pymodels.records import Record, Recorded

DateLike = str | dt.date | np.datetime64


@dataclass(frozen=True, kw_only=True)
class Dividend(Recorded):
    """A drop in the price on a known day, for `pm.Market(dividends=...)`.

    Give one size and one time. With a date it falls in the night before that day's open, so the last chance
    to exercise for it is the close before. One that is past is out of the spot already.

    Args:
        cash: The amount, in the units of the spot.
        fraction: Or the share of the price, as a decimal from 0 to below 1.
        days: The trading days from today to the ex-dividend day.
        years: Or the years to it.
        date: Or the ex-dividend date, which needs `pm.Market(date=...)`.

    Examples:
        >>> import pymodels as pm
        >>> market = pm.Market(100, date="2024-03-01", dividends=[pm.Dividend(cash=2, date="2024-03-15")])
        >>> round(pm.black_scholes(0.2, pm.Option("call", 50, expiry="2024-04-19"), market), 4)
        48.0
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
class Market(Recorded):
    """Today's price, rates and date, in which options are priced. Immutable.

    An option given in days lasts `days / days_per_year` years. One given by its expiry needs `date`,
    takes a step on each trading day of `calendar`, and earns interest ACT/365.

    Args:
        spot: The price of the underlying.
        rate: The risk-free rate, an annual decimal, continuously compounded.
        dividend: The dividend yield, or a currency's foreign rate, in the same units.
        days_per_year: The trading days in a year. By default that of the data that the process was fitted
            to, which is 252 unless they were seven-day data or the fit was told otherwise.
        date: Today, such as "2024-03-01", which means that day's close. With a time of day, such as
            "2024-03-01 10:30", the rest of the day is priced too. A time without a zone is the exchange's.
            A process whose state is of another day gets a warning.
        calendar: An exchange's code, such as "XNYS" or "XTKS", or "weekdays", or "24/7". By default that
            of the fit, calibration or surface, and else weekdays. Seven-day data step on every day.
        dividends: Discrete dividends, each a `pm.Dividend`, on top of the yield.
        events: Scheduled events, each a `pm.Event` with its move. Those that are past are in the
            spot already.
        curve: Filled in by `pm.calibrate` and `pm.anchor`, so that each quoted expiry keeps its own rate and
            forward. A `rate` or a `dividend` that you then replace holds for every expiry.

    Examples:
        >>> import pymodels as pm
        >>> market = pm.Market(100, rate=0.05, date="2024-03-01", calendar="XNYS")
        >>> result = pm.price(pm.constant_volatility(0.2), pm.Option("put", 100, expiry="2024-04-01"), market)
        >>> round(result.value, 4), int(result.to_frame()["days"][0])
        (2.1143, 20)
    """

    spot: float
    rate: float = 0.0
    dividend: float = 0.0
    _: KW_ONLY
    days_per_year: float = USUAL_YEAR
    date: DateLike | None = None
    calendar: str = USUAL_CALENDAR
    dividends: Sequence[Dividend] = ()
    events: Sequence[Event] = ()
    #: The rate and the yield that sum the quotes up, and rows of an expiry and what it adds to each.
    curve: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        listed = tuple(self.dividends) if isinstance(self.dividends, Iterable) else (self.dividends,)
        if not all(isinstance(one, Dividend) for one in listed):
            raise InputError(
                "dividends must be a list such as [pm.Dividend(cash=2, days=30)]; a yield is dividend="
            )
        object.__setattr__(self, "dividends", listed)
        object.__setattr__(self, "events", as_events(self.events))
        require_moves(self.events)
        object.__setattr__(self, "spot", number("spot", self.spot, above=0))
        if not isinstance(self.days_per_year, Default):
            object.__setattr__(self, "days_per_year", number("days_per_year", self.days_per_year, above=0))
        for name in ("rate", "dividend"):
            object.__setattr__(self, name, annual_rate(name, getattr(self, name)))
        if self.date is not None or self.calendar != "weekdays":
            from pymodels.data.calendars import as_stamp, canonical_name
            from pymodels.data.day_parts import as_instant

            if not isinstance(self.calendar, DefaultName):
                object.__setattr__(self, "calendar", canonical_name(self.calendar))
            if self.date is not None:
                object.__setattr__(self, "date", as_stamp(as_instant(self.date, self.calendar), "date"))
        if self.curve:
            rate, dividend, rows = self.curve
            rows = tuple(
                (day, a * (rate == self.rate), b * (dividend == self.dividend)) for day, a, b in rows
            )
            object.__setattr__(self, "curve", (self.rate, self.dividend, rows))

    def _record(self) -> Record:
        return {name: x for name, x in vars(self).items() if not isinstance(x, Default | DefaultName)}


def rates_at(market: Market, years: Floats) -> tuple[Floats, Floats]:
    """The annual rate and yield up to each time. Between the curve's dates the forward rates are constant."""
    extra = np.zeros((2, len(years)))
    if market.curve and market.date is not None:
        days, *columns = zip(*market.curve[-1], strict=True)
        clock, expiries = clock_of(market), moments("expiry", np.array(days, "datetime64[us]"))
        times = clock.time_left(dates=np.maximum(expiries, clock.today))[1]
        if (ahead := times > 0).any():
            within, order = (
                years.clip(times[ahead].min(), times.max()),
                np.flatnonzero(ahead)[np.argsort(times[ahead])],
            )
            accrued = (np.array(columns) * times)[:, order]
            extra = np.array([np.interp(within, times[order], row) for row in accrued]) / within
    return market.rate + extra[0], market.dividend + extra[1]


def clock_of(market: Market) -> Clock:
    year = Clock.usual(market.calendar) if isinstance(market.days_per_year, Default) else market
    return Clock(year.days_per_year, cast(Any, market.date), market.calendar)


def unchecked(market: Market, **changes: Any) -> Market:
    """A copy with changes that are known to be sound, and without a repeat of the market's warnings."""
    changed = copy.copy(market)
    vars(changed).update(changes)
    return changed
