"""`pymodels risk`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pymodels as pm
from pymodels.cli.market import MarketFlags
from pymodels.cli.messages import spelling
from pymodels.cli.options import Plot, flag, headers, named_numbers, numbers, read_beside, stated
from pymodels.cli.output import Output, check_plot, check_target, save_plot, table
from pymodels.cli.source import Loaded, Source, given_flags, refuse_unused
from pymodels.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

_FOR_A_BOOK = ("--spot", "--dividends", "--cash-dividends", "--fraction-dividends", "--variance-premium")
_STRESSED_SPOTS = (-0.2, -0.1, -0.05, -0.02, 0, 0.02, 0.05, 0.1, 0.2)
_STRESSED_VOLS = (-0.1, -0.05, 0, 0.05, 0.1, 0.2)


@dataclass(frozen=True)
class BookFlags:
    book: Annotated[
        Path | None, flag("Book", "FILE", "Positions in options and stock, as a broker lists them.")
    ] = None
    book_columns: Annotated[
        list[str] | None, flag("Book", "NAME=HEADER", "Say which column is which, such as quantity=Lots.")
    ] = None
    multiplier: Annotated[
        float | None, flag("Book", None, "The units in one option, where the file does not say.")
    ] = None
    scenarios: Annotated[int | None, flag("Book", None, "By default 100,000.")] = None
    seed: Annotated[int | None, flag("Book", None, "Their seed.")] = None
    vol_noise: Annotated[
        float | None, flag("Book", None, "The daily move of implied volatility on its own, such as 0.04.")
    ] = None
    report: Annotated[
        Path | None, flag("Book", "FILE", "Write a page of HTML: value, Greeks, stress and value at risk.")
    ] = None

    def read(self, source: Source) -> "pd.DataFrame | None":
        if self.book is None:
            refuse_unused(given_flags(self), "without --book")
            return None
        check_target("--report", self.report, (".html", ".htm"))
        columns = headers("--book-columns", self.book_columns)
        with spelling({"columns": "--book-columns"}):
            return read_beside(
                source.data.reader, pm.read_book, self.book, columns=columns, multiplier=self.multiplier
            )


def risk(
    source: Source,
    today: MarketFlags,
    held: BookFlags,
    out: Output,
    file: Annotated[Path | None, typer.Argument(help="Daily closes to fit the model to.")] = None,
    days: Annotated[
        list[str] | None, flag("Risk", "DAYS,...", "Horizons; by default 1 and 10, or 10 for a book.")
    ] = None,
    level: Annotated[list[str] | None, flag("Risk", "LEVEL,...", "Confidences; by default 0.99.")] = None,
    rolling: Annotated[
        int | None,
        flag("Risk", "WINDOW", "Also test one-day forecasts of both tails, each from this many returns."),
    ] = None,
    refit: Annotated[int | None, flag("Risk", None, "Days between their fits; by default 20.")] = None,
    plot: Plot = None,
) -> None:
    """Value at risk and expected shortfall, of the underlying or of a book of options."""
    from pymodels.arguments import whole

    check_plot(plot)
    out.check_apart(file, held.book, source.load, *today.schedule.files, written=(plot, held.report))
    levels, horizons = (
        numbers("--level", level) or [0.99],
        numbers("--days", days) or ([10] if held.book else [1, 10]),
    )
    if not all(0.5 <= one < 1 for one in levels):
        raise InputError(f"--level is the confidence, as in 0.99, got {','.join(level or ())}")
    if rolling is None:
        refuse_unused([f"--{name}" for name in stated(refit=refit, plot=plot)], "without --rolling")
    positions, events = held.read(source), today.schedule.news.get()
    subject = source.get(
        file, date=today.last_close, events=events, **today.carry, **stated(calendar=today.calendar)
    )
    cases = [(whole("--days", horizon), one) for horizon in horizons for one in levels]
    document: dict[str, Any] = {"model": subject.document()}
    if positions is None:
        for name in sorted({*_FOR_A_BOOK} & {*given_flags(today), *given_flags(source)}):
            warn(f"{name} has no effect without --book, since losses are then in total log return")
        heading, frame, details = (
            "Losses in log return",
            _of_underlying(_scheduled(subject, today), cases),
            [],
        )
    else:
        market, settings = (
            today.get(subject),
            stated(scenarios=held.scenarios, seed=held.seed, vol_noise=held.vol_noise),
        )
        found = [
            pm.portfolio_risk(subject.found, positions, market, days=n, level=p, **settings) for n, p in cases
        ]
        from pymodels.risk.portfolio import remarks_of

        first, remarks = found[0], remarks_of(found[0])
        heading, frame = f"Losses of a book worth {first.value:.6g}", _of_book(found)
        details = [f"Each position's part of the first row\n{table(first.positions)}"]
        details += remarks
        document |= {"value": first.value, "positions": first.positions, "notes": first.notes}
    document["risk"] = frame
    if rolling is not None:
        fixed = named_numbers("--fixed", source.params or source.estimation.fixed)
        if source.volatility is not None:
            fixed = dict(subject.process.params)
        dated = subject.days.estimable(events)
        rolled = _rolled(
            subject, rolling, levels, fixed=fixed, events=dated, **stated(refit=refit), **today.carry
        )
        details.append(str(rolled.summary()))
        document |= {"qlike": rolled.qlike, "tests": rolled.tests()}
    out.emit("\n\n".join([subject.text(), f"{heading}\n{table(frame)}", *details]), document, frame)
    if plot is not None:
        save_plot(rolled.plot(), plot)
    if held.report is not None and positions is not None:
        from pymodels.data.export import write_atomic
        from pymodels.risk.report import render

        about = f"{subject.text().splitlines()[0]}. The spot is {market.spot:g}" + (
            f" on {market.date:%Y-%m-%d}." if market.date else "."
        )
        stress = first.stress(_STRESSED_SPOTS, _STRESSED_VOLS)
        write_atomic(
            held.report,
            render(
                about,
                found,
                pm.greeks(subject.found, positions, market),
                stress,
                remarks,
            ),
        )


def _scheduled(subject: Loaded, today: MarketFlags) -> "pm.Process":
    """The process, with the flags' events and on their calendar."""
    from pymodels.model import dynamics_of
    from pymodels.pricing.market import clock_of

    if not today.schedule.news.events:
        return subject.process
    market, dynamics = replace(today, spot=1.0).get(subject), dynamics_of(subject.process)
    date: Any = market.date
    if date is None and any(one.date for one in market.events):
        raise InputError("an event with a date needs today's; give --date")
    state = replace(
        dynamics.state, date=dynamics.state.date or date, clock=replace(clock_of(market), date=None)
    )
    return pm.Process(replace(dynamics, scheduled=tuple(market.events), state=state))


def _of_underlying(process: "pm.Process", cases: list[tuple[int, float]]) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        (n, level, -process.quantile(1 - level, n), -process.shortfall(1 - level, n)) for n, level in cases
    ]
    return pd.DataFrame(rows, columns=["days", "level", "value_at_risk", "shortfall"])


def _of_book(found: "list[pm.PortfolioRisk]") -> "pd.DataFrame":
    import pandas as pd

    names = ("days", "level", "value_at_risk", "shortfall")
    return pd.DataFrame(
        {name: getattr(one, name) for name in names} | {f"{name}_stderr": x for name, x in one.stderr.items()}
        for one in found
    )


def _rolled(subject: Loaded, window: int, levels: list[float], **settings: Any) -> "pm.RollingForecast":
    if subject.days.history is None and subject.days.returns is None:
        raise InputError("--rolling needs a file of closes to forecast")
    tails = [round(1 - level, 12) for level in levels] + levels
    return pm.rolling_forecast(
        subject.process.model, **vars(subject.days), window=window, levels=tails, **settings
    )
