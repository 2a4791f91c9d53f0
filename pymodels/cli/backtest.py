"""`pymodels backtest`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

import pymodels as pm
from pymodels.cli.options import Calendar, HistoryFile, QuotesFile, flag, number, stated
from pymodels.cli.output import Output, check_target, table
from pymodels.cli.schedule import ScheduleFlags, with_exercise
from pymodels.errors import InputError, PymodelsError

_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Filters:
    start: Annotated[str | None, flag("Filters", "DATE", "The first quote date to price.")] = None
    end: Annotated[str | None, flag("Filters", "DATE", "The last.")] = None
    type: Annotated[str | None, flag("Filters", "call|put|both", "Which options.")] = None
    days: Annotated[
        str | None, flag("Filters", "LEAST:MOST", "Trading days left; either end may be empty.")
    ] = None
    calendar_days: Annotated[str | None, flag("Filters", "LEAST:MOST", "Calendar days left.")] = None
    moneyness: Annotated[str | None, flag("Filters", "LEAST:MOST", "Strike over spot, such as 0.9:1.05.")] = (
        None
    )
    min_price: Annotated[float | None, flag("Filters", None, "The lowest market price.")] = None
    zero_bids: Annotated[bool, flag("Filters", None, "Keep quotes with a bid of zero.", "--zero-bids")] = (
        False
    )

    def keywords(self) -> dict[str, Any]:
        given = stated(**asdict(self))
        for name in given.keys() & {"days", "calendar_days", "moneyness"}:
            ends, spelt = re.split("[:,]", given[name]), "--" + name.replace("_", "-")
            if len(ends) != 2:
                raise InputError(
                    f"{spelt} takes LEAST:MOST, either of which may be empty, got {given[name]!r}"
                )
            given[name] = tuple(number(spelt, end) if end.strip() else None for end in ends)
        return given


@dataclass(frozen=True)
class Simulation:
    paths: Annotated[int | None, flag("Simulation", None, "For each model and date; by default 32,768.")] = (
        None
    )
    seed: Annotated[int | None, flag("Simulation", None, "The same seed gives the same prices.")] = None
    sobol: Annotated[bool | None, flag("Simulation", None, "Scrambled Sobol points.")] = None
    ems: Annotated[bool | None, flag("Simulation", None, "Empirical martingale simulation.")] = None
    control: Annotated[bool | None, flag("Simulation", None, "The Black-Scholes control variate.")] = None

    def method(self, preset: str | None) -> Any:
        from pymodels.study.settings import PRESETS, SIMULATION

        given = stated(**asdict(self))
        return replace(PRESETS.get(preset or "", {}).get("method", SIMULATION), **given) if given else None


def backtest(
    history: Annotated[
        Path, typer.Argument(help="Daily closes, with realized variance if a model needs it.")
    ],
    quotes: Annotated[Path, typer.Argument(help="Option quotes of many dates.")],
    filters: Filters,
    simulation: Simulation,
    history_file: HistoryFile,
    quotes_file: QuotesFile,
    schedule: ScheduleFlags,
    out: Output,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="MODEL")] = None,
    models: Annotated[
        list[str] | None,
        flag(
            "Study",
            "MODEL,...",
            "Such as gjr, 'gjr(shocks=t)', black-scholes, 'black-scholes(250)', sticky-strike, smile, "
            "anchored, recommended or 'calibrated(gjr, shrinkage=1)'.",
        ),
    ] = None,
    preset: Annotated[str | None, flag("Study", "NAME", "ubukata-watanabe or wig20.")] = None,
    mean: Annotated[str | None, flag("Study", "NAME", "The mean of models that name none.")] = None,
    shocks: Annotated[str | None, flag("Study", "NAME", "Their shock law.")] = None,
    window: Annotated[int | None, flag("Study", None, "Returns in each fit; by default 1,000.")] = None,
    refit: Annotated[int, flag("Study", None, "Trading days between fits.")] = 1,
    warm_start: Annotated[bool, flag("Study", None, "Start a fit from the one before.")] = True,
    scale_rv: Annotated[bool, flag("Study", None, "The Hansen-Lunde scale on realized variance.")] = True,
    intraday: Annotated[
        bool, flag("Study", None, "Use each quote's own spot, not its date's close or RV.", "--intraday")
    ] = False,
    rate: Annotated[float | None, flag("Market", None, "Annual decimal, where the quotes have none.")] = None,
    dividend: Annotated[float | None, flag("Market", None, "The dividend yield, likewise.")] = None,
    forwards: Annotated[str, flag("Market", "auto|parity|carry", "Where forwards come from.")] = "auto",
    calendar: Calendar = None,
    store: Annotated[Path | None, flag("Running", "FOLDER", "Keep finished dates here, to resume.")] = None,
    workers: Annotated[int | None, flag("Running", None, "Local cores; by default all.")] = None,
    scheduler: Annotated[str | None, flag("Running", "ADDRESS", "A Dask scheduler to run on.")] = None,
    progress: Annotated[bool | None, flag("Running", None, "The bar; by default on a terminal.")] = None,
    denominator: Annotated[str, flag("Output", "market|model", "Of the percentage losses.")] = "market",
    ratios: Annotated[
        bool, flag("Output", None, "Also print market over model price by bucket.", "--ratios")
    ] = False,
    tests: Annotated[bool, flag("Output", None, "Also print Diebold-Mariano tests.", "--tests")] = False,
    hedge: Annotated[bool, flag("Output", None, "Also hedge each quote for a day.", "--hedge")] = False,
    report: Annotated[Path | None, flag("Output", "FILE", "Write the report to an .html file.")] = None,
) -> None:
    """Refit models on a rolling window, price every quote, and compare with the market."""
    from pymodels.arguments import choice
    from pymodels.plots.figure import new_figure
    from pymodels.study.result import tables_of

    if more and not models:
        raise InputError(f"give one history and one file of quotes; {more[0]!r} is one argument too many")
    choice("--denominator", denominator, ("market", "model"))
    check_target("--report", report, (".html", ".htm"))
    out.check_apart(history, quotes, *schedule.files)
    if report is not None:
        new_figure()  # Fails now if Matplotlib is missing.
    # A comma within brackets belongs to one model.
    names = [name for text in (*(models or ()), *(more or ())) for name in re.split(r",(?![^(]*\))", text)]
    settings = filters.keywords() | stated(models=[name for name in names if name.strip()] or None)
    settings |= stated(
        preset=preset, mean=mean, shocks=shocks, window=window, method=simulation.method(preset)
    )
    settings |= stated(refit=refit, warm_start=warm_start, intraday=intraday, rate=rate, dividend=dividend)
    settings |= stated(forwards=forwards, calendar=calendar, store=store, workers=workers, progress=progress)
    settings |= {"dividends": schedule.paid(), "events": schedule.news.get()}
    data = history_file.read(history), with_exercise(quotes_file.read(quotes))
    with _client(scheduler) as client:
        study = pm.backtest(*data, executor=client, hedge=hedge, scale_rv=scale_rv, **settings)

    parts = [str(study.summary(denominator))]
    if ratios or preset == "wig20":
        buckets = table(study.ratios().reset_index(), dict.fromkeys(study.models, ".3f"))
        parts.append(
            f"Median of market over model price, by S / (K exp(-rT)) and trading days left\n{buckets}"
        )
    if hedge and len(study.hedges):
        gains = table(study.hedging(), {"gain": ".3f", "rmse": ".4g"})
        parts.append(
            f"One-day hedges; gain is the share of the Black-Scholes delta's squared error removed\n{gains}"
        )
    if tests:
        formats = {"difference": ".4g", "statistic": ".2f", "p_value": ".3f"}
        pairs = table(study.diebold_mariano().reset_index(), formats)
        parts.append(f"Diebold-Mariano tests on daily squared errors; negative favours the first\n{pairs}")
    try:
        out.emit("\n\n".join(parts), tables_of(study, denominator), study.prices)
    finally:
        if report is not None:
            study.save(report, denominator=denominator)
    if study.prices[list(study.models)].isna().all(axis=None):
        raise PymodelsError("no model priced any quote; the reasons are above")


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise PymodelsError("--scheduler needs Dask; install the extra `dask`") from None
    # Given no address, Dask would start a cluster of its own or take one from its configuration.
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    connect: Any = Client
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}); start one, or leave out --scheduler"
        ) from None
    with client:
        yield client
