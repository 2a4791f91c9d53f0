"""`pymodels price`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import pymodels as pm
from pymodels.cli.contracts import Chain
from pymodels.cli.market import MarketFlags
from pymodels.cli.methods import MethodChoice, describe_method
from pymodels.cli.options import Plot, flag
from pymodels.cli.output import Output, check_plot, check_target, save_plot, table
from pymodels.cli.source import Source, given_flags, refuse_unused
from pymodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_GREEKS = ("delta", "gamma", "vega", "theta", "rho")


def price(
    chain: Chain,
    source: Source,
    today: MarketFlags,
    methods: MethodChoice,
    out: Output,
    file: Annotated[Path | None, typer.Argument(help="Daily closes to fit the model to.")] = None,
    greeks: Annotated[
        bool, flag("Output", None, "Add delta, gamma, vega, theta and rho.", "--greeks")
    ] = False,
    boundary: Annotated[
        Path | None, flag("Output", "FILE", "Write the exercise boundary to a .csv file.")
    ] = None,
    plot_boundary: Annotated[Path | None, flag("Output", "FILE", "Draw the exercise boundary.")] = None,
    plot: Plot = None,
) -> None:
    """Price a chain of options under a fitted or a given model."""
    check_plot(plot)
    check_plot(plot_boundary, "--plot-boundary")
    check_target("--boundary", boundary, (".csv",))
    out.check_apart(file, source.load, *today.schedule.files, written=(boundary, plot, plot_boundary))
    if (boundary or plot_boundary) and chain.exercise == "european":
        raise InputError("a European option has no exercise boundary; add --exercise american")
    if greeks and chain.payoff != "vanilla":
        raise InputError("--greeks is for calls and puts; leave it out, or --payoff")
    subject = source.get(file, date=today.last_close, events=today.schedule.news.get(), **today.carry)
    market = today.get(subject)
    job = (subject.surface or subject.process, chain.get(market.spot), market)
    if subject.surface:
        refuse_unused(given_flags(methods), "on a surface")
    result = pm.price(*job, None if subject.surface else methods.get(subject.process, *job[1:]))

    frame, method, notes = result.to_frame(), describe_method(result.method), result.notes
    tables = [_prices(frame, 1.0 if chain.payoff == "digital" else market.spot)]
    if greeks:
        found = pm.greeks(*job, result.method)
        slopes = found.to_frame().drop(columns=["value", "value_stderr"])
        frame = frame.join(slopes.drop(columns=frame.columns, errors="ignore"))
        shown = slopes.drop(columns=[f"{name}_stderr" for name in _GREEKS])
        tables.append(table(shown, {"strike": ".8g"} | dict.fromkeys(_GREEKS, ".5g")))
        notes = tuple(dict.fromkeys(notes + found.notes))
    when = "" if market.date is None else f" on {market.date:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    heading = (
        f"{chain.exercise.capitalize()} {chain.payoff} options by {method['name']}".replace(" vanilla", "")
        + (f", {result.paths:,} paths" if result.paths else "")
        + f"\nspot {market.spot:.10g}{when}, rate {market.rate:.2%}, dividend yield {market.dividend:.2%}"
        + (f", discrete dividends {len(market.dividends)}" if market.dividends else "")
        + (f", events {len(market.events)}" if market.events else "")
    )
    document = {
        "model": subject.document(),
        "market": asdict(market),
        "exercise": chain.exercise,
        "payoff": chain.payoff,
        "method": method,
        "paths": result.paths,
        "prices": frame,
        "notes": notes,
    }
    out.emit("\n\n".join([subject.text(), heading, *tables, *notes]), document, frame)
    _write_files(result, boundary, plot_boundary, plot)


def _write_files(result: "pm.Price", boundary: Path | None, drawn: Path | None, plot: Path | None) -> None:
    from pymodels.data.export import to_csv_text, write_atomic

    if plot is not None:
        save_plot(result.plot(), plot)
    if boundary is not None:
        write_atomic(boundary, to_csv_text(result.boundary))
    if drawn is not None:
        save_plot(result.plot_boundary(), drawn)


def _prices(frame: "pd.DataFrame", size: float) -> str:
    """With decimals down to a millionth of `size`."""
    money = f".{max(6 - math.floor(math.log10(size)), 2)}f"
    shown = frame.drop(columns="implied_vol") if frame["implied_vol"].isna().all() else frame
    formats = dict.fromkeys(("value", "stderr", "european", "premium"), money)
    formats |= {"strike": ".8g", "barrier": ".8g", "implied_vol": ".2%"}
    return table(shown.rename(columns={"early_exercise_premium": "premium"}), formats)
