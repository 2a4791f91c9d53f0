"""The pictures of a study's report."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymodels.data.clock import Clock
from pymodels.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 11
_COLUMNS = 4
#: Up to this many dates, each gets a marker.
_FEW_DATES = 30
#: An expiry with fewer quotes is shown only for want of a better.
_FEWEST_QUOTES = 8


def _literal(text: str) -> str:
    """Matplotlib would set what lies between dollar signs as a formula."""
    return "".join(filter(str.isprintable, text[:60])).replace("$", r"\$")


def _style(position: int, is_sparse: bool) -> dict[str, Any]:
    """For the model at that position."""
    return {
        "marker": "." if is_sparse else "",
        "color": f"C{position % 10}",
        "linestyle": ("-", "--", ":")[position // 10 % 3],
        "linewidth": 1.3,
    }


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


def plot_smiles(dates: Sequence[pd.DataFrame], vols: pd.DataFrame, models: Mapping[str, int]) -> "Figure":
    """For the quotes of each date: the expiry nearest a month, and below it the longest."""
    chosen = []
    for rows in (quotes.sort_values("strike") for quotes in dates):
        sizes = rows.groupby("days").size()
        days = sizes.index[sizes >= min(_FEWEST_QUOTES, sizes.max())].to_numpy()
        near = days[np.argmin(np.abs(days - 21))]
        chosen.append([rows[rows["days"] == left] for left in dict.fromkeys([near, days.max()])])
    height = min(map(len, chosen))
    figure, panels = new_figure(height, len(chosen), width=_WIDTH, height=1 + 3 * height)
    for panel, rows in zip(panels, (one[k] for k in range(height) for one in chosen), strict=True):
        x, percent = rows["strike"] / rows["forward"], 100 * vols.loc[rows.index]
        handles = panel.plot(x, percent["market"], "o", color="black", markersize=3, zorder=3)
        for label, position in models.items():
            handles += panel.plot(x, percent[label], **_style(position, len(x) < 3))
        title = f"{rows['date'].iloc[0]:%Y-%m-%d}, {rows['days'].iloc[0]} trading days left"
        panel.set_title(title, fontsize="medium")
        panel.set_xlabel("Strike / forward")
    for panel in panels[:: len(chosen)]:
        panel.set_ylabel("Implied volatility (%)")
    _legend(figure, handles, ["market", *models])
    return figure


def plot_errors(daily: pd.DataFrame, models: Mapping[str, int]) -> "Figure":
    figure, panels = new_figure(3, 1, width=_WIDTH, height=8)
    shown = {
        "rmse": ("RMSE", 1),
        "bias": ("Model less market", 1),
        "iv_rmse": ("Volatility RMSE (points)", 100),
    }
    for panel, (loss, (title, scale)) in zip(panels, shown.items(), strict=True):
        table, handles = scale * daily[loss].unstack("model"), []
        for label, position in models.items():
            handles += panel.plot(table.index, table[label], **_style(position, len(table) <= _FEW_DATES))
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set_ylabel(title)
        _date_axis(panel, table.index, 10)
    _legend(figure, handles, list(models))
    return figure


def plot_params(table: pd.DataFrame, position: int) -> "Figure":
    if "variance_premium" in table and not table["variance_premium"].any():
        table = table.drop(columns="variance_premium")
    if "next_variance" in table:
        volatility = 100 * Clock().annual_volatility(table["next_variance"])
        table = table.drop(columns="next_variance").assign(**{"next day's volatility (%)": volatility})
    rows = -(-len(table.columns) // _COLUMNS)
    figure, panels = new_figure(rows, _COLUMNS, width=_WIDTH, height=1.8 * rows)
    for panel, name in zip(panels, table.columns, strict=False):
        panel.plot(table.index, table[name], **_style(position, len(table) <= _FEW_DATES))
        panel.set_title(_literal(name), fontsize="medium", y=1.08)
        panel.tick_params(labelsize="small")
        panel.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 4))
        _date_axis(panel, table.index, 5)
    for panel in panels[len(table.columns) :]:
        panel.set_axis_off()
    return figure
