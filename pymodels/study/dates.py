"""What a model is given for one quote date, and what it gives back.

A `QuoteDate` holds nothing later than its date and none of its own market prices, so no model can look ahead.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd
import pydantic

from pymodels.arguments import Floats, Ints
from pymodels.data.clock import CALENDAR_DAYS_PER_YEAR, Time
from pymodels.data.known import NO_INPUTS, Known
from pymodels.data.sample import Sample
from pymodels.pricing.batch import Batch
from pymodels.pricing.contracts import moments
from pymodels.pricing.methods.base import Method
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.quotes.chain import OptionChain, instant_of

#: Of earlier quotes, what a model may learn from. American ones also have `exercise`.
TRAINING = (
    *("date", "expiry", "type", "strike", "market", "bid", "ask"),
    *("underlying", "rate", "dividend", "forward", "days", "years", "instant"),
)


@dataclass(frozen=True)
class History:
    dates: npt.NDArray[np.datetime64]
    closes: Floats
    #: The rate less the dividend yield, per day.
    carry: Floats
    observed: Mapping[str, Floats]
    #: Inputs known in advance, by date. A model may see those of later days.
    known: Mapping[str, Known] = NO_INPUTS

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, rows: slice) -> "History":
        observed = {name: column[rows] for name, column in self.observed.items()}
        return History(self.dates[rows], self.closes[rows], self.carry[rows], observed, self.known)

    def before(self, date: np.datetime64) -> int:
        """How many rows are earlier than the date."""
        return int(np.searchsorted(self.dates, date))

    def with_spot(self, date: np.datetime64, spot: float, *, unobserved: bool) -> "History":
        """With `spot` for the date's close, in a new row if there is none."""
        row = self.before(date)
        after = row + int(row < len(self) and self.dates[row] == date)

        def put(column: Any, value: Any) -> Any:
            return np.concatenate([column[:row], [value], column[after:]])

        observed = {
            name: put(column, np.nan if unobserved or after == row else column[row])
            for name, column in self.observed.items()
        }
        carry = put(self.carry, self.carry[after - 1])
        return History(put(self.dates, date), put(self.closes, spot), carry, observed, self.known)

    def sample(self) -> Sample:
        """Every day but the first, which has no return."""
        observed = {name: column[1:] for name, column in self.observed.items()}
        index = pd.DatetimeIndex(self.dates[1:])
        return Sample(np.diff(np.log(self.closes)), self.carry[1:], observed, index, known=self.known)


