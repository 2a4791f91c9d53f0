"""`pm.portfolio_risk`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, FrozenDict, Ints, Text, number, numbers, probability, whole
from pymodels.data.clock import check_days
from pymodels.errors import InputError, NumericalError, keyword, muted
from pymodels.pricing.batch import unexpired
from pymodels.pricing.book import Book, book_of
from pymodels.pricing.contracts import shape_of
from pymodels.pricing.market import Market
from pymodels.pricing.methods.base import Method
from pymodels.pricing.subject import Subject, subject_of
from pymodels.records import Recorded
from pymodels.risk.holdings import Positions, Scenarios, Stock, option_holdings
from pymodels.risk.implied import as_vanilla, flat_value, largest_value, vols_of
from pymodels.risk.vol_noise import sizes_of
from pymodels.runtime.simulate import Draws

#: Scenarios beyond the value at risk, below which its error cannot be told.
_FEWEST_IN_TAIL = 20
#: Scenarios whose positions are valued one by one at a time.
_BLOCK = 1024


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
        vol_noise: The daily standard deviation of implied volatility's own move, by trading days to expiry;
            None if it moves only as the model says.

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
    vol_noise: dict[float, float] | None = None
    #: What `portfolio_risk` was given: the subject, the method, and the arguments of `book_of`.
    _given: tuple[Any, ...] = ()

    @property
    def positions(self) -> pd.DataFrame:
        """A row a position: its `value`, and its parts of `value_at_risk` and `shortfall`, which add up."""
        return self._positions.copy()

    def stress(
        self, spot: Any = (-0.1, -0.05, 0.0, 0.05, 0.1), vol: Any = (-0.05, 0.0, 0.05)
    ) -> pd.DataFrame:
        """The book's gain if the market moved at once, with the model's state and the time held.

        Args:
            spot: Relative moves of the price, such as -0.1 for a fall of 10%.
            vol: Shifts in every option's implied volatility, such as 0.05 for five points. None goes below 0.

        Returns:
            A row for each move and a column for each shift.

        Examples:
            >>> import pymodels as pm
            >>> process, put = pm.constant_volatility(0.2), pm.Option("put", 100, years=1)
            >>> risk = pm.portfolio_risk(process, put, pm.Market(100), quantity=10)
            >>> risk.stress(spot=[-0.1, 0], vol=[0, 0.05]).round(1).to_numpy().tolist()
            [[56.2, 73.1], [0.0, 19.8]]
        """
        if not self._given:
            raise InputError(
                "this result comes from an older release; compute it again with pm.portfolio_risk"
            )
        moves, shifts = numbers("spot", spot, above=-1).ravel(), numbers("vol", vol).ravel()
        if np.abs(shifts).max() > 2:
            raise InputError(f"vol is a decimal, as in 0.05 for five points of volatility, got {vol!r}")
        process, method, *arguments = self._given
        with muted():
            book = book_of(subject_of(process), *arguments)
        gains = [
            _worth(subject_of(process), book, move, shifts, method) - self.value for move in moves.tolist()
        ]
        # Rounding takes away the last bits of a book that has not moved.
        gains = np.where(np.abs(gains) < 1e-12 * self._positions["value"].abs().sum(), 0.0, gains).tolist()
        return pd.DataFrame(gains, pd.Index(moves, name="spot"), pd.Index(shifts, name="vol"))

    def summary(self) -> str:
        """The two measures with their errors, and each position's part."""
        lines = [
            f"{name.replace('_', ' ')} {getattr(self, name):.6g} +- {error:.2g}"
            for name, error in self.stderr.items()
        ]
        heading = f"{self.days}-day losses at {100 * self.level:g}%, of a book worth {self.value:.6g}"
        table = self._positions.to_string(max_rows=30, na_rep="-", float_format="{:.6g}".format)
        return Text("\n".join([heading, *lines, "", table, *remarks_of(self)]))

    def __repr__(self) -> str:
        return self.summary()


