"""`pymodels calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

import pymodels as pm
from pymodels.cli.messages import spelling
from pymodels.cli.options import Calendar, Plot, QuotesFile, flag, items, stated
from pymodels.cli.output import Output, check_plot, check_target, save_plot, table
from pymodels.cli.schedule import ScheduleFlags, describe_events, with_exercise
from pymodels.cli.source import Source, describe_process
from pymodels.errors import InputError


def calibrate(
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
    free: Annotated[
        list[str] | None,
        flag("Calibration", "NAME,...", "Parameters, variance and variance_premium to move."),
    ] = None,
    loss: Annotated[str | None, flag("Calibration", "NAME", "price, implied-vol, vega or spread.")] = None,
    shrinkage: Annotated[
        float | None, flag("Calibration", None, "The pull toward the prior: 0.1 is mild, 1 moderate.")
    ] = None,
    prior: Annotated[
        Path | None, flag("Calibration", "FILE", "A saved fit or process; by default the fit.")
    ] = None,
    max_persistence: Annotated[float | None, flag("Calibration", None, "The limit under Q.")] = None,
    paths: Annotated[int | None, flag("Calibration", None, "Sobol paths for each trial.")] = None,
    seed: Annotated[int | None, flag("Calibration", None, "Their seed.")] = None,
    threads: Annotated[int | None, flag("Calibration", None, "By default every core.")] = None,
    max_iterations: Annotated[int | None, flag("Calibration", None, "The most that it may take.")] = None,
    rate: Annotated[float | None, flag("Market", None, "Annual decimal, where the quotes have none.")] = None,
    dividend: Annotated[float | None, flag("Market", None, "The dividend yield, likewise.")] = None,
    forwards: Annotated[str | None, flag("Market", "auto|parity|carry", "Where forwards come from.")] = None,
    calendar: Calendar = None,
    errors: Annotated[bool, flag("Output", None, "List every quote's error.", "--errors")] = False,
    save: Annotated[
        Path | None, flag("Output", "FILE", "Keep the process in a .json file, for --load.")
    ] = None,
    plot: Plot = None,
    quotes_table: Annotated[
        Path | None,
        flag(
            "Output",
            "FILE",
            "Write each quote with its gap in spreads and its Greeks to a .csv file.",
            "--table",
        ),
    ] = None,
    report: Annotated[Path | None, flag("Output", "FILE", "Write a report to an .html file.")] = None,
) -> None:
    """Move a model's parameters until it prices option quotes, and see which are rich or cheap."""
    from pymodels.plots.figure import new_figure

    if len(files) > 2:
        raise InputError(f"give a history and one file of quotes, not {len(files)} files")
    check_target("--save", save, (".json",))
    check_plot(plot)
    check_target("--table", quotes_table, (".csv",))
    check_target("--report", report, (".html", ".htm"))
    if report is not None:
        new_figure()  # Fails now if Matplotlib is missing.
    out.check_apart(*files, *schedule.files, source.load, prior, save, written=(quotes_table, report))
    quotes, events = with_exercise(reader.read(files[-1])), schedule.news.get()
    subject = source.get(
        files[0] if len(files) == 2 else None,
        date=f"{quotes['date'].max():%Y-%m-%d}",
        advance=False,
        events=events,
        **stated(rate=rate, dividend=dividend),
    )
    with spelling({"spot": "--quotes-spot", "history": "a history"}):
        result = pm.calibrate(
            subject.found,
            quotes,
            history=subject.days.history,
            prior=None if prior is None else pm.load(prior),
            **stated(calendar=calendar),
            dividends=schedule.paid(),
            events=events,
            **stated(
                free=items(free) or None, loss=loss, shrinkage=shrinkage, max_persistence=max_persistence
            ),
            **stated(paths=paths, seed=seed, threads=threads, max_iterations=max_iterations),
            **stated(rate=rate, dividend=dividend, forwards=forwards),
        )
    names = (
        "free",
        "converged",
        "at_bounds",
        "dropped",
        "rmse",
        "implied_vol_rmse",
        "notes",
        "forwards",
        "errors",
    )
    document = {"model": describe_process(result.process)} | {name: getattr(result, name) for name in names}
    document["events"] = describe_events(result.events)
    text = str(result.summary())
    if errors:
        text += "\n\n" + table(result.errors, {"error": ".4g", "market_vol": ".2%", "model_vol": ".2%"})
    out.emit(text, document, result.errors)
    if save is not None:
        result.process.save(save)
    if plot is not None:
        save_plot(result.plot(), plot)
    for path in filter(None, (quotes_table, report)):
        result.save(path)
