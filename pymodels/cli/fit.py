"""`pymodels fit`."""

from pathlib import Path
from typing import Annotated

import typer

from pymodels.cli.options import DaysPerYear, Dividend, ModelChoice, Plot, Rate, flag, stated
from pymodels.cli.output import Output, check_plot, check_target, save_plot, table
from pymodels.cli.schedule import EventFlags, describe_events
from pymodels.cli.source import DEFAULT_MODEL, Data, Estimation, describe_fit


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
    out.check_apart(file, *news.files, save)
    result = estimation.fit(
        choice.get(model),
        data.read(file),
        rate=rate,
        dividend=dividend,
        events=news.get(),
        **stated(days_per_year=days_per_year),
    )
    text, document = str(result.summary()), describe_fit(result)
    if result.events:
        document["events"] = describe_events(result.events)
    if result.nobs >= 50:
        document["diagnostics"] = result.diagnostics().rename_axis("test")
    if forecast is not None:
        under_p, under_q = result.forecast(forecast, "P"), result.forecast(forecast, "Q")
        ahead = pd.DataFrame({"day": range(1, forecast + 1), "variance": under_p, "variance_q": under_q})
        ahead["volatility"] = dynamics_of(result).state.clock.annual_volatility(under_p)
        document["forecast"] = ahead
        text += "\n\n" + table(ahead, {"variance": ".4e", "variance_q": ".4e", "volatility": ".2%"})
    estimates = pd.DataFrame({"estimate": dict(result.params), "stderr": dict(result.stderr)})
    out.emit(text, {"model": document}, estimates.rename_axis("parameter"))
    if save is not None:
        result.save(save)
    if plot is not None:
        save_plot(result.plot(), plot)