def remarks_of(risk: PortfolioRisk) -> tuple[str, ...]:
    """Its notes, and how implied volatility moved."""
    if (risk.positions["type"] == "stock").all():
        return risk.notes
    if risk.vol_noise is None:
        remark = (
            "Implied volatility moves only as the model says. In a market it also moves on its own, so a "
            f"hedged book has more risk than this; {keyword('vol_noise')} adds that."
        )
    else:
        sizes = ", ".join(f"{x:.2g} at {days:g}" for days, x in risk.vol_noise.items())
        remark = (
            "Implied volatility also moves on its own. The daily standard deviation of its log is "
            f"{sizes} trading days to expiry."
        )
    return *risk.notes, remark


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
    vol_noise: Any = None,
) -> PortfolioRisk:
    """The value at risk and the expected shortfall of options and stock on one underlying.

    The market moves under P for `days` days. Each option is then revalued under Q at that scenario's spot and
    state, and one that expires on the way pays its payoff. Interest on the positions is left out.

    Args:
        process: A process, a fit, a calibration or an anchored surface.
        option: A `pm.Option` or `pm.Digital`, or a table of positions. That is one from `pm.read_book`, or
            any that it would read, such as one with `type` ("call", "put" or "stock"), `strike`, `expiry` or
            `days`, and `quantity`.
        market: Today's; by default that of a calibration or a surface.
        quantity: Of each option, in units of the underlying; negative where it is sold.
        stock: Further shares held.
        days: The horizon in trading days, up to the same time of day.
        level: The confidence, such as 0.99.
        scenarios: How many paths to simulate.
        seed: The same seed gives the same result.
        method: How to price; by default as `pm.price` does.
        vol_noise: How far implied volatility moves on its own: the daily standard deviation of its log. It is
            a number, numbers by trading days to expiry, or a study whose quotes show them. By default a
            surface or a calibration gets the usual sizes, and a plain fit or process none.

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
    book, sizes = book_of(subject, option, market, quantity, stock), sizes_of(vol_noise, subject)
    drawn = Scenarios.of(
        subject, book, days, Draws(count, whole("seed", seed, least=0, most=2**64 - 1)), sizes
    )
    holdings: list[tuple[Ints, Positions]] = [(np.flatnonzero(book.is_stock), Stock(drawn))]
    for rows, batch in book.batches:
        holdings += [(rows[at], holding) for at, holding in option_holdings(drawn, batch, method)]
    held, today = book.quantity, np.zeros(len(book.quantity))
    for rows, holding in holdings:
        today[rows] = holding.today
    losses = held @ today - sum(holding.total(held[rows]) for rows, holding in holdings)
    if not np.isfinite(losses).all():
        raise NumericalError("a scenario overflowed; check the quantities, or shorten the horizon")

    def parts(chosen: Ints) -> Floats:
        """Each position's mean loss. Their sums, which respect each option's bounds, replace `losses`."""
        total = np.zeros(len(held))
        for block in np.array_split(chosen, math.ceil(len(chosen) / _BLOCK)):
            later = np.empty((len(block), len(held)))
            for rows, holding in holdings:
                later[:, rows] = holding.each(block)
            own = held * (today - later)
            losses[block], total = own.sum(axis=1), total + own.sum(axis=0)
        return total / len(chosen)

    worst, tail = np.argsort(-losses, kind="stable"), round(count * (1 - level))
    # The rank of the quantile is binomial, so this many ranks are one standard error.
    reach = math.ceil(math.sqrt(tail * level))
    around = worst[tail - reach : tail + reach]
    near, beyond = parts(around), parts(worst[:tail])
    at_risk = float(losses[worst[tail - 1 : tail + 1]].mean())
    stderr = {
        "value_at_risk": float(np.ptp(losses[around])) / 2,
        "shortfall": float(np.maximum(losses - at_risk, 0).std()) * math.sqrt(count) / tail,
    }
    near += (at_risk - near.sum()) * np.abs(near) / (np.abs(near).sum() or 1.0)
    positions = book.positions.assign(value=held * today, value_at_risk=near, shortfall=beyond)
    notes = dict.fromkeys(filter(None, [subject.path_note, *(x for _, one in holdings for x in one.notes)]))
    given = (
        (book.positions, market)
        if hasattr(option, "columns")
        else (option, market, held[~book.is_stock].reshape(shape_of(option)), stock)
    )
    return PortfolioRisk(
        at_risk,
        float(beyond.sum()),
        FrozenDict(stderr),
        float(held @ today),
        days,
        level,
        tuple(notes),
        positions,
        sizes or None,
        (process, method, *given),
    )


def _worth(subject: Subject, book: Book, move: float, shifts: Floats, method: Method | None) -> Floats:
    """The book's value at another spot, for each shift in implied volatility."""
    dynamics, units = (
        subject.dynamics,
        np.full((len(shifts), len(book.quantity)), book.market.spot * (1 + move)),
    )
    for rows, batch in book.batches:
        batch = batch.at_spot(1 + move)
        pricer = subject.pricer(batch, method)
        units[:, rows] = values = pricer.value(dynamics, batch).value
        live, batch = unexpired(dynamics, batch)
        if len(live) and shifts.any():
            vanillas = (
                pricer.value(dynamics, as_vanilla(batch)).value if batch.terms.pays_cash else values[live]
            )
            vols = vols_of(as_vanilla(batch), vanillas, dynamics)
            shifted = np.array([flat_value(batch, np.maximum(vols + shift, 1e-4)) for shift in shifts])
            units[:, rows[live]] = (values[live] + shifted - flat_value(batch, vols)).clip(
                0, largest_value(batch)
            )
    return np.asarray(units @ book.quantity)
