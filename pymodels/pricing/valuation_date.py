"""Holds a market against the process that is to price in it: one clock, and one day."""

import math
from typing import Any

from pymodels.data.clock import DAYS_PER_YEAR, Clock, Default
from pymodels.errors import warn
from pymodels.pricing.batch import Batch
from pymodels.pricing.market import Market, clock_of, unchecked
from pymodels.runtime.dynamics import Dynamics

#: In standard deviations, a move since yesterday's close that would change the variance a good deal.
_LARGE_MOVE = 3.0
#: A spot further than this factor from the close is in other units, such as 100.
_OTHER_UNITS = 1.35
#: With fewer days left, the hours of the exchange matter.
_FEW_DAYS = 5


def market_for(dynamics: Dynamics, market: Market, years: float = 0.0) -> Market:
    """The market on the clock of the process's data, for options of up to that many years."""
    state, changes = dynamics.state, dict[str, Any]()
    if isinstance(market.days_per_year, Default) and state.clock.days_per_year != DAYS_PER_YEAR:
        changes["days_per_year"] = state.clock.days_per_year
    if (calendar := state.clock.steps_on(market.calendar, market.date, years)) != market.calendar:
        changes["calendar"] = calendar
    if market.date is not None and market.date == state.date:
        # Whatever time a history stamps on its rows, they are closes.
        from pymodels.data.calendars import as_day

        changes["date"] = as_day(state.date, "date")
    return unchecked(market, **changes) if changes else market


def check_date(dynamics: Dynamics, batch: Batch, given: Market) -> None:
    """Warns if the state is of another day than the market, or if hours matter that are not known."""
    if not dynamics.time.is_daily or given.date is None:
        return
    state = dynamics.state
    if state.date not in (None, given.date) and not dynamics.programs.structure.is_constant:
        _check_state(dynamics, unchecked(batch.market, calendar=state.clock.steps_on(given.calendar)))
    if batch.is_dated and (batch.days % 1).any() and batch.days.min() < _FEW_DAYS:
        _check_hours(batch.clock)


def _check_state(dynamics: Dynamics, market: Market) -> None:
    state, clock = dynamics.state, clock_of(market)
    assert state.date is not None
    behind = clock.days_behind(state.date)
    dates = f"the model's state is that of {state.date:%Y-%m-%d} and the prices are for {clock.today}"
    if behind < 0:
        warn(f"{dates}, so it knows later returns; fit it on the days up to then, or use fit.apply on those")
    elif behind > max(clock.days_per_step, 1):
        warn(f"{dates}; refit, or give a history with the days between to process.update")
    elif behind and state.close is not None:
        move = math.log(market.spot / state.close)
        if _LARGE_MOVE * math.sqrt(state.variance) < abs(move) < math.log(_OTHER_UNITS):
            warn(
                f"{dates}, and the variance does not yet reflect the move of {math.expm1(move):+.1%} "
                "since then; give today's price to process.update"
            )


def _check_hours(clock: Clock) -> None:
    now = clock.now
    if (
        clock.calendar == "weekdays"
        and now.tz
        and now.utcoffset() != now.tz_convert("America/New_York").utcoffset()
    ):
        warn(
            f"without an exchange, the market is taken to trade from 09:30 to 16:00 in the time zone of "
            f"{now}; give pm.Market(calendar=...)"
        )
