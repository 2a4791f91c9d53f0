"""The pictures of a study's report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymodels.figures import new_figure
from pymodels.study.contenders import out_of_the_money

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pymodels.study.result import Study

_WIDTH = 11
_COLUMNS = 4
#: Up to this many dates, each gets a marker.
_FEW_DATES = 30
#: An expiry with fewer quotes is shown only for want of a better.
_FEWEST_QUOTES = 8


def _literal(text: str) -> str:
    """Matplotlib would set what lies between dollar signs as a formula."""
    return "".join(filter(str.isprintable, text[:60])).replace("$", r"\$")


def _style(study: "Study", label: str) -> dict[str, Any]:
    position = study.models.index(label)
    return {"color": f"C{position % 10}", "linestyle": ("-", "--", ":")[position // 10 % 3], "linewidth": 1.3}


def _legend(figure: "Figure", handles: Sequence[Any], labels: Sequence[str]) -> None:
    columns = max(min(len(labels), 100 // (max(map(len, labels)) + 4)), 1)
    figure.legend(
        handles, list(map(_literal, labels)), loc="outside lower center", ncols=columns, frameon=False
    )


def _date_axis(panel: Any, dates: pd.Index, ticks: int) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=2, maxticks=ticks)  # type: ignore[no-untyped-call]
    panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    margin = max((dates.max() - dates.min()) / 50, pd.Timedelta(days=2))
    panel.set_xlim(dates.min() - margin, dates.max() + margin)


def plot_smiles(study: "Study") -> "Figure":
    """The first, middle and last date: the expiry nearest a month, and below it the longest."""
    quotes, vols = study._quotes.reset_index(drop=True)[study._common], study._vols.reset_index(drop=True)
    dates = np.unique(quotes["date"])
    chosen = []
    for date in np.unique(dates[[0, len(dates) // 2, -1]]):
        rows = out_of_the_money(quotes[quotes["date"] == date]).sort_values("strike")
        sizes = rows.groupby("days").size()
        days = sizes.index[sizes >= min(_FEWEST_QUOTES, sizes.max())].to_numpy()
        near = days[np.argmin(np.abs(days - 21))]
        chosen.append([rows[rows["days"] == left] for left in dict.fromkeys([near, days.max()])])
    height = min(map(len, chosen))
    figure, panels = new_figure(height, len(chosen), width=_WIDTH, height=1 + 3 * height)
    for panel, rows in zip(panels, (one[k] for k in range(height) for one in chosen), strict=True):
        x, percent = rows["strike"] / rows["forward"], 100 * vols.loc[rows.index]
        handles = panel.plot(x, percent["market"], "o", color="black", markersize=3, zorder=3)
        for label in study._compared:
            handles += panel.plot(x, percent[label], marker="." * (len(x) < 3), **_style(study, label))
        title = f"{rows['date'].iloc[0]:%Y-%m-%d}, {rows['days'].iloc[0]} trading days left"
        panel.set_title(title, fontsize="medium")
        panel.set_xlabel("Strike / forward")
    for panel in panels[:: len(chosen)]:
        panel.set_ylabel("Implied volatility (%)")
    _legend(figure, handles, ["market", *study._compared])
    return figure


def plot_errors(study: "Study") -> "Figure":
    daily = study.losses(by="date")
    figure, panels = new_figure(3, 1, width=_WIDTH, height=8)
    shown = {
        "rmse": ("RMSE", 1),
        "bias": ("Model less market", 1),
        "iv_rmse": ("Volatility RMSE (points)", 100),
    }
    for panel, (loss, (title, scale)) in zip(panels, shown.items(), strict=True):
        table, handles = scale * daily[loss].unstack("model"), []
        for label in study._compared:
            marker = "." * (len(table) <= _FEW_DATES)
            handles += panel.plot(table.index, table[label], marker=marker, **_style(study, label))
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set_ylabel(title)
        _date_axis(panel, table.index, 10)
    _legend(figure, handles, study._compared)
    return figure


def plot_params(study: "Study", label: str) -> "Figure":
    table = study._params[label]
    if "variance_premium" in table and not table["variance_premium"].any():
        table = table.drop(columns="variance_premium")
    if "next_variance" in table:
        volatility = 100 * np.sqrt(252 * table["next_variance"])
        table = table.drop(columns="next_variance").assign(**{"next day's volatility (%)": volatility})
    rows = -(-len(table.columns) // _COLUMNS)
    figure, panels = new_figure(rows, _COLUMNS, width=_WIDTH, height=1.8 * rows)
    for panel, name in zip(panels, table.columns, strict=False):
        panel.plot(table.index, table[name], marker="." * (len(table) <= _FEW_DATES), **_style(study, label))
        panel.set_title(_literal(name), fontsize="medium", y=1.08)
        panel.tick_params(labelsize="small")
        panel.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 4))
        _date_axis(panel, table.index, 5)
    for panel in panels[len(table.columns) :]:
        panel.set_axis_off()
    return figure
