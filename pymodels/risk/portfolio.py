"""`pm.portfolio_risk`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, FrozenDict, Ints, Text, number, probability, whole
from pymodels.data.clock import check_days
from pymodels.errors import InputError, NumericalError
from pymodels.pricing.market import Market
from pymodels.pricing.methods.base import Method
from pymodels.pricing.subject import subject_of
from pymodels.records import Recorded
from pymodels.risk.book import book_of
from pymodels.risk.holdings import Positions, Scenarios, Stock, option_holdings
from pymodels.runtime.simulate import Draws

#: Scenarios beyond the value at risk, below which its error cannot be told.
_FEWEST_IN_TAIL = 20


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioRisk(Recorded):
    """The result of `pm.portfolio_risk`, in the units of the prices. Losses are positive.

    Attributes:
        value_at_risk: The loss that is exceeded with probability 1 - `level`.
        shortfall: The mean loss beyond it.
        stderr: The sampling error of each of those two, by name.
        value: That of the book today.
        days: The horizon in trading days.
        level: The confidence.
        notes: What qualifies the result, such as an approximation.

    Examples:
        >>> import pymodels as pm
        >>> process, put = pm.constant_volatility(0.2), pm.Option("put", 100, years=1)
        >>> risk = pm.portfolio_risk(process, put, pm.Market(100), quantity=10, stock=10)
        >>> risk.positions["shortfall"].round(-1).tolist()
        [-60.0, 100.0]
    """

    value_at_risk: float
    shortfall: float
    stderr: Mapping[str, float]
    value: float
    days: int
    level: float
    notes: tuple[str, ...]
    _positions: pd.DataFrame

    @property
    def positions(self) -> pd.DataFrame:
        """A row a position: its `value`, and its parts of `value_at_risk` and `shortfall`, which add up."""
        return self._positions.copy()

    def summary(self) -> str:
        """The two measures with their errors, and each position's part."""
        lines = [
            f"{name.replace('_', ' ')} {getattr(self, name):.6g} +- {error:.2g}"
            for name, error in self.stderr.items()
        ]
        heading = f"{self.days}-day losses at {100 * self.level:g}%, of a book worth {self.value:.6g}"
        table = self._positions.to_string(max_rows=30, na_rep="-", float_format="{:.6g}".format)
        return Text("\n".join([heading, *lines, "", table, *self.notes]))

    def __repr__(self) -> str:
        return self.summary()


def portfolio_risk(
    process: Any,
    option: Any,
    market: Market | None = None,
    quantity: Any = None,
    *,
    stock: float = 0.0,
    days: int = 10,
    level: float = 0.99,
    scenarios: int = 100_000,
    seed: int = 0,
    method: Method | None = None,
) -> PortfolioRisk:
    """The value at risk and the expected shortfall of options and stock on one underlying.

    The market moves under P for `days` days. Each option is then revalued under Q at that scenario's spot and
    state, and one that expires on the way pays its payoff. Interest on the positions is left out.

    Args:
        process: A process, a fit, a calibration or an anchored surface.
        option: A `pm.Option` or `pm.Digital`, or a table with a row a position and the columns `type`
            ("call", "put" or "stock"), `quantity`, `strike`, `expiry` or `days`, and optionally `exercise`.
        market: Today's; by default that of a calibration or a surface.
        quantity: Of each option, in units of the underlying; negative where it is sold.
        stock: Further shares held.
        days: The horizon in trading days, up to the same time of day.
        level: The confidence, such as 0.99.
        scenarios: How many paths to simulate.
        seed: The same seed gives the same result.
        method: How to price; by default as `pm.price` does.

    Returns:
        A `pm.PortfolioRisk`, whose losses are positive.

    Examples:
        >>> import pymodels as pm
        >>> puts = pm.Option("put", [100, 90], days=63)
        >>> risk = pm.portfolio_risk(pm.constant_volatility(0.2), puts, pm.Market(100), quantity=[-10, 5])
        >>> round(risk.value_at_risk), round(risk.shortfall)
        (46, 54)
    """
    days, level = whole("days", days), float(probability("level", number("level", level)))
    if level < 0.5:
        raise InputError(f"level is the confidence, as in 0.99; for the worst {level:g} give {1 - level:g}")
    count = whole("scenarios", scenarios, least=math.ceil(round(_FEWEST_IN_TAIL / (1 - level), 6)))
    check_days(days)
    subject = subject_of(process)
    book = book_of(option, quantity, stock, subject.market(market))
    batches = [(rows, subject.batch(contract, market)) for rows, contract in book.groups]
    draws = Draws(count, whole("seed", seed, least=0, most=2**64 - 1))
    drawn = Scenarios.of(subject, subject.market(market), [batch for _, batch in batches], days, draws)
    holdings: list[tuple[Ints, Positions]] = [(np.flatnonzero(book.is_stock), Stock(drawn))]
    for rows, batch in batches:
        holdings += [(rows[at], holding) for at, holding in option_holdings(drawn, batch, method)]
    held, today = book.quantity, np.zeros(len(book.quantity))
    for rows, holding in holdings:
        today[rows] = holding.today
    losses = held @ today - sum(holding.total(held[rows]) for rows, holding in holdings)
    if not np.isfinite(losses).all():
        raise NumericalError("a scenario overflowed; check the quantities, or shorten the horizon")

    def parts(chosen: Ints) -> Floats:
        later = np.zeros(len(held))
        for rows, holding in holdings:
            later[rows] = holding.mean(chosen)
        return np.asarray(held * (today - later))

    worst, tail = np.argsort(-losses, kind="stable"), round(count * (1 - level))
    # The rank of the quantile is binomial, so this many ranks are one standard error.
    reach = math.ceil(math.sqrt(tail * level))
    at_risk, around = float(losses[worst[tail - 1 : tail + 1]].mean()), worst[tail - reach : tail + reach]
    stderr = {
        "value_at_risk": float(np.ptp(losses[around])) / 2,
        "shortfall": float(np.maximum(losses - at_risk, 0).std()) * math.sqrt(count) / tail,
    }
    near = parts(around)
    near += (at_risk - near.sum()) * np.abs(near) / (np.abs(near).sum() or 1.0)
    positions = book.positions.assign(value=held * today, value_at_risk=near, shortfall=parts(worst[:tail]))
    notes = tuple(
        dict.fromkeys(filter(None, [subject.path_note, *(x for _, one in holdings for x in one.notes)]))
    )
    shortfall, value = float(losses[worst[:tail]].mean()), float(held @ today)
    return PortfolioRisk(at_risk, shortfall, FrozenDict(stderr), value, days, level, notes, positions)
