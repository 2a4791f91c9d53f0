"""A picture of a fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymodels.errors import NumericalError
from pymodels.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pymodels.estimation.result import Fit

_FORECAST_DAYS = 126


def _annual_percent(variances: np.ndarray) -> np.ndarray:
    return np.asarray(100 * np.sqrt(252 * variances))


def plot_fit(fit: "Fit") -> "Figure":
    figure, (returns, volatility, forecast, quantiles) = new_figure(2, 2, width=11, height=7)
    sample, variances = fit._problem.sample, fit.variances.to_numpy()
    days = sample.index if isinstance(sample.index, pd.DatetimeIndex) else np.arange(len(sample))
    returns.plot(days, 100 * sample.returns, color="0.6", linewidth=0.5)
    for side in (-2, 2):
        returns.plot(days, 100 * side * np.sqrt(variances), color="C0", linewidth=0.7)
    returns.set_title("Daily return and two standard deviations (%)")
    volatility.plot(days, _annual_percent(variances), linewidth=0.8)
    volatility.set(title="Volatility (% a year)", ylim=0)
    for panel in (returns, volatility):
        panel.tick_params(axis="x", labelrotation=30)

    ahead = np.arange(1, _FORECAST_DAYS + 1)
    for measure, style in (("P", "-"), ("Q", "--")):
        try:
            expected = fit.process.forecast(_FORECAST_DAYS, measure)  # type: ignore[arg-type]
            forecast.plot(ahead, _annual_percent(expected), style, label=f"under {measure}")
        except NumericalError:
            forecast.plot([], [], style, label=f"explodes under {measure}")
    forecast.set(title="Root of the expected variance (% a year)", xlabel="Days ahead")
    forecast.legend(frameon=False)

    normal = ndtri((np.arange(len(sample)) + 0.5) / len(sample))
    quantiles.plot(normal, np.sort(fit.residuals), ".", markersize=3)
    quantiles.axline((0, 0), slope=1, color="black", linewidth=0.8)
    quantiles.set(title="Residuals against the normal", xlabel="Normal quantile")
    figure.suptitle(f"{fit.model.name}, {fit.nobs:,} days{', not converged' * (not fit.converged)}")
    return figure
