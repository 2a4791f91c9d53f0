"""A picture of exercise boundaries."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymodels.data.clock import Clock
from pymodels.errors import LimitError
from pymodels.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_CURVES = 6


def plot_boundary(table: pd.DataFrame, spot: float, clock: Clock, premiums: np.ndarray) -> "Figure":
    contracts = list(table.groupby("option"))
    if len(contracts) > _MOST_PANELS:
        raise LimitError(
            f"there is room for {_MOST_PANELS} boundaries, not {len(contracts)}; price fewer options"
        )
    columns = min(len(contracts), 3 if len(contracts) != 4 else 2)
    rows = -(-len(contracts) // columns)
    figure, panels = new_figure(rows, columns, width=2 + 5 * columns, height=0.4 + 4 * rows)
    from matplotlib import colormaps

    for panel, (_, own) in zip(panels, contracts, strict=False):
        side, strike, days = own[["type", "strike", "days"]].iloc[0]
        later = own[own["day"] > 0]
        levels = np.unique(later["variance"])
        levels = levels[np.unique(np.linspace(0, len(levels) - 1, _MOST_CURVES).round().astype(int))]
        for variance, colour in zip(
            levels, colormaps["viridis"](np.linspace(0, 0.85, len(levels))), strict=True
        ):
            curve = (later if len(levels) > 1 else own).query(f"variance == {float(variance)!r}")
            is_sparse = curve["boundary"].count() < 30
            style = {"color": colour, "marker": "o" if is_sparse else "", "markersize": 4}
            volatility = clock.annual_volatility(variance)
            panel.plot(curve["day"], curve["boundary"], label=f"volatility {volatility:.0%}", **style)
            far = curve["far_boundary"].where(curve["far_boundary"].between(0, np.inf, "neither"))
            panel.plot(curve["day"], far, linestyle="--", **style)
        panel.axhline(strike, color="grey", linewidth=0.8, linestyle=":", label="strike")
        panel.plot(0, spot, "k>", label="spot")
        today = own[own["day"] == 0]["boundary"].dropna()
        if len(today):
            panel.plot(0, today.iloc[0], "x", color="crimson", label="today's boundary")
        premium = premiums[own.index[0]]
        title = f"{side.capitalize()} {strike:g}: {_rule(own)}\nearly-exercise premium {premium:.4g}"
        panel.set(
            title=title, xlabel="Trading days from today", ylabel="Price", xlim=(-0.03 * days, 1.03 * days)
        )
        panel.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for panel in panels[len(contracts) :]:
        panel.set_visible(False)
    return figure


def _rule(table: pd.DataFrame) -> str:
    early = table[table["day"] < table["days"]].dropna()
    if early.empty:
        return "never exercise early"
    if early["far_boundary"].between(0, np.inf, "neither").any():
        return "exercise between the lines"
    return f"exercise {'above' if early['type'].iloc[0] == 'call' else 'below'} the line"
