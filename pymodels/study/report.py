"""A study as one HTML page that loads nothing and runs nothing."""

import base64
import io
import math
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pymodels.data.export import plain
from pymodels.plots import study as plots
from pymodels.study.measures import loss_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The warning filters and Matplotlib's settings belong to the whole process.
_DRAWING = threading.Lock()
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
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Option pricing study</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 1100px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { margin: 1.8em 0 0; border-bottom: 1px solid #d5dae1 }
h3 { margin: 1.2em 0 .2em; font-size: 1em } p { margin: .4em 0 .8em; color: #4d5868 }
img { width: 100% } .scroll { overflow-x: auto } .row { display: flex; flex-wrap: wrap; gap: 0 2.5em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: .8em }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #e8ebef; white-space: nowrap }
th:first-child, .text th, .text td { text-align: left } tbody th { font-weight: normal }
.text td { white-space: normal } .text th { vertical-align: top } .best { font-weight: bold }
.heat { font-size: 12px } .heat th, .heat td { padding: .15em .45em } summary { cursor: pointer }
</style></head><body>
"""


class Contents(NamedTuple):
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


def render(study: Contents) -> str:
    with _DRAWING, warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return _HEAD + "\n".join(_sections(study)) + "\n</body></html>\n"


def _sections(study: Contents) -> Iterator[str]:
    yield f"<h1>Option pricing study</h1><p>{study.headline}</p>"
    yield _section(
        "Losses",
        f"On the {study.common:,} quotes that every model priced, the best in bold. Errors are model "
        f"less market, and percentages divide by the {study.tables['denominator']} price.",
    )
    yield _losses(study.tables["losses"])
    yield "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in study.remarks) + "</ul>"
    if study.common:
        yield from _comparisons(study)
    yield _section("Parameters", "Those that each date was priced with.")
    for place, (label, table) in enumerate(study.tables["params"].items()):
        if not table.empty:
            yield f"<h3>{escape(label)}</h3>{_picture(plots.plot_params(table, place), 'Parameters by date')}"
    for title, events in (("Failures", study.tables["failures"]), ("Notes", study.tables["notes"])):
        if len(events):
            yield _section(
                title, f"The first {_MOST_EVENTS} of {len(events):,}." if len(events) > _MOST_EVENTS else ""
            )
            rows = events.head(_MOST_EVENTS).itertuples(index=False)
            yield _table(["Date", "Model", "Message"], (_texts(*row) for row in rows), "text")
    yield _section("Settings", "")
    settings = dict(study.tables["settings"])
    yield _table(["Model", ""], (_texts(*pair) for pair in settings.pop("models").items()), "text")
    stated = (pair for pair in settings.items() if pair[1] not in (None, (None, None)))
    yield _table(["Setting", ""], (_texts(*pair) for pair in stated), "text")


def _comparisons(study: Contents) -> Iterator[str]:
    tests = study.tables["diebold_mariano"].dropna()
    if len(tests):
        yield _section(
            "Diebold-Mariano tests",
            "The statistic on daily mean squared errors, with its p-value. Negative favours the row's model. "
            "Blue marks where it is better at the 5% level, and red where it is worse.",
        )
        yield _tests(tests, list(study.compared))
    yield _section("Smiles", "Where a strike has a call and a put, the one out of the money is shown.")
    yield _picture(
        plots.plot_smiles(study.smiles, study.vols, study.compared),
        "Implied volatilities of the market and the models",
    )
    yield _section("Errors over time", "Each date's losses.")
    yield _picture(plots.plot_errors(study.daily_losses, study.compared), "Losses by date")
    yield _section(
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


def _section(title: str, text: str) -> str:
    return f"<h2>{title}</h2><p>{text}</p>"


def _table(headers: Iterable[Any], rows: Iterable[str], kind: str = "") -> str:
    head = "".join(f"<th>{escape(str(header))}</th>" for header in headers)
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    return f'<div class="scroll"><table class="{kind}"><thead><tr>{head}</tr></thead>\n{body}</table></div>'


def _texts(first: Any, *rest: Any) -> str:
    return f"<th>{escape(_words(first))}</th>" + "".join(f"<td>{escape(_words(one))}</td>" for one in rest)


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={item}" for key, item in value.items() if item is not None)
    if isinstance(value, tuple):
        ends = zip(("from", "to"), value, strict=True)
        return " ".join(f"{word} {end:g}" for word, end in ends if end is not None)
    return str(plain(value))


def _losses(table: pd.DataFrame) -> str:
    best, rows = table.drop(columns="quotes").abs().min(), []
    for label, row in table.sort_values("rmse").astype(object).iterrows():
        cells = [
            f'<td class="{"best" if abs(value) == best.get(name) else ""}">{loss_text(str(name), value)}</td>'
            for name, value in row.items()
        ]
        rows.append(_texts(label) + "".join(cells))
    return _table(["Model", *(_HEADINGS[name] for name in table.columns)], rows)


def _shade(strength: float) -> str:
    """Red above zero and blue below, full at 1."""
    colour = "214,72,56" if strength > 0 else "52,120,200"
    return f' style="background:rgba({colour},{0.7 * min(abs(strength), 1):.2f})"'


def _tests(tests: pd.DataFrame, labels: list[str]) -> str:
    cells = {}
    for (first, second), statistic, p in zip(tests.index, tests["statistic"], tests["p_value"], strict=True):
        for pair, signed in (((first, second), statistic), ((second, first), -statistic)):
            cells[pair] = (
                f"<td{_shade(0.4 * np.sign(signed)) if p < 0.05 else ''}>{signed:.2f} ({p:.2f})</td>"
            )
    # Numbers for headings keep the table narrow, however long the labels.
    rows = (
        _texts(f"{k}. {row}") + "".join(cells.get((row, other), "<td></td>") for other in labels)
        for k, row in enumerate(labels, 1)
    )
    return _table(["", *range(1, len(labels) + 1)], rows, "heat")


def _heat_map(side: str, values: "pd.Series[Any]", label: str) -> str:
    grid = values.droplevel("type").unstack("days").sort_index().sort_index(axis=1)

    def cell(value: float) -> str:
        if math.isnan(value):
            return "<td></td>"
        if label == "count":
            return f"<td>{value:,.0f}</td>"
        text = f"{value:.2f}" if value < 10 else f"{value:.0f}" if value < 1000 else "&gt;999"
        return f"<td{_shade(math.log(max(value, 1e-9), _FULL_RATIO))}>{text}</td>"

    rows = (_texts(name) + "".join(map(cell, row)) for name, row in grid.iterrows())
    return _table([f"{side.title()}s", *grid.columns], rows, "heat")


def _picture(figure: "Figure", description: str) -> str:
    """As an image, in which even a faulty SVG could run nothing."""
    from matplotlib import rc_context

    content = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pymodels"}):
        figure.savefig(content, format="svg", metadata={"Date": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'
