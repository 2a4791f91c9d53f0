"""Holds a market against the process that is to price in it: one clock, and one day."""

import math
from typing import Any

from pymodels.data.clock import DAYS_PER_YEAR, Clock, Default
from pymodels.errors import warn
from pymodels.pricing.batch import Batch, resolve
from pymodels.pricing.contracts import Contract
from pymodels.pricing.market import Market, clock_of, unchecked
from pymodels.runtime.dynamics import Dynamics

#: In standard deviations, a move since yesterday's close that would change the variance a good deal.
_LARGE_MOVE = 3.0
#: A spot further than this factor from the close is in other units, such as 100.
_OTHER_UNITS = 1.35
#: With fewer days left, the hours of the exchange matter.
_FEW_DAYS = 5


def resolve_for(dynamics: Dynamics, contract: Contract, market: Market) -> Batch:
    """The contracts as that process sees them."""
    batch = resolve(contract, market_for(dynamics, market) if isinstance(market, Market) else market)
    if dynamics.time.is_daily and batch.has_part_day and batch.days.min() < _FEW_DAYS:
        _check_hours(batch.clock)
    return batch


def market_for(dynamics: Dynamics, market: Market) -> Market:
    """The market on the clock of the process's data, after a warning if its state is of another day."""
    if not dynamics.time.is_daily:
        return market
    state, changes = dynamics.state, dict[str, Any]()
    if state.clock != Clock():
        if isinstance(market.days_per_year, Default):
            changes["days_per_year"] = state.clock.days_per_year
        changes["calendar"] = state.clock.steps_on(market.calendar)
    if state.date is not None and market.date is not None:
        if market.date == state.date:
            # Whatever time a history stamps on its rows, they are closes.
            from pymodels.data.calendars import as_day

            changes["date"] = as_day(state.date, "date")
        elif not dynamics.programs.structure.is_constant:
            _check_state(dynamics, unchecked(market, **changes))
    return unchecked(market, **changes) if changes else market


def _check_state(dynamics: Dynamics, market: Market) -> None:
    state, clock = dynamics.state, clock_of(market)
    assert state.date is not None
    behind = clock.days_behind(state.date)
    dates = f"the model's state is that of {state.date:%Y-%m-%d} and the prices are for {clock.today}"
    if behind < 0:
        warn(f"{dates}, so it knows later returns; fit it on the days up to then, or use fit.apply on those")
    elif behind > (1 if clock.is_daily else max(DAYS_PER_YEAR / clock.days_per_year, 1)):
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
