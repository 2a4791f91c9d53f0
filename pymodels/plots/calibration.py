"""The pictures of a calibration's report. Each takes one date's quotes out of the money."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymodels.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = {"rich": "#d64838", "cheap": "#3478c8", "fair": "#6b7686", "": "#6b7686"}
_MODEL = "#1c2430"
_MOST_EXPIRIES, _COLUMNS = 12, 4
#: Strikes further than this many standard deviations from the forward would squeeze the rest.
_REACH = 3.0


def plot_expiries(quotes: pd.DataFrame) -> "Figure":
    """A smile for each expiry, from the columns of `Calibration.to_frame`, `bid_vol` and `ask_vol`."""
    expiries = np.unique(quotes["expiry"])
    shown = expiries[np.unique(np.linspace(0, len(expiries) - 1, _MOST_EXPIRIES).round().astype(int))]
    lines = math.ceil(len(shown) / _COLUMNS)
    columns = math.ceil(len(shown) / lines)
    figure, panels = new_figure(lines, columns, width=11, height=0.4 + 2.4 * lines)
    for panel, expiry in zip(panels, shown, strict=False):
        rows = _near(quotes[quotes["expiry"] == expiry].sort_values("strike"))
        colours = rows["verdict"].map(COLOURS).tolist()
        panel.vlines(rows["strike"], 100 * rows["bid_vol"], 100 * rows["ask_vol"], colors=colours, alpha=0.5)
        panel.scatter(rows["strike"], 100 * rows["market_vol"], s=9, c=colours, zorder=3)
        panel.plot(rows["strike"], 100 * rows["model_vol"], color=_MODEL, linewidth=1.2)
        panel.set_title(f"{pd.Timestamp(expiry):%Y-%m-%d}, {rows['days'].iloc[0]} days", fontsize="medium")
    for panel in panels[len(shown) :]:
        panel.set_visible(False)
    figure.supxlabel("Strike", fontsize="medium")
    figure.supylabel("Implied volatility (%)", fontsize="medium")
    return figure


def _near(rows: pd.DataFrame) -> pd.DataFrame:
    is_out = (rows["type"] == "call") == (rows["strike"] >= rows["forward"])
    rows = rows[is_out] if rows.loc[is_out, "type"].nunique() == 2 else rows
    distance = np.abs(np.log(rows["strike"] / rows["forward"])).to_numpy()
    deviation = (rows["market_vol"] * np.sqrt(rows["years"])).iloc[np.argmin(distance)]
    near: pd.DataFrame = rows[distance <= max(_REACH * deviation, distance.min())]
    return near


def plot_term_structure(
    market: "pd.Series[Any]", model: "pd.Series[Any]", events: Mapping[Any, str]
) -> "Figure":
    """Volatilities at the money by expiry, and a label for the date of each event."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    figure, (panel,) = new_figure(width=11, height=2.8)
    panel.plot(market.index, 100 * market, "o", color=COLOURS["fair"], markersize=5, label="Market")
    panel.plot(model.index, 100 * model, color=_MODEL, linewidth=1.2, marker=".", label="Model")
    for date, label in events.items():
        panel.axvline(date, color=COLOURS["fair"], linestyle=":")
        panel.annotate(
            label, (date, 0.03), xycoords=("data", "axes fraction"), xytext=(4, 0), textcoords="offset points"
        )
    locator: Any = AutoDateLocator
    formatter: Any = ConciseDateFormatter
    panel.xaxis.set_major_formatter(formatter(locator(), show_offset=False))
    panel.set(xlabel="Expiry", ylabel="Implied volatility (%)")
    panel.legend(frameon=False)
    return figure
