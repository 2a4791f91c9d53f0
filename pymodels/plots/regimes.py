"""A picture of the probability of each regime."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("0.88", "C3", "C1", "C4")


def plot_regimes(title: str, log_returns: Floats, chances: pd.DataFrame) -> "Figure":
    """`chances` has a row a day and a column a regime. Those past the third are shown as one."""
    figure, (returns, regimes) = new_figure(2, 1, width=11, height=6)
    days = chances.index if isinstance(chances.index, pd.DatetimeIndex) else np.arange(len(chances))
    returns.plot(days, 100 * log_returns, color="0.4", linewidth=0.5)
    returns.set_title("Daily return (%)")
    shown = {f"regime {number}": column.to_numpy() for number, column in chances.items()}
    if len(shown) > len(_COLOURS):
        shown = dict(list(shown.items())[:3]) | {"the others": chances.iloc[:, 3:].sum(axis=1).to_numpy()}
    # The calm regime goes on top, so that the others rise from the axis.
    labels, colours = list(shown)[::-1], _COLOURS[: len(shown)][::-1]
    regimes.stackplot(days, [shown[label] for label in labels], labels=labels, colors=colours, linewidth=0)
    regimes.sharex(returns)
    regimes.set(title="Probability of each regime", ylim=(0, 1), xlim=(days[0], days[-1]))
    figure.legend(loc="outside lower center", ncols=len(shown), frameon=False, reverse=True)
    figure.suptitle(title)
    return figure
