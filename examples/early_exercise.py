"""How trees converge with their steps, and where to exercise around a cash dividend.

    python examples/early_exercise.py [PICTURE.png]

The picture is the one in docs/american.md.
"""

import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pymodels as pm

FLAT = pm.constant_volatility(0.25)
DIVIDEND_DAY, DAYS = 190, 252


def draw_convergence(panel: Axes) -> None:
    put, market = pm.Option("put", 105, days=DAYS, exercise="american"), pm.Market(100, rate=0.05)
    steps = np.arange(10, 151)
    for kind in ("crr", "log-trinomial"):
        values = [pm.price(FLAT, put, market, pm.Tree(kind, count)).value for count in steps]
        panel.plot(steps, values, linewidth=1, label=f'pm.Tree("{kind}")')
    limit = pm.price(FLAT, put, market).value
    panel.axhline(limit, color="black", linewidth=1, label=f"pm.Lattice(): {limit:.4f}")
    panel.set(title="An American put struck at 105, by the steps of the tree", xlabel="Steps", ylabel="Value")
    panel.legend(frameon=False)


def draw_boundaries(panel: Axes) -> None:
    market = pm.Market(100, rate=0.07, dividends=[pm.Dividend(cash=2.5, days=DIVIDEND_DAY)])
    call, put = (
        pm.price(FLAT, pm.Option(side, 100, days=DAYS, exercise="american"), market).boundary
        for side in ("call", "put")
    )
    panel.fill_between(put["day"], 0, put["boundary"].fillna(0), alpha=0.35, label="exercise the put")
    chance = call[call["day"] < DAYS].dropna()
    panel.vlines(chance["day"], chance["boundary"], 1000, color="C1", linewidth=3, label="exercise the call")
    panel.axhline(100, color="grey", linestyle=":", linewidth=1, label="strike")
    title = f"Where to exercise, with a dividend of 2.50 on day {DIVIDEND_DAY}"
    panel.set(title=title, xlabel="Trading days from today", ylabel="Price", xlim=(0, DAYS), ylim=(55, 145))
    panel.legend(frameon=False, loc="upper left")


def main(path: str = "early_exercise.png") -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_convergence(left)
    draw_boundaries(right)
    figure.savefig(path, dpi=100)
    print(f"Saved {path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
