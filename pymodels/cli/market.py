"""The flags that describe today's market."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import pymodels as pm
from pymodels.cli.options import Calendar, DaysPerYear, Dividend, Rate, flag, named_numbers, number
from pymodels.cli.source import Subject
from pymodels.errors import InputError, warn


@dataclass(frozen=True)
class MarketFlags:
    spot: Annotated[float | None, flag("Market", None, "By default the file's last close.")] = None
    rate: Rate = 0.0
    dividend: Dividend = 0.0
    cash_dividends: Annotated[
        list[str] | None, flag("Market", "WHEN=CASH", "Each on a date, or after so many trading days.")
    ] = None
    fraction_dividends: Annotated[
        list[str] | None, flag("Market", "WHEN=SHARE", "Likewise, as a fraction of the price.")
    ] = None
    date: Annotated[str | None, flag("Market", "DATE", "Today; by default the file's last day.")] = None
    calendar: Calendar = "weekdays"
    days_per_year: DaysPerYear = 252

    @property
    def carry(self) -> dict[str, Any]:
        return {"rate": self.rate, "dividend": self.dividend, "days_per_year": self.days_per_year}

    def get(self, subject: Subject) -> "pm.Market":
        history = subject.days.history
        spot = subject.days.close if self.spot is None else self.spot
        if spot is None:
            raise InputError("there is no close to take as the spot; give --spot")
        market = pm.Market(
            spot,
            date=self.date or (subject.process.date if history is None else history.index[-1]),
            calendar=self.calendar,
            dividends=_dividends("cash", self.cash_dividends)
            + _dividends("fraction", self.fraction_dividends),
            **self.carry,
        )
        _check_state(subject.process, market)
        return market


def _dividends(kind: str, given: list[str] | None) -> "list[pm.Dividend]":
    name, found = f"--{kind}-dividends", []
    for when, size in named_numbers(name, given).items():
        # Eight digits are a date too, since no option lasts that many days.
        is_date = re.match(r"\d{4}([-/]|\d{4}$)", when)
        time: dict[str, Any] = {"date": when} if is_date else {"days": number(name, when)}
        keywords: dict[str, Any] = {**time, kind: size}
        found.append(pm.Dividend(**keywords))
    return found


def _check_state(process: "pm.Process", market: "pm.Market") -> None:
    from pymodels.data.calendars import as_day
    from pymodels.pricing.market import clock_of

    if process.date is None or market.date is None:
        return
    state, today = as_day(process.date, "date"), as_day(market.date, "date")
    dates = f"the model's state is that of {state:%Y-%m-%d} and the prices are for {today:%Y-%m-%d}"
    if state > today:
        raise InputError(f"{dates}; fit it on the days up to then, or change --date")
    if (today - state).days > 1 and clock_of(market).is_stale(state):
        warn(f"{dates}; give a history with the days between")
