"""`pymodels risk`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pymodels as pm
from pymodels.cli.market import MarketFlags
from pymodels.cli.options import Plot, flag, numbers, read_beside, stated
from pymodels.cli.output import Output, check_plot, save_plot, table
from pymodels.cli.source import Source, Subject, refuse_unused
from pymodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def risk(
    source: Source,
    today: MarketFlags,
    out: Output,
    file: Annotated[Path | None, typer.Argument(help="Daily closes to fit the model to.")] = None,
    book: Annotated[
        Path | None, flag("Risk", "FILE", "Positions: type (call, put, stock), strike, expiry, quantity.")
    ] = None,
    days: Annotated[
        list[str] | None, flag("Risk", "DAYS,...", "Horizons; by default 1 and 10, or 10 for a book.")
    ] = None,
    level: Annotated[list[str] | None, flag("Risk", "LEVEL,...", "Confidences; by default 0.99.")] = None,
    scenarios: Annotated[int | None, flag("Risk", None, "For a book; by default 100,000.")] = None,
    seed: Annotated[int | None, flag("Risk", None, "Their seed.")] = None,
    rolling: Annotated[
        int | None,
        flag("Risk", "WINDOW", "Also test one-day forecasts, each from this many earlier returns."),
    ] = None,
    refit: Annotated[int | None, flag("Risk", None, "Days between their fits; by default 20.")] = None,
    plot: Plot = None,
) -> None:
    """Value at risk and expected shortfall, of the underlying or of a book of options."""

    from pymodels.arguments import whole
    from pymodels.data.books import read_book

    check_plot(plot)
    out.check_apart(file, book, source.load, written=(plot,))
    levels, horizons = (
        numbers("--level", level) or [0.99],
        numbers("--days", days) or ([10] if book else [1, 10]),
    )
    if not all(0.5 <= one < 1 for one in levels):
        raise InputError(f"--level is the confidence, as in 0.99, got {','.join(level or ())}")
    if book is None:
        refuse_unused([f"--{name}" for name in stated(scenarios=scenarios, seed=seed)], "without --book")
    if rolling is None:
        refuse_unused([f"--{name}" for name in stated(refit=refit, plot=plot)], "without --rolling")
    positions = None if book is None else read_beside(source.data.reader, read_book, book)
    subject = source.get(file, date=today.last_close, **today.carry)

    cases = [(horizon, one) for horizon in horizons for one in levels]
    if positions is None:
        heading, frame, details = "Losses in log return", _of_underlying(subject.process, cases), []
    else:
        market, settings = today.get(subject), stated(scenarios=scenarios, seed=seed)
        found = [
            pm.portfolio_risk(
                subject.process, positions, market, days=whole("--days", n), level=p, **settings
            )
            for n, p in cases
        ]
        heading, frame = f"Losses of a book worth {found[0].value:.6g}", _of_book(found)
        details = [f"Each position's part of the first row\n{table(found[0].positions)}", *found[0].notes]
    document: dict[str, Any] = {"model": subject.document(), "risk": frame}
    if positions is not None:
        document |= {"value": found[0].value, "positions": found[0].positions, "notes": found[0].notes}
    if rolling is not None:
        rolled = _rolled(subject, rolling, levels, **stated(refit=refit), **today.carry)
        details.append(str(rolled.summary()))
        document |= {"qlike": rolled.qlike, "tests": rolled.tests()}
    out.emit("\n\n".join([subject.text(), f"{heading}\n{table(frame)}", *details]), document, frame)
    if plot is not None:
        save_plot(rolled.plot(), plot)


def _of_underlying(process: "pm.Process", cases: list[tuple[float, float]]) -> "pd.DataFrame":
    import pandas as pd

    from pymodels.arguments import whole

    rows = [
        (n, level, -process.quantile(1 - level, n), -process.shortfall(1 - level, n))
        for n, level in ((whole("--days", days), level) for days, level in cases)
    ]
    return pd.DataFrame(rows, columns=["days", "level", "value_at_risk", "shortfall"])


def _of_book(found: "list[pm.PortfolioRisk]") -> "pd.DataFrame":
    import pandas as pd

    names = ("days", "level", "value_at_risk", "shortfall")
    return pd.DataFrame(
        {name: getattr(one, name) for name in names} | {f"{name}_stderr": x for name, x in one.stderr.items()}
        for one in found
    )


def _rolled(subject: Subject, window: int, levels: list[float], **settings: Any) -> "pm.RollingForecast":
    if subject.days.history is None and subject.days.returns is None:
        raise InputError("--rolling needs a file of closes to forecast")
    tails = [round(1 - level, 12) for level in levels]
    return pm.rolling_forecast(
        subject.process.model, **vars(subject.days), window=window, levels=tails, **settings
    )
