"""`pm.portfolio_risk`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, FrozenDict, Ints, Text, number, probability, whole
from pymodels.errors import InputError, NumericalError
from pymodels.model import dynamics_of
from pymodels.pricing.batch import Batch, resolve
from pymodels.pricing.contracts import Digital
from pymodels.pricing.dispatch import choose
from pymodels.pricing.market import Market
from pymodels.pricing.methods.base import Method
from pymodels.pricing.physical import PhysicalPaths
from pymodels.pricing.valuation_date import market_for
from pymodels.records import Recorded
from pymodels.risk.book import book_of
from pymodels.risk.revaluation import Table
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws
from pymodels.runtime.transform import has_transform

#: Scenarios beyond the value at risk, below which its error cannot be told.
_FEWEST_IN_TAIL = 20
_PROJECTED = (
    "An approximation: {name} has more state than the next day's variance, so options are revalued in the "
    "average state at each variance. That leaves out a little of their volatility risk."
)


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
    market: Market,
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
        process: A process, a fit or a calibration.
        option: A `pm.Option` or `pm.Digital`, or a table with a row a position and the columns `type`
            ("call", "put" or "stock"), `quantity`, `strike`, `expiry` or `days`, and optionally `exercise`.
        market: Today's.
        quantity: Of each option, in units of the underlying; negative where it is sold.
        stock: Further shares held.
        days: The horizon in trading days.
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
    if not isinstance(market, Market):
        raise InputError(f"expected a pm.Market, got {type(market).__name__}")
    dynamics = dynamics_of(process)
    market = market_for(dynamics, market)
    book = book_of(option, quantity, stock, market)
    draws = Draws(count, whole("seed", seed, least=0, most=2**64 - 1))
    paths = PhysicalPaths.draw(dynamics, market, days, draws)

    holdings: list[tuple[Ints, _Holding]] = [(np.flatnonzero(book.is_stock), _Stock(paths, market.spot))]
    for rows, contract in book.groups:
        batch = _with_fractions(resolve(contract, market))
        lasts = batch.days > days + (1e-9 if batch.is_dated else 0.5)
        for kind, members in ((_Revalued, lasts), (_Expiring, ~lasts)):
            if members.any():
                holdings.append((rows[members], kind(dynamics, paths, batch[members], method)))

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
    notes = tuple(dict.fromkeys(note for _, holding in holdings for note in holding.notes))
    shortfall, value = float(losses[worst[:tail]].mean()), float(held @ today)
    return PortfolioRisk(at_risk, shortfall, FrozenDict(stderr), value, days, level, notes, positions)


def _with_fractions(batch: Batch) -> Batch:
    """With each cash dividend as its share of today's price, so that one table serves every spot."""
    if not batch.has_cash:
        return batch
    dividends = [
        replace(one, cash=None, fraction=one.cash / batch.market.spot) if one.cash else one
        for one in batch.market.dividends
    ]
    return replace(batch, market=replace(batch.market, dividends=dividends)).net_of_dividends()


class _Holding:
    """Positions that are valued alike."""

    #: The value of one unit of each.
    today: Any
    notes: tuple[str, ...] = ()

    def total(self, quantity: Floats) -> Floats:
        """Their value at the horizon, in each scenario."""
        raise NotImplementedError

    def mean(self, chosen: Ints) -> Any:
        """That of one unit of each, averaged over the chosen scenarios."""
        raise NotImplementedError


class _Stock(_Holding):
    def __init__(self, paths: PhysicalPaths, spot: float) -> None:
        self.today, self.later = spot, spot * np.exp(paths.log_prices[-1])

    def total(self, quantity: Floats) -> Floats:
        return np.asarray(quantity.sum() * self.later)

    def mean(self, chosen: Ints) -> Any:
        return self.later[chosen].mean()


class _Options(_Holding):
    def __init__(self, dynamics: Dynamics, paths: PhysicalPaths, batch: Batch, method: Method | None) -> None:
        self.paths, self.batch = paths, batch
        self.today = choose(dynamics, batch, method).value(dynamics, batch).value


class _Expiring(_Options):
    """Held to an expiry within the horizon."""

    def _payoff(self, k: int, chosen: Any) -> Floats:
        batch, step = self.batch, min(math.ceil(self.batch.days[k] - 1e-9), len(self.paths.log_prices))
        shocks = self.paths.log_prices[max(step - 1, 0), chosen] - step * self.paths.carry
        gain = batch.sign[k] * (
            batch.forward[k] * np.exp(shocks * math.sqrt(batch.days[k] / max(step, 1))) - batch.strike[k]
        )
        return np.asarray(1.0 * (gain > 0) if isinstance(batch.contract, Digital) else gain.clip(0))

    def total(self, quantity: Floats) -> Floats:
        return np.asarray(sum(held * self._payoff(k, np.s_[:]) for k, held in enumerate(quantity)))

    def mean(self, chosen: Ints) -> Any:
        return [self._payoff(k, chosen).mean() for k in range(len(self.batch))]


class _Revalued(_Options):
    def __init__(self, dynamics: Dynamics, paths: PhysicalPaths, batch: Batch, method: Method | None) -> None:
        super().__init__(dynamics, paths, batch, method)
        self.table = Table.of(paths, paths.aged(batch), method)
        is_projected = len(self.table.values) > 1 and not has_transform(dynamics)
        self.notes = self.table.notes + ((_PROJECTED.format(name=dynamics.name),) if is_projected else ())

    def total(self, quantity: Floats) -> Floats:
        return self.table.total(quantity)

    def mean(self, chosen: Ints) -> Any:
        return self.table.mean(chosen)
