"""A picture of a fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymodels.arguments import Floats
from pymodels.data.clock import Clock
from pymodels.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_fit(
    title: str,
    log_returns: Floats,
    variances: "pd.Series[float]",
    residuals: Floats,
    forecasts: Mapping[str, Floats | None],
    clock: Clock,
) -> "Figure":
    """`forecasts` are by measure, and None where the variance explodes."""
    figure, (returns, volatility, forecast, quantiles) = new_figure(2, 2, width=11, height=7)
    days = variances.index if isinstance(variances.index, pd.DatetimeIndex) else np.arange(len(variances))
    returns.plot(days, 100 * log_returns, color="0.6", linewidth=0.5)
    for side in (-2, 2):
        returns.plot(days, 100 * side * np.sqrt(variances), color="C0", linewidth=0.7)
    returns.set_title("Daily return and two standard deviations (%)")
    volatility.plot(days, 100 * clock.annual_volatility(variances), linewidth=0.8)
    volatility.set(title="Volatility (% a year)", ylim=0)
    for panel in (returns, volatility):
        panel.tick_params(axis="x", labelrotation=30)

    for (measure, expected), style in zip(forecasts.items(), ("-", "--"), strict=True):
        if expected is None:
            forecast.plot([], [], style, label=f"explodes under {measure}")
        else:
            ahead = np.arange(1, len(expected) + 1)
            forecast.plot(ahead, 100 * clock.annual_volatility(expected), style, label=f"under {measure}")
    forecast.set(title="Root of the expected variance (% a year)", xlabel="Days ahead")
    forecast.legend(frameon=False)

    normal = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    quantiles.plot(normal, np.sort(residuals), ".", markersize=3)
    quantiles.axline((0, 0), slope=1, color="black", linewidth=0.8)
    quantiles.set(title="Residuals against the normal", xlabel="Normal quantile")
    figure.suptitle(title)
    return figure
