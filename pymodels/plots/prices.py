"""Pictures of a priced chain and of a calibration."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymodels.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 12


def colours_by_days(days: Any) -> dict[Any, Any]:
    from matplotlib import colormaps

    distinct = np.unique(days)
    return dict(zip(distinct, colormaps["viridis"](np.linspace(0, 0.85, len(distinct))), strict=True))


def thinned_legend(panel: Any) -> None:
    handles, labels = panel.get_legend_handles_labels()
    every = -(-len(labels) // _MOST_LABELS)
    panel.legend(handles[::every], labels[::every], fontsize="small", frameon=False)


def plot_chain(prices: pd.DataFrame) -> "Figure":
    frame = prices.sort_values("strike")
    has_smile, colours = bool(frame["implied_vol"].notna().any()), colours_by_days(frame["days"])
    figure, panels = new_figure(1, 1 + has_smile, width=5.5 * (1 + has_smile))
    for (days, side), rows in frame.groupby(["days", "type"]):
        style = {"color": colours[days], "marker": ".", "linestyle": "-" if side == "put" else "--"}
        panels[0].plot(rows["strike"], rows["value"], label=f"{side}, {days:g} days", **style)
        if has_smile:
            panels[1].plot(rows["strike"], 100 * rows["implied_vol"], **style)
    for panel, title in zip(panels, ("Value", "Implied volatility (%)"), strict=False):
        panel.set(title=title, xlabel="Strike")
    thinned_legend(panels[0])
    return figure


def plot_smiles(errors: pd.DataFrame) -> "Figure":
    """One date of `Calibration.errors`."""
    figure, (smiles, gaps) = new_figure(1, 2, width=11, height=4.5)
    colours = colours_by_days(errors["days"])
    for days, rows in errors.sort_values("strike").groupby("days"):
        x, market, model = rows["strike"] / rows["forward"], 100 * rows["market_vol"], 100 * rows["model_vol"]
        smiles.plot(x, market, ".", color=colours[days], markersize=4)
        smiles.plot(x, model, color=colours[days], linewidth=1.2, label=f"{days} days")
        gaps.plot(x, model - market, ".", color=colours[days], markersize=4)
    gaps.axhline(0, color="black", linewidth=0.8)
    smiles.set(
        title=f"Market (dots) and model, {errors['date'].iloc[0]:%Y-%m-%d}", ylabel="Implied volatility (%)"
    )
    gaps.set(title="Model less market", ylabel="Points of volatility")
    for panel in (smiles, gaps):
        panel.set_xlabel("Strike / forward")
    thinned_legend(smiles)
    return figure


def plot_greeks(greeks: pd.DataFrame, names: Sequence[str]) -> "Figure":
    figure, panels = new_figure(2, 3, width=12, height=6.5)
    colours = colours_by_days(greeks["days"])
    for (days, side), rows in greeks.sort_values("strike").groupby(["days", "type"]):
        style = {"color": colours[days], "marker": ".", "linestyle": "-" if side == "put" else "--"}
        for panel, name in zip(panels, names, strict=True):
            panel.plot(rows["strike"], rows[name], label=f"{side}, {days:g} days", **style)
            panel.set(title=name.capitalize(), xlabel="Strike")
    thinned_legend(panels[0])
    return figure
