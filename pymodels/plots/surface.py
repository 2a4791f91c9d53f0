"""A picture of an anchored surface."""

from typing import TYPE_CHECKING

import pandas as pd

from pymodels.plots.figure import new_figure
from pymodels.plots.prices import colours_by_days, thinned_legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_surface(
    smiles: pd.DataFrame, quotes: pd.DataFrame, term: "pd.Series[float]", date: pd.Timestamp
) -> "Figure":
    """`Surface.to_frame`, `Surface.errors`, and the volatility at the money by trading day."""
    figure, (left, right) = new_figure(1, 2, width=11, height=4.5)
    colours = colours_by_days(smiles["days"])
    quotes = quotes[(quotes["type"] == "call") == (quotes["strike"] >= quotes["forward"])]
    right.plot(term.index, 100 * term, color="grey", linewidth=1)
    for days, rows in smiles.groupby("days"):
        own = quotes[quotes["expiry"] == rows["expiry"].iloc[0]]
        own = own[own["strike"].between(rows["strike"].min(), rows["strike"].max())]
        left.plot(own["strike"], 100 * own["market_vol"], ".", color=colours[days], markersize=3)
        left.plot(
            rows["strike"], 100 * rows["implied_vol"], color=colours[days], linewidth=1, label=f"{days} days"
        )
        right.plot(days, 100 * term[days], "o", color=colours[days])
    left.set(
        title=f"Surface of {date:%Y-%m-%d}, and quotes (dots) of {quotes['date'].max():%Y-%m-%d}",
        xlabel="Strike",
        ylabel="Implied volatility (%)",
    )
    right.set(title="At the money", xlabel="Trading days left")
    thinned_legend(left)
    return figure
