"""A study as one HTML page that loads nothing and runs nothing."""

import math
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymodels.plots import study as plots
from pymodels.plots.page import page, picture, section, shade, table, texts
from pymodels.study.measures import loss_text

_MOST_EVENTS = 200
#: A ratio this far from 1 has the full colour.
_FULL_RATIO = 2.0
_HEADINGS = {
    "rmse": "RMSE",
    "mae": "MAE",
    "rmspe": "RMSPE",
    "mape": "MAPE",
    "bias": "Bias",
    "iv_rmse": "Volatility RMSE",
    "quotes": "Quotes",
}


class StudyReport(NamedTuple):
    headline: str
    remarks: list[str]
    #: The models that have prices, each with its place among all, which sets its colour.
    compared: Mapping[str, int]
    #: How many quotes they all priced, and those of a few dates.
    common: int
    smiles: list[pd.DataFrame]
    vols: pd.DataFrame
    daily_losses: pd.DataFrame
    #: As in the study's JSON.
    tables: Mapping[str, Any]


def render(study: StudyReport) -> str:
    return page("Option pricing study", _sections(study))


def _sections(study: StudyReport) -> Iterator[str]:
    yield f"<h1>Option pricing study</h1><p>{study.headline}</p>"
    yield section(
        "Losses",
        f"On the {study.common:,} quotes that every model priced, the best in bold. Errors are model "
        f"less market, and percentages divide by the {study.tables['denominator']} price.",
    )
    yield _losses(study.tables["losses"])
    yield "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in study.remarks) + "</ul>"
    if study.common:
        yield from _comparisons(study)
    yield section("Parameters", "Those that each date was priced with.")
    for place, (label, frame) in enumerate(study.tables["params"].items()):
        if not frame.empty:
            yield f"<h3>{escape(label)}</h3>{picture(plots.plot_params(frame, place), 'Parameters by date')}"
    for title, events in (("Failures", study.tables["failures"]), ("Notes", study.tables["notes"])):
        if len(events):
            yield section(
                title, f"The first {_MOST_EVENTS} of {len(events):,}." if len(events) > _MOST_EVENTS else ""
            )
            rows = events.head(_MOST_EVENTS).itertuples(index=False)
            yield table(["Date", "Model", "Message"], (texts(*row) for row in rows), "text")
    yield section("Settings", "")
    settings = dict(study.tables["settings"])
    yield table(["Model", ""], (texts(*pair) for pair in settings.pop("models").items()), "text")
    stated = (pair for pair in settings.items() if pair[1] not in (None, (None, None)))
    yield table(["Setting", ""], (texts(*pair) for pair in stated), "text")


def _comparisons(study: StudyReport) -> Iterator[str]:
    tests = study.tables["diebold_mariano"].dropna()
    if len(tests):
        yield section(
            "Diebold-Mariano tests",
            "The statistic on daily mean squared errors, with its p-value. Negative favours the row's model. "
            "Blue marks where it is better at the 5% level, and red where it is worse.",
        )
        yield _tests(tests, list(study.compared))
    if "hedging" in study.tables:
        yield section(
            "One-day hedges",
            "The gain over the Black-Scholes delta, which is the share of its squared error that a rule "
            "removes: overall, and by strike over spot. Blue is better, and red worse.",
        )
        yield _gains(study.tables["hedging"], study.tables["hedging_by_moneyness"])
    yield section("Smiles", "Where a strike has a call and a put, the one out of the money is shown.")
    yield picture(
        plots.plot_smiles(study.smiles, study.vols, study.compared),
        "Implied volatilities of the market and the models",
    )
    yield section("Errors over time", "Each date's losses.")
    yield picture(plots.plot_errors(study.daily_losses, study.compared), "Losses by date")
    yield section(
        "Market over model price",
        "Medians by moneyness S / (K exp(-rT)), down, and trading days left, across. Red marks where the "
        "model is too cheap, and blue where it is too dear.",
    )
    ratios = study.tables["ratios"]
    is_small = ratios.index.get_level_values("days").nunique() <= 4 and len(ratios.index.unique("type")) == 1
    yield f'<div class="{"row" if is_small else ""}">'
    for label in ("count", *study.compared):
        maps = [_heat_map(str(side), part[label], label) for side, part in ratios.groupby("type")]
        title = "Number of quotes" if label == "count" else escape(label)
        yield f'<div><h3>{title}</h3><div class="row">{"".join(maps)}</div></div>'
    yield "</div>"


def _losses(losses: pd.DataFrame) -> str:
    best, rows = losses.drop(columns="quotes").abs().min(), []
    for label, row in losses.sort_values("rmse").astype(object).iterrows():
        cells = [
            f'<td class="{"best" if abs(value) == best.get(name) else ""}">{loss_text(str(name), value)}</td>'
            for name, value in row.items()
        ]
        rows.append(texts(label) + "".join(cells))
    return table(["Model", *(_HEADINGS[name] for name in losses.columns)], rows)


def _gains(overall: pd.DataFrame, by_moneyness: pd.DataFrame) -> str:
    gains = pd.concat([overall["gain"].rename("All"), by_moneyness["gain"].unstack()], axis=1)
    rows = (
        texts(label) + "".join(f"<td{shade(-2 * gain)}>{gain:.2f}</td>" for gain in row)
        for label, row in gains.iterrows()
    )
    return table(["Rule", *gains.columns], rows)


def _tests(tests: pd.DataFrame, labels: list[str]) -> str:
    cells = {}
    for (first, second), statistic, p in zip(tests.index, tests["statistic"], tests["p_value"], strict=True):
        for pair, signed in (((first, second), statistic), ((second, first), -statistic)):
            cells[pair] = f"<td{shade(0.4 * np.sign(signed)) if p < 0.05 else ''}>{signed:.2f} ({p:.2f})</td>"
    # Numbers for headings keep the table narrow, however long the labels.
    rows = (
        texts(f"{k}. {row}") + "".join(cells.get((row, other), "<td></td>") for other in labels)
        for k, row in enumerate(labels, 1)
    )
    return table(["", *range(1, len(labels) + 1)], rows, "heat")


def _heat_map(side: str, values: "pd.Series[Any]", label: str) -> str:
    grid = values.droplevel("type").unstack("days").sort_index().sort_index(axis=1)

    def cell(value: float) -> str:
        if math.isnan(value):
            return "<td></td>"
        if label == "count":
            return f"<td>{value:,.0f}</td>"
        text = f"{value:.2f}" if value < 10 else f"{value:.0f}" if value < 1000 else "&gt;999"
        return f"<td{shade(math.log(max(value, 1e-9), _FULL_RATIO))}>{text}</td>"

    rows = (texts(name) + "".join(map(cell, row)) for name, row in grid.iterrows())
    return table([f"{side.title()}s", *grid.columns], rows, "heat")
