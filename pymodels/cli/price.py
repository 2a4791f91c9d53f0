"""`pymodels price`."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pymodels as pm
from pymodels.cli.contracts import Chain
from pymodels.cli.methods import MethodChoice, describe_method
from pymodels.cli.options import Calendar, DaysPerYear, Dividend, Plot, Rate, flag
from pymodels.cli.output import Output, check_plot, save_plot, table
from pymodels.cli.source import Source, Subject
from pymodels.errors import InputError, PymodelsWarning

if TYPE_CHECKING:
    import pandas as pd


def price(
    chain: Chain,
    source: Source,
    methods: MethodChoice,
    out: Output,
    file: Annotated[Path | None, typer.Argument(help="Daily closes to fit the model to.")] = None,
    spot: Annotated[float | None, flag("Market", None, "By default the file's last close.")] = None,
    rate: Rate = 0.0,
    dividend: Dividend = 0.0,
    date: Annotated[str | None, flag("Market", "DATE", "Today; by default the file's last day.")] = None,
    calendar: Calendar = "weekdays",
    days_per_year: DaysPerYear = 252,
    plot: Plot = None,
) -> None:
    """Price a chain of options under a fitted or a given model."""
    check_plot(plot)
    out.check_apart(file, source.load)
    carry: dict[str, Any] = {"rate": rate, "dividend": dividend, "days_per_year": days_per_year}
    subject = source.get(file, date=date, **carry)
    spot = subject.days.close if spot is None else spot
    if spot is None:
        raise InputError("there is no close to take as the spot; give --spot")
    market = pm.Market(spot, date=date or _last_day(subject), calendar=calendar, **carry)
    _check_state(subject.process, market)
    contract = chain.get(spot)
    result = pm.price(subject.process, contract, market, methods.get(subject.process, contract, market))

    frame, method = result.to_frame(), describe_method(result.method)
    when = "" if market.date is None else f" on {market.date:%Y-%m-%d}"
    heading = (
        f"{chain.exercise} {chain.payoff} options by {method['name']}"
        + f" with {result.paths:,} paths" * bool(result.paths)
        + f"\nspot {spot:.10g}{when}, rate {rate:.2%}, dividend yield {dividend:.2%}"
    )
    document = {
        "model": subject.document(),
        "market": {"spot": spot, **carry, "date": market.date, "calendar": market.calendar},
        "exercise": chain.exercise,
        "payoff": chain.payoff,
        "method": method,
        "paths": result.paths,
        "prices": frame,
        "notes": result.notes,
    }
    text = [subject.text(), heading, _prices(frame, 1.0 if chain.payoff == "digital" else spot)]
    out.emit("\n\n".join([*text, *result.notes]), document, frame)
    if plot is not None:
        save_plot(result.plot(), plot)


def _last_day(subject: Subject) -> Any:
    history = subject.days.history
    return subject.process.date if history is None else history.index[-1]


def _check_state(process: "pm.Process", market: "pm.Market") -> None:
    from pymodels.data.calendars import as_day, sessions

    if process.date is None or market.date is None:
        return
    state, today = as_day(process.date, "date"), as_day(market.date, "date")
    dates = f"the model's state is that of {state:%Y-%m-%d} and the prices are for {today:%Y-%m-%d}"
    if state > today:
        raise InputError(f"{dates}; fit it on the days up to then, or change --date")
    # One day behind is usual: today's close is not known yet.
    if (today - state).days > 1 and len(sessions(market.calendar, state, today)) > 2:
        warnings.warn(f"{dates}; give a history with the days between", PymodelsWarning, stacklevel=2)


def _prices(frame: "pd.DataFrame", size: float) -> str:
    """With decimals down to a millionth of `size`."""
    money = f".{max(6 - math.floor(math.log10(size)), 2)}f"
    shown = frame.drop(columns="implied_vol") if frame["implied_vol"].isna().all() else frame
    levels = dict.fromkeys(("strike", "barrier"), ".8g")
    return table(shown, levels | {"value": money, "stderr": money, "implied_vol": ".2%"})
