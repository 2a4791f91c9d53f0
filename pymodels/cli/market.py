"""The flags that describe today's market."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import pymodels as pm
from pymodels.cli.options import Calendar, DaysPerYear, Dividend, Rate, flag, named_numbers, number, stated
from pymodels.cli.source import Subject
from pymodels.errors import InputError, muted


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
    date: Annotated[
        str | None, flag("Market", "DATE", "Today, with a time if any; by default the last day.")
    ] = None
    calendar: Calendar = "weekdays"
    days_per_year: DaysPerYear = None

    @property
    def carry(self) -> dict[str, Any]:
        return stated(rate=self.rate, dividend=self.dividend, days_per_year=self.days_per_year)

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
        return _on_its_clock(subject.process, market)


def _dividends(kind: str, given: list[str] | None) -> "list[pm.Dividend]":
    name, found = f"--{kind}-dividends", []
    for when, size in named_numbers(name, given).items():
        # Eight digits are a date too, since no option lasts that many days.
        is_date = re.match(r"\d{4}([-/]|\d{4}$)", when)
        time: dict[str, Any] = {"date": when} if is_date else {"days": number(name, when)}
        keywords: dict[str, Any] = {**time, kind: size}
        found.append(pm.Dividend(**keywords))
    return found


def _on_its_clock(process: "pm.Process", market: "pm.Market") -> "pm.Market":
    """The market as pricing will see it. Pricing warns of an old state; one from the future is refused."""
    from pymodels.model import dynamics_of
    from pymodels.pricing.market import clock_of, unchecked
    from pymodels.pricing.valuation_date import market_for

    with muted():
        market = market_for(dynamics_of(process), market)
    clock = clock_of(market)
    if process.date is not None and market.date is not None and clock.days_behind(process.date) < 0:
        raise InputError(
            f"the model's state is that of {process.date:%Y-%m-%d} and the prices are for {clock.today}; "
            "fit it on the days up to then, or change --date"
        )
    return unchecked(market, days_per_year=clock.days_per_year)
