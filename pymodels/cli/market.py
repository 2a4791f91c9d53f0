"""The flags that describe today's market."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import pymodels as pm
from pymodels.cli.options import Calendar, DaysPerYear, Dividend, Rate, flag, stated
from pymodels.cli.schedule import ScheduleFlags
from pymodels.cli.source import Loaded, given_flags
from pymodels.errors import InputError


@dataclass(frozen=True)
class MarketFlags:
    schedule: ScheduleFlags
    spot: Annotated[float | None, flag("Market", None, "By default the file's last close.")] = None
    rate: Rate = 0.0
    dividend: Dividend = 0.0
    date: Annotated[
        str | None, flag("Market", "DATE", "Today, with a time if any; by default the last day.")
    ] = None
    calendar: Calendar = None
    days_per_year: DaysPerYear = None

    @property
    def carry(self) -> dict[str, Any]:
        return stated(rate=self.rate, dividend=self.dividend, days_per_year=self.days_per_year)

    @property
    def last_close(self) -> str | None:
        """The last day whose close is known: today, unless the time of day says that it is still to come."""
        if self.date is None:
            return None
        from pymodels.data.calendars import as_stamp, canonical_name
        from pymodels.data.clock import ONE_DAY
        from pymodels.data.day_parts import moment_of

        now = moment_of(as_stamp(self.date, "--date"), canonical_name(self.calendar or "weekdays"))
        return str(now.day - ONE_DAY if now.left > 0 else now.day)

    def get(self, subject: Loaded) -> "pm.Market":
        """What was found from quotes has a market of its own, which the flags change."""
        from pymodels.pricing.subject import subject_of

        history, found = subject.days.history, subject_of(subject.found)
        own = found.own_market
        close = own.spot if own and history is None else subject.days.close
        spot = close if self.spot is None else self.spot
        if spot is None:
            raise InputError("there is no close to take as the spot; give --spot")
        date = self.date or ((own or subject.process).date if history is None else history.index[-1])
        news = self.schedule.news.get() or [one for one in found.dynamics.scheduled if one.date and date]
        carry = {
            name: x for name, x in self.carry.items() if f"--{name.replace('_', '-')}" in given_flags(self)
        }
        given = stated(calendar=self.calendar, dividends=self.schedule.paid() or None, **carry)
        market = replace(
            own or pm.Market(spot), spot=spot, date=date, events=_ahead(news, subject.process, date), **given
        )
        return _on_its_clock(subject.process, market)


def _ahead(events: "list[pm.Event]", process: "pm.Process", date: Any) -> "list[pm.Event]":
    """Those still to come. A missing size is that of the fit or the calibration."""
    if not events:
        return []
    from pymodels.data.calendars import as_day
    from pymodels.model import dynamics_of

    known, found = {one.date: one for one in dynamics_of(process).scheduled}, []
    for one in events:
        if (
            one.date is None
            or date is None
            or one.time
            or as_day(one.date, "--events") > as_day(date, "--date")
        ):
            found.append(known.get(one.date, one) if one.move is None else one)
            if found[-1].move is None:
                raise InputError(
                    f"{one} has no size; give it as in --events 2026-07-31=0.04, or add the dates of earlier "
                    "events, from whose returns a fit estimates it"
                )
    return found


def _on_its_clock(process: "pm.Process", market: "pm.Market") -> "pm.Market":
    """The market as pricing will see it. Pricing warns of an old state; one from the future is refused."""
    from pymodels.model import dynamics_of
    from pymodels.pricing.market import clock_of, unchecked
    from pymodels.pricing.valuation_date import market_for

    market = market_for(dynamics_of(process), market)
    clock = clock_of(market)
    if process.date is not None and market.date is not None and clock.days_behind(process.date) < 0:
        raise InputError(
            f"the model's state is that of {process.date:%Y-%m-%d} and the prices are for {clock.today}; "
            "fit it on the days up to then, or change --date"
        )
    return unchecked(market, days_per_year=clock.days_per_year)
