"""`pymodels anchor`."""

from pathlib import Path
from typing import Annotated

import typer

import pymodels as pm
from pymodels.cli.messages import spelling
from pymodels.cli.options import Calendar, Plot, QuotesFile, flag, items, stated
from pymodels.cli.output import Output, check_plot, check_target, save_plot
from pymodels.cli.schedule import ScheduleFlags, with_exercise
from pymodels.cli.source import Source, describe_process
from pymodels.errors import InputError


def anchor(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[HISTORY] QUOTES", help="Daily closes to fit first, unless a model is given, and quotes."
        ),
    ],
    source: Source,
    reader: QuotesFile,
    schedule: ScheduleFlags,
    out: Output,
    response: Annotated[
        float | None, flag("Surface", None, "The share of the model's moves to pass on; by default 0.3.")
    ] = None,
    free: Annotated[list[str] | None, flag("Surface", "NAME,...", "What the calibration may move.")] = None,
    shrinkage: Annotated[
        float | None, flag("Surface", None, "Its pull toward the fit; by default 1.")
    ] = None,
    rate: Annotated[float | None, flag("Market", None, "Annual decimal, where the quotes have none.")] = None,
    dividend: Annotated[float | None, flag("Market", None, "The dividend yield, likewise.")] = None,
    forwards: Annotated[str | None, flag("Market", "auto|parity|carry", "Where forwards come from.")] = None,
    calendar: Calendar = None,
    save: Annotated[
        Path | None, flag("Output", "FILE", "Keep the surface in a .json file, for price --load.")
    ] = None,
    plot: Plot = None,
) -> None:
    """Build an arbitrage-free surface that reprices a chain and moves with a model."""
    if len(files) > 2:
        raise InputError(f"give a history and one file of quotes, not {len(files)} files")
    check_target("--save", save, (".json",))
    check_plot(plot)
    out.check_apart(*files, *schedule.files, source.load, save)
    quotes, events = with_exercise(reader.read(files[-1])), schedule.news.get()
    carry = stated(rate=rate, dividend=dividend)
    history = files[0] if len(files) == 2 else None
    subject = source.get(
        history, date=f"{quotes['date'].max():%Y-%m-%d}", advance=False, events=events, **carry
    )
    with spelling({"spot": "--quotes-spot", "history": "a history"}):
        surface = pm.anchor(
            subject.found,
            quotes,
            history=subject.days.history,
            **stated(calendar=calendar),
            dividends=schedule.paid(),
            events=events,
            **stated(response=response, free=items(free) or None, shrinkage=shrinkage, forwards=forwards),
            **carry,
        )
    smiles = surface.to_frame()
    document = {"model": describe_process(surface.process), "date": surface.date, "weights": surface.weights}
    out.emit(str(surface.summary()), document | {"smiles": smiles, "errors": surface.errors}, smiles)
    if save is not None:
        surface.save(save)
    if plot is not None:
        save_plot(surface.plot(), plot)
