"""A book's risk as one HTML page that loads nothing and runs nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pymodels.plots.page import page, section, shade, table
from pymodels.pricing.sensitivities import Greeks
from pymodels.risk.portfolio import PortfolioRisk

#: Each Greek's heading, and what turns it into that unit.
_GREEKS = {
    "delta": ("Delta", 1),
    "gamma": ("Gamma", 1),
    "vega": ("Vega", 0.01),
    "theta": ("Theta", 1),
    "rho": ("Rho", 0.01),
}


def render(
    model: str, risks: Sequence[PortfolioRisk], found: Greeks, stress: pd.DataFrame, remarks: Sequence[str]
) -> str:
    """`risks` are of one book, at some horizons and levels."""
    return page("Risk of a book", _sections(model, risks, found, stress, remarks))


def _sections(
    model: str, risks: Sequence[PortfolioRisk], found: Greeks, stress: pd.DataFrame, remarks: Sequence[str]
) -> Iterator[str]:
    first = risks[0]
    yield f"<h1>Risk of a book worth {_amount(first.value)}</h1><p>{escape(model)}</p>"
    yield section("Value at risk", "Losses are positive. The errors are those of sampling.")
    yield table(["Horizon", "Confidence", "Value at risk", "Expected shortfall"], map(_measures, risks))
    yield "".join(f"<p>{escape(line)}</p>" for line in remarks)
    yield section(
        "Positions",
        "Quantities are in units of the underlying. Vega and rho are per point, and theta is per year. "
        "The last two columns are each position's part of the "
        f"{first.days}-day losses at {100 * first.level:g}%.",
    )
    rows = first.positions
    greeks = [getattr(found, name) * unit for name, (_, unit) in _GREEKS.items()]
    numbers = np.column_stack([rows["value"], *greeks, rows["value_at_risk"], rows["shortfall"]])
    lines = [
        _row(_name(one), f"{one['quantity']:,g}", *map(_amount, own))
        for (_, one), own in zip(rows.iterrows(), numbers, strict=True)
    ]
    lines.append(_row("Total", "", *map(_amount, numbers.sum(axis=0))).replace("<td", '<td class="best"'))
    yield table(
        [
            "Position",
            "Quantity",
            "Value",
            *(heading for heading, _ in _GREEKS.values()),
            "Value at risk",
            "Shortfall",
        ],
        lines,
    )
    yield section(
        "Stress", "The gain if the spot and every implied volatility moved at once. Losses are red."
    )
    largest = np.abs(stress.to_numpy()).max() or 1.0
    lines = [
        f"<th>{move:+.1%}</th>"
        + "".join(f"<td{shade(-gain / largest)}>{_amount(gain)}</td>" for gain in gains)
        for move, gains in zip(stress.index, stress.to_numpy(), strict=True)
    ]
    yield table(["Spot", *(f"{100 * shift:+g} points" for shift in stress.columns.to_numpy(float))], lines)


def _measures(risk: PortfolioRisk) -> str:
    cells = [f"{_amount(getattr(risk, name))} ± {_amount(error)}" for name, error in risk.stderr.items()]
    return _row(f"{risk.days} day{'s' * (risk.days > 1)}", f"{100 * risk.level:g}%", *cells)


def _row(heading: str, *cells: str) -> str:
    return f"<th>{escape(heading)}</th>" + "".join(f"<td>{cell}</td>" for cell in cells)


def _name(position: pd.Series[Any]) -> str:
    if position["type"] == "stock":
        return "Stock"
    time = next(name for name in ("expiry", "days", "years") if pd.notna(position.get(name)))
    when = str(position[time]).removesuffix(" 00:00:00") if time == "expiry" else f"{position[time]:g} {time}"
    return f"{position['exercise'].capitalize()} {position['type']} at {position['strike']:g}, {when}"


def _amount(value: float) -> str:
    return f"{value + 0.0:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"
