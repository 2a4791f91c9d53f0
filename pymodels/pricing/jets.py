"""Values with their first two derivatives in the spot, and with errors that survive differencing.

A *jet* is an array by case, order of derivative, row and contract. Row 0 is the estimate. The other
rows are deviations, such as those of independent groups of paths: in any linear combination of cases
the root of their sum of squares is the error.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymodels import paths
from pymodels.arguments import Floats
from pymodels.pricing.closed_form import ClosedForm, has_closed_form
from pymodels.pricing.estimates import Groups
from pymodels.pricing.method import Method
from pymodels.pricing.monte_carlo import BEST, MonteCarlo
from pymodels.pricing.terms import Terms, on_daily_clock, stacked
from pymodels.process import Process

#: Steps in the spot, in standard deviations of the log price. A simulation's is wide enough for a
#: tenth of the paths to take part in gamma, and five points keep its bias far below its noise.
_EXACT_STEP, _SIMULATED_STEP = 0.02, 0.15
_FIVE_POINTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


class Case(NamedTuple):
    """The first case is what was asked for. The others are slight changes to it, contract by contract."""

    process: Process
    terms: Terms


def error(rows: Floats) -> Floats:
    return np.asarray(np.sqrt((rows[..., 1:, :] ** 2).sum(axis=-2)))


def as_rows(groups: Groups) -> Floats:
    mean, shares = groups.mean, groups.sizes / groups.paths / (len(groups.sizes) - 1)
    return np.vstack([mean, (groups.values - mean) * np.sqrt(shares)[:, None]])


def independent_sum(first: Floats, second: Floats) -> Floats:
    means = first[..., :1, :] + second[..., :1, :]
    return np.concatenate([means, first[..., 1:, :], second[..., 1:, :]], axis=-2)


def derivatives(offsets: Floats, values: Floats, unit: Floats | float) -> Floats:
    """The value, slope and curvature at 0 of the polynomial through `values[k]` at `offsets[k] * unit`."""
    weights = np.linalg.inv(np.vander(offsets, increasing=True))[:3] * [[1], [1], [2]]
    # Not a matrix product, whose bits could depend on the BLAS threads.
    sums = [sum(weight * value for weight, value in zip(row, values, strict=True)) for row in weights]
    return np.array([total / unit**order for order, total in enumerate(sums)])


def deviation(process: Process, terms: Terms) -> Floats:
    """Roughly the standard deviation of the log price at each expiry, and at most 1."""
    if process._annual_volatility is not None:
        return np.minimum(process._annual_volatility * np.sqrt(terms.years), 1)
    days = int(terms.steps.max())
    draws = paths.Draws(256, threads=1)
    pilot = paths.simulation(process, "Q", days, terms.market._carry, draws, detailed=True)
    with paths.explaining(process, "Q"):
        variances = np.median(pilot.record([paths.channels(process).variance], range(1, days + 1)), axis=1)
    return np.minimum(np.sqrt(np.cumsum(variances)[terms.steps - 1]), 1)


def best_european(process: Process, simulation: Method = BEST) -> Method:
    return ClosedForm() if has_closed_form(process) else simulation


def european_jet(method: Method, cases: Sequence[Case], orders: int) -> Floats:
    """Of European calls and puts with the cases' forwards. Only the first case gets derivatives."""
    process, terms = cases[0]
    moved: list[Case] = []
    if orders > 1:
        step = deviation(process, terms) * (
            _SIMULATED_STEP if isinstance(method, MonteCarlo) else _EXACT_STEP
        )
        moved = [Case(process, replace(terms, forward=terms.forward * (1 + k * step))) for k in _FIVE_POINTS]
    values = _european_rows(method, [*cases, *moved])
    jet = np.zeros((len(cases), orders, *values.shape[1:]))
    jet[:, 0] = values[: len(cases)]
    if moved:
        jet[0, 1:] = derivatives(_FIVE_POINTS, values[len(cases) :], step * terms.market.spot)[1:]
    return jet


def _european_rows(method: Method, cases: Sequence[Case]) -> Floats:
    """By case, row and contract. Cases with one process and market share their paths."""
    count, found = len(cases[0].terms), []
    together: dict[tuple[int, int], list[int]] = {}
    for index, (process, terms) in enumerate(cases):
        together.setdefault((id(process), id(terms.market)), []).append(index)
    for members in together.values():
        process, terms = cases[members[0]].process, stacked([cases[k].terms for k in members]).as_european()
        places = (np.array(members)[:, None] * count + np.arange(count)).ravel()
        if isinstance(method, MonteCarlo):
            for positions, daily, group in on_daily_clock(process, terms):
                found.append((places[positions], as_rows(method._groups(daily, group))))
        else:
            found.append((places, method._value(process, terms).value[None]))
    values = np.zeros((max(len(rows) for _, rows in found), len(cases) * count))
    for places, rows in found:
        values[: len(rows), places] = rows
    return values.reshape(-1, len(cases), count).swapaxes(0, 1)
