"""`pymodels realized`."""

from pathlib import Path
from typing import Annotated

import typer

import pymodels as pm
from pymodels.cli.options import PriceFile, flag, stated
from pymodels.cli.output import Output, table


def realized(
    file: Annotated[Path, typer.Argument(help="Intraday bars or ticks.")],
    reader: PriceFile,
    out: Output,
    calendar: Annotated[
        str | None, flag("Hours", "CODE", "The exchange whose hours apply, such as XNYS.")
    ] = None,
    hours: Annotated[str | None, flag("Hours", "SPANS", "Or by hand: 09:00-11:30,12:30-15:00.")] = None,
    timezone: Annotated[str | None, flag("Hours", "ZONE", "The clock of times that carry none.")] = None,
    stamps: Annotated[str | None, flag("Hours", "start|end", "Which end of a bar its time marks.")] = None,
    interval: Annotated[str, flag("Measure", "LENGTH", "The sampling interval.")] = "5min",
    measure: Annotated[str, flag("Measure", "NAME", "plain, bartlett, bipower or whole-day.")] = "plain",
    lags: Annotated[int | None, flag("Measure", None, "Autocovariances in the Bartlett kernel.")] = None,
    min_coverage: Annotated[
        float | None, flag("Measure", "SHARE", "A day with prices for less of its hours is partial.")
    ] = None,
) -> None:
    """Compute daily realized variance from intraday prices."""
    out.check_apart(file)
    days = pm.realized_measures(
        pm.read_intraday(file, **reader.keywords()),
        calendar=calendar,
        hours=hours,
        timezone=timezone,
        interval=interval,
        measure=measure,
        **stated(lags=lags, stamps=stamps, min_coverage=min_coverage),
    )
    formats = dict.fromkeys(days.columns, ".3e") | {"close": ".8g", "coverage": ".0%", "partial": ""}
    out.emit(table(days, formats), {"days": days}, days)
