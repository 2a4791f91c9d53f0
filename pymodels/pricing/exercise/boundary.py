"""The exercise boundary as a table and as a picture."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymodels.errors import InputError, LimitError
from pymodels.figures import new_figure
from pymodels.pricing.exercise.base import EarlyExercise, unexpired
from pymodels.pricing.terms import Terms
from pymodels.process import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 5_000_000
_MOST_PANELS = 12
_MOST_CURVES = 6


def boundary_table(method: EarlyExercise, process: Process, terms: Terms) -> pd.DataFrame:
    """Indexed by the position of the contract, as in `Price.to_frame`."""
    live, remaining = unexpired(process, terms)
    if not len(live):
        raise InputError("the option has expired, so it has no exercise boundary; see exercise_now")
    tables, count = [], 0
    for k, (life, clock, variances, regions) in method._frontiers(process, remaining):
        is_call, strike = remaining.sign[k] > 0, remaining.strike[k]
        steps, levels = np.nonzero((life.allowed(clock)[:, None] > 0) & ~np.isnan(variances))
        low, high = regions[steps, levels].T
        count += len(steps)
        if count > _MOST_ROWS:
            raise LimitError(
                f"the boundaries have more than {_MOST_ROWS:,} rows; price fewer options at once"
            )
        columns = {
            "type": "call" if is_call else "put",
            "strike": strike,
            "days": round(life.days) if clock.is_daily else life.days,
            "day": steps if clock.is_daily else clock.times[steps] * life.days,
            "variance": variances[steps, levels],
            "boundary": low if is_call else high,
            "far_boundary": high if is_call else low,
        }
        tables.append(pd.DataFrame(columns, index=pd.Index(np.full(len(steps), live[k]), name="option")))
    return pd.concat(tables).sort_index(kind="stable")


def plot_boundary(table: pd.DataFrame, terms: Terms, premiums: np.ndarray) -> "Figure":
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
            volatility = np.sqrt(variance * terms.market.days_per_year)
            panel.plot(curve["day"], curve["boundary"], label=f"volatility {volatility:.0%}", **style)
            far = curve["far_boundary"].where(curve["far_boundary"].between(0, np.inf, "neither"))
            panel.plot(curve["day"], far, linestyle="--", **style)
        panel.axhline(strike, color="grey", linewidth=0.8, linestyle=":", label="strike")
        panel.plot(0, terms.market.spot, "k>", label="spot")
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
