"""`pymodels fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pymodels as pm
from pymodels.cli.options import Calendar, DaysPerYear, Dividend, ModelChoice, Plot, Rate, flag, stated
from pymodels.cli.output import Output, check_plot, check_target, save_plot, table
from pymodels.cli.schedule import EventFlags, describe_events
from pymodels.cli.source import DEFAULT_MODEL, Data, Estimation, describe_fit, refuse_unused
from pymodels.errors import muted

if TYPE_CHECKING:
    import pandas as pd


def fit(
    file: Annotated[Path, typer.Argument(help="Daily closes, with realized variance if the model uses it.")],
    choice: ModelChoice,
    estimation: Estimation,
    data: Data,
    news: EventFlags,
    out: Output,
    model: Annotated[str, flag("Model", "NAME", "One of `pymodels models`.")] = DEFAULT_MODEL,
    rate: Rate = 0.0,
    dividend: Dividend = 0.0,
    days_per_year: DaysPerYear = None,
    vix: Annotated[Path | None, flag("Fit", "FILE", "The VIX by date, in points, to fit as well.")] = None,
    vix_errors: Annotated[str | None, flag("Fit", "KIND", "iid, or ar1 for errors that last.")] = None,
    quotes: Annotated[Path | None, flag("Fit", "FILE", "Option quotes, to fit as well.")] = None,
    premium: Annotated[
        bool, flag("Fit", None, "Estimate a variance premium from the VIX or the quotes.")
    ] = False,
    calendar: Calendar = None,
    forecast: Annotated[
        int | None, flag("Output", "DAYS", "Add the expected variance of the next days.")
    ] = None,
    save: Annotated[Path | None, flag("Output", "FILE", "Keep the fit in a .json file, for --load.")] = None,
    plot: Plot = None,
) -> None:
    """Estimate a model by maximum likelihood."""
    import pandas as pd

    from pymodels.model import dynamics_of

    check_target("--save", save, (".json",))
    check_plot(plot)
    out.check_apart(file, *news.files, vix, quotes, save)
    if vix is None:
        refuse_unused(["--vix-errors"] if vix_errors else [], "without --vix")
    result = estimation.fit(
        choice.get(model),
        data.read(file),
        rate=rate,
        dividend=dividend,
        events=news.get(),
        premium=premium,
        vix=None if vix is None else _read_vix(vix),
        quotes=None if quotes is None else pm.read_quotes(quotes),
        **stated(days_per_year=days_per_year, vix_errors=vix_errors, calendar=calendar),
    )
    text, document = str(result.summary()), describe_fit(result)
    if result.events:
        document["events"] = describe_events(result.events)
    if len(result.parts) > 1:
        document |= {
            "variance_premium": result.process.variance_premium,
            "parts": result.parts.rename_axis("part"),
        }
    if result.nobs >= 50:
        document["diagnostics"] = result.diagnostics().rename_axis("test")
    if forecast is not None:
        under_p, under_q = result.forecast(forecast, "P"), result.forecast(forecast, "Q")
        ahead = pd.DataFrame({"day": range(1, forecast + 1), "variance": under_p, "variance_q": under_q})
        ahead["volatility"] = dynamics_of(result).state.clock.annual_volatility(under_p)
        document["forecast"] = ahead
        text += "\n\n" + table(ahead, {"variance": ".4e", "variance_q": ".4e", "volatility": ".2%"})
    estimates = pd.DataFrame(
        {"estimate": dict(result.params), "stderr": dict(result.stderr)}, list(result.stderr)
    )
    estimates = estimates.fillna({"estimate": result.process.variance_premium})
    out.emit(text, {"model": document}, estimates.rename_axis("parameter"))
    if save is not None:
        result.save(save)
    if plot is not None:
        save_plot(result.plot(), plot)


def _read_vix(path: Path) -> "pd.Series[float]":
    # Its jumps are no splits.
    with muted():
        return pm.read_history(path)["close"]
