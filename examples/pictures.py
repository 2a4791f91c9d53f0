"""Draws the pictures of the README and of the page on risk, from simulated prices, into docs/pictures."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pymodels as pm

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
MARKET = pm.Market(100, rate=0.04)


def simulated_closes() -> pd.Series:
    """Fifteen years of a GJR with skewed, fat-tailed shocks, much like a stock index."""
    params = {"omega": 3e-6, "alpha": 0.02, "gamma": 0.1, "beta": 0.9, "lam": 0.03, "nu": 8, "skew": -0.1}
    truth = pm.get_model("gjr", shocks="skew-t").specify(params)
    days = pd.bdate_range("2010-01-04", periods=4001)
    return pd.Series(pm.simulate(truth, pm.Market(100), 4000, paths=1, measure="P", seed=1).prices[0], days)


def smiles(fit: pm.Fit) -> Figure:
    """The same model on a calm day and in a storm."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    strikes, horizons = np.linspace(85, 110, 51), [10, 21, 63, 252]
    puts = pm.Option("put", strikes, days=np.c_[horizons])
    for panel, volatility in zip(figure.subplots(1, 2, sharey=True), (0.12, 0.35), strict=True):
        vols = pm.price(fit.process.replace(variance=volatility**2 / 252), puts, MARKET).implied_vol
        panel.plot(strikes, 100 * vols.T, label=[f"{days} days" for days in horizons])
        panel.set(title=f"Today's volatility is {volatility:.0%}", xlabel="Strike")
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Implied volatility (%)")
    figure.axes[0].legend(frameon=False)
    return figure


def main(folder: Path = FOLDER) -> None:
    closes = simulated_closes()
    fit = pm.fit(pm.get_model("gjr", shocks="skew-t"), closes)
    rolled = pm.rolling_forecast(fit.model, closes, window=1000, refit=100, levels=[0.01, 0.05], workers=1)
    for name, figure in {"fit": fit.plot(), "smiles": smiles(fit), "breaches": rolled.plot()}.items():
        figure.savefig(folder / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
