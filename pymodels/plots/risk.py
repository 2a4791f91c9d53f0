"""A picture of quantile forecasts and their breaches."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymodels.arguments import Flags
from pymodels.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_breaches(
    name: str, returns: "pd.Series[float]", quantiles: Mapping[float, tuple["pd.Series[float]", Flags]]
) -> "Figure":
    """For each level, `quantiles` has its forecasts and the days on which they were breached."""
    figure, (panel,) = new_figure(width=11, height=4.5)
    days = returns.index if isinstance(returns.index, pd.DatetimeIndex) else np.arange(len(returns))
    panel.plot(days, 100 * returns, color="0.7", linewidth=0.5)
    for k, level in enumerate(sorted(quantiles, key=lambda level: abs(level - 0.5))):
        forecasts, is_breach = quantiles[level]
        label = f"{100 * level:g}% quantile, breached on {is_breach.mean():.1%} of days"
        panel.plot(days, 100 * forecasts, color=f"C{k}", linewidth=0.8, label=label)
        panel.plot(days[is_breach], 100 * returns[is_breach], ".", color=f"C{k}", markersize=4 + 2 * k)
    panel.set(title=f"One-day forecasts of {name}", ylabel="Log return (%)")
    panel.legend(frameon=False, loc="upper left")
    return figure
