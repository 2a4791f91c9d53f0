"""A calibration as one HTML page."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymodels.plots import calibration as plots
from pymodels.plots.page import page, picture, section, shade, table, texts
from pymodels.pricing.market import Market
from pymodels.quotes.soundness import out_of_the_money
from pymodels.quotes.term_structure import TermStructure

_RANKED = 10
#: A gap of this many spreads has the full colour.
_FULL_GAP = 6.0
#: For each column of a table of quotes, its heading and its format. "$" stands for that of a price.
_COLUMNS = {
    "expiry": ("Expiry", "%Y-%m-%d"),
    "type": ("Type", ""),
    "strike": ("Strike", ".8g"),
    "bid": ("Bid", "$"),
    "ask": ("Ask", "$"),
    "market": ("Market", "$"),
    "model": ("Model", "$"),
    "market_vol": ("Market vol", ".1%"),
    "model_vol": ("Model vol", ".1%"),
    "gap": ("Gap", "+.1f"),
    "delta": ("Delta", ".3f"),
    "gamma": ("Gamma", ".3g"),
    "vega": ("Vega", "$"),
    "theta": ("Theta", "$"),
}


class CalibrationReport(NamedTuple):
    headline: str
    remarks: Sequence[str]
    #: By name: the value at the start, the calibrated one, and whether it was free.
    parameters: Mapping[str, tuple[float, float, bool]]
    #: The rest is of the last date. These have the columns of `to_frame`, `years`, `bid_vol` and `ask_vol`.
    quotes: pd.DataFrame
    forwards: pd.DataFrame
    market: Market


def render(found: CalibrationReport) -> str:
    return page("Calibration", _sections(found))


def _sections(found: CalibrationReport) -> Iterator[str]:
    market = found.market
    quotes = found.quotes.assign(
        vega=found.quotes["vega"] / 100, theta=found.quotes["theta"] / market.days_per_year
    )
    liquid, money = out_of_the_money(quotes), f".{max(4 - int(np.log10(market.spot) + 0.5), 2)}f"
    yield f"<h1>Calibration</h1><p>{escape(found.headline)}</p>"
    yield "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in found.remarks) + "</ul>"
    yield section(
        "Smiles",
        f"Quotes of {market.date:%Y-%m-%d} out of the money, from bid to ask, and the model's line. Red is "
        "rich: the bid is above the model's value. Blue is cheap: the ask is below it.",
    )
    yield picture(plots.plot_expiries(liquid), "Implied volatilities of the market and the model")
    yield from _term_structure(liquid, market)
    yield section(
        "Rich and cheap",
        "The gap is the market's price less the model's, in bid-ask spreads. Greeks are the model's: vega "
        "for a point of today's volatility, and theta for a trading day. A gap may be the model's error.",
    )
    has_spreads = quotes["gap"].notna().any()
    every = quotes["gap"] if has_spreads else quotes["market_vol"] - quotes["model_vol"]
    # Far from the money a gap says more about the model's tails than about the quote.
    gaps = every.where(quotes["delta"].abs().between(0.05, 0.95)).to_numpy()
    for title, signed in (("Richest", gaps), ("Cheapest", -gaps)):
        order = np.argsort(-signed)[: min(_RANKED, np.sum(signed > 0.5 * has_spreads))]
        if len(order):
            yield f"<h3>{title}, with a delta from 5% to 95%</h3>{_quotes(quotes.iloc[order], money)}"
    yield f'<div class="row"><div>{_parameters(found)}</div><div>{_forwards(found, money)}</div></div>'
    yield section("All quotes", "")
    for expiry, rows in quotes.sort_values(["type", "strike"]).groupby("expiry"):
        yield f"<details><summary>{expiry:%Y-%m-%d}</summary>{_quotes(rows, money)}</details>"


def _term_structure(quotes: pd.DataFrame, market: Market) -> Iterator[str]:
    curves, years = [], quotes.groupby("expiry")["years"].first()
    for name in ("market_vol", "model_vol"):
        curve = TermStructure.of(quotes, quotes[name].to_numpy(), market)
        curves.append((pd.Series(curve.variances, curve.expiries) / years).dropna() ** 0.5)
    if len(curves[0]) > 1:
        ahead = (one for one in market.events if quotes["date"].max() < one.date <= quotes["expiry"].max())
        labels = {one.date: f"event, move {one.move:.1%}" for one in ahead}
        yield section("Term structure", "At the money.")
        yield picture(plots.plot_term_structure(curves[0], curves[1], labels), "Implied volatility by expiry")


def _quotes(rows: pd.DataFrame, money: str) -> str:
    hidden = (
        ("market",)
        if rows["gap"].notna().all()
        else ()
        if rows["gap"].notna().any()
        else ("bid", "ask", "gap")
    )
    names = [name for name in _COLUMNS if name not in hidden]

    def cell(name: str, value: Any) -> str:
        if pd.isna(value):
            return "<td></td>"
        style = shade(value / _FULL_GAP) if name == "gap" and abs(value) > 0.5 else ""
        return f"<td{style}>{format(value, _COLUMNS[name][1].replace('$', money))}</td>"

    cells = ("".join(map(cell, names, row)) for row in rows[names].itertuples(index=False))
    return table((_COLUMNS[name][0] for name in names), cells)


def _parameters(found: CalibrationReport) -> str:
    rows = (
        texts(name, f"{before:.5g}", f"{after:.5g}" if is_free else "held")
        for name, (before, after, is_free) in found.parameters.items()
    )
    return section("Parameters", "Daily and decimal.") + table(["", "Start", "Calibrated"], rows)


def _forwards(found: CalibrationReport, money: str) -> str:
    rows = (
        texts(f"{expiry:%Y-%m-%d}", format(forward, money), f"{borrow:.2%}")
        for expiry, forward, borrow in found.forwards[["expiry", "forward", "borrow"]].itertuples(index=False)
    )
    return section("Forwards", "With the annual yield that each implies.") + table(
        ["Expiry", "Forward", "Yield"], rows
    )