@dataclass(frozen=True)
class QuoteDate:
    date: np.datetime64
    #: The contracts to price.
    options: OptionChain
    #: Each quote's own price of the underlying.
    spots: Floats
    #: Through the date's close; in an intraday study, through the day before.
    history: History
    #: The leading rows of the history on which parameters are estimated.
    estimation_rows: int
    intraday: bool
    warm_start: bool
    #: None for a closed form where there is one, and else `simulation`.
    method: Method | None
    simulation: MonteCarlo
    #: Quotes of the previous quote date, for a model that learns from them.
    earlier: pd.DataFrame | None = None
    #: Whether hedges are wanted beside the prices.
    hedge: bool = False
    #: Whether realized variance gets the Hansen-Lunde factor, where the model would apply it.
    scale_rv: bool = True

    @property
    def batch(self) -> Batch:
        """Their European equivalents."""
        return self.options.european

    def earlier_options(self) -> OptionChain:
        """The contracts of the `earlier` quotes."""
        assert self.earlier is not None
        threads = getattr(self.simulation, "threads", None)
        return OptionChain.of(self.earlier, self.options.underlying._replace(threads=threads))

    def time_since(self, quotes: pd.DataFrame) -> Time:
        then = replace(self.batch.clock, date=instant_of(quotes))
        days, years = then.time_left(
            dates=moments("date", np.array([self.batch.clock.now], "datetime64[us]"))
        )
        return Time(float(days[0]), float(years[0]))

    def on_own_spots(self) -> "QuoteDate":
        """With the state following the quotes' own spots, even in a study that otherwise uses closes."""
        # A spot equal to the close is no news, and the day's RV is then known too.
        if self.intraday or (self.spots == self.history.closes[-1]).all():
            return self
        return replace(self, history=self.history[:-1], intraday=True)

    def endings(self) -> Iterator[tuple[Ints, History]]:
        """The positions of quotes that share a state, each with the history that leads to it."""
        if not self.intraday:
            yield np.arange(len(self.spots)), self.history
            return
        for spot in np.unique(self.spots):
            yield np.flatnonzero(self.spots == spot), self.history.with_spot(self.date, spot, unobserved=True)

    def digest(self, *more: str, until: Any = None) -> str:
        """Changes with anything that could change a price, but for events and dividends after `until`."""
        batch, past = self.batch, self.history
        arrays: list[Any] = [batch.sign, batch.strike, batch.days, batch.years, batch.rate, batch.forward]
        arrays += [self.spots, past.dates.astype(float), past.closes, past.carry, *past.observed.values()]
        if self.earlier is not None:
            arrays.append(pd.util.hash_pandas_object(self.earlier, index=False).to_numpy())
        methods = [with_fields(method, threads=None) for method in (self.method, self.simulation)]
        settings = (str(self.date), self.estimation_rows, self.intraday, self.warm_start, methods, more)
        carry = batch.clock.carry(batch.market.rate, batch.market.dividend)
        clock = (carry, batch.market.calendar, [len(array) for array in arrays])
        found = hashlib.sha256(repr((settings, clock)).encode())
        dividends, events = (
            tuple(one for one in given if until is None or one.date <= until)
            for given in (self.options.underlying.dividends, batch.market.events)
        )
        if dividends or self.options.is_american.any():
            found.update(repr(dividends).encode() + self.options.is_american.tobytes())
        if events:
            found.update(repr(events).encode())
        if self.hedge:
            found.update(b"hedge")
        if not self.scale_rv:
            found.update(b"unscaled")
        for one in past.known.values():
            last = self.date + np.timedelta64(int(CALENDAR_DAYS_PER_YEAR * batch.years.max()) + 2, "D")
            days = np.arange(*(day.astype("datetime64[D]") for day in (past.dates[0], last)))
            arrays.append(one.on(len(days), days))
        for array in arrays:
            found.update(array.tobytes())
        return found.hexdigest()[:32]


def with_fields(method: Any, **values: Any) -> Any:
    """The method with those of the settings that it has."""
    known = {name: value for name, value in values.items() if hasattr(method, name)}
    return replace(method, **known) if known else method


class Forecasts(pydantic.BaseModel, extra="forbid", allow_inf_nan=False):
    """Some of those that `anchored` made for a date, to learn from once its quotes are known."""

    date: str
    days: list[float]
    strikes: list[float]
    sticky: list[float]
    drivers: list[list[float]]


class Memory(pydantic.BaseModel, extra="forbid", allow_inf_nan=False):
    """What a model carries from one quote date to the next."""

    #: The last day of the estimation window, and the estimates.
    fitted_through: str = ""
    estimates: dict[str, float] = {}
    converged: bool = True
    calibrated: dict[str, float] = {}
    #: What `anchored` has learned, and has yet to learn from.
    evidence: list[float] = []
    forecasts: Forecasts | None = None

    @pydantic.model_serializer(mode="wrap")
    def _without_unused(self, dump: pydantic.SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Other entries' results are stored, and hashed, as they were before these two fields."""
        return {
            name: value
            for name, value in dump(self).items()
            if value or name not in ("evidence", "forecasts")
        }


class Outcome(pydantic.BaseModel, extra="forbid", allow_inf_nan=False):
    #: One for each quote; empty after a failure.
    prices: list[float] = []
    stderr: list[float] = []
    #: Daily under Q, of the first simulated day.
    variance: float | None = None
    memory: Memory = pydantic.Field(default_factory=Memory)
    failure: str = ""
    notes: list[str] = []
    #: For each quote if hedges are wanted: the hedge ratio, or else the change in the log of its strike's
    #: implied volatility that is expected of the next day, for each unit of log return.
    hedges: list[float] = []
    vol_slopes: list[float] = []
