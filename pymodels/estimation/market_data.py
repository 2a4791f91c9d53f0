"""The VIX and option quotes as data for a likelihood: their days, and a model's errors on them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from pymodels import _engine
from pymodels.arguments import Floats, Ints, choice
from pymodels.concurrency import cached_property
from pymodels.data.calendars import local_days
from pymodels.data.frames import dates_of, in_pandas
from pymodels.data.sample import Needs, Sample, make_sample
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError, LimitError, NumericalError
from pymodels.pricing.batch import Batch, stacked
from pymodels.pricing.methods.nearby import trial_values
from pymodels.pricing.runs import runs
from pymodels.quotes.chain import OptionChain, Underlying
from pymodels.quotes.completion import as_dividends, complete
from pymodels.quotes.instants import calendar_of
from pymodels.quotes.soundness import require_chains
from pymodels.runtime.course import Course
from pymodels.runtime.filter import Problem
from pymodels.runtime.forecast import cubic_weights
from pymodels.runtime.simulate import Draws, default_threads
from pymodels.runtime.transform import Horizons, Walk, walk_of

#: The states at which the transform prices are this far apart in the log, or else this many in all.
_SPACING, _NODES = 0.2, 17
#: Of the transform, as a share of the forward.
_TOLERANCE = 2e-6
_DRAWS = Draws(_engine.SOBOL_UNIT, scheme="principal", threads=1, absorbing=True)
#: Days with a VIX.
_FEWEST = 20

#: A model's errors, from its course. It is smooth in the parameters, and exact near those it was made for.
Errors = Callable[[Course], Floats]


@dataclass(frozen=True, eq=False)
class Observations:
    #: The sample's day of each.
    rows: Ints
    is_autoregressive: bool = field(default=False, kw_only=True)
    #: How many were left out, by reason.
    dropped: Mapping[str, int] = field(default_factory=dict, kw_only=True)

    name: ClassVar[str]

    def near(self, course: Course) -> Errors:
        raise NotImplementedError

    def innovations(self, errors: Floats, slopes: Floats) -> tuple[Ints, Floats, Floats, float]:
        """The days, and what is new in each error and in its slopes; and the errors' autocorrelation."""
        if not self.is_autoregressive:
            return self.rows, errors, slopes, np.nan
        rho = float(errors[1:] @ errors[:-1] / (errors[:-1] @ errors[:-1]))
        return self.rows[1:], errors[1:] - rho * errors[:-1], slopes[1:] - rho * slopes[:-1], rho


@dataclass(frozen=True, eq=False)
class Vix(Observations):
    #: In points.
    values: Floats

    name = "vix"

    @classmethod
    def of(cls, given: Any, sample: Sample, errors: str) -> Self:
        if hasattr(given, "columns"):
            given = in_pandas(given)
            given = (
                make_sample(Needs("the VIX", {}), given).closes
                if len(given.columns) > 1
                else given.iloc[:, 0]
            )
        dates = dates_of(given) if isinstance(given, pd.Series) else None
        if dates is not None and isinstance(sample.index, pd.DatetimeIndex):
            given = given.groupby(local_days(dates)).last().reindex(local_days(sample.index))
        elif dates is not None or np.shape(given) not in ((len(sample),), (len(sample) + 1,)):
            raise InputError(
                f"the VIX must be a Series by date with dated closes, "
                f"or have a value for each of the {len(sample)} returns"
            )
        values = pd.to_numeric(pd.Series(np.asarray(given)[-len(sample) :]), errors="coerce").to_numpy(float)
        rows = np.flatnonzero(~np.isnan(values))
        if len(rows) < _FEWEST:
            raise InputError(
                f"the VIX has a value on {len(rows)} of the days of the closes; "
                f"give at least {_FEWEST} of the same dates"
            )
        if not (np.isfinite(values[rows]) & (values[rows] > 0)).all():
            raise InputError("the VIX must be positive; leave out the days on which it is missing")
        if not 1.5 < (typical := np.median(values[rows])) < 400:
            raise InputError(
                f"the VIX is typically {typical:.3g}, but it is in points, such as 20 for 20%; "
                "multiply decimals by 100"
            )
        return cls(
            rows, values[rows], is_autoregressive=choice("vix_errors", errors, ("iid", "ar1")) == "ar1"
        )

    def near(self, course: Course) -> Errors:
        days = course.problem.sample.clock.steps_in_a_month
        factors = model_vix(course, self.rows, days) / model_vix(course, self.rows, days, is_rough=True)
        return lambda other: self.values - factors * model_vix(other, self.rows, days, is_rough=True)


def model_vix(course: Course, rows: Ints, days: int, *, is_rough: bool = False) -> Floats:
    """In points, after each of those days, with the events that lie ahead of each."""
    problem = course.problem
    variances = course.mean_variances(rows, days, is_rough=is_rough)
    if problem.events:
        added = np.concatenate(
            [[0], problem.event_variances, course.last.own_timeline(days).event_variances]
        ).cumsum()
        variances = variances + (added[rows + 1 + days] - added[rows + 1]) / days
    return np.asarray(100 * problem.sample.clock.annual_volatility(variances))


@dataclass(frozen=True, eq=False)
class Quotes(Observations):
    chains: Sequence[OptionChain]

    name = "quotes"

    @classmethod
    def read(cls, given: Any, problem: Problem, calendar: str, dividends: Any, **rates: Any) -> Self:
        sample, quotes = problem.sample, tidy_quotes(given)
        if not isinstance(sample.index, pd.DatetimeIndex):
            raise InputError(
                "quotes need closes with dates; give the history as a Series or a table indexed by date"
            )
        has_close = quotes["date"].isin(local_days(sample.index)).to_numpy()
        if not has_close.any():
            raise InputError(
                f"the quotes run from {quotes['date'].min():%Y-%m-%d} to {quotes['date'].max():%Y-%m-%d}, "
                "and none is on a date of the closes; give a history that covers them"
            )
        events = tuple(one for one in problem.events if one.date is not None)
        underlying = Underlying(calendar_of(quotes, sample.clock, calendar), as_dividends(dividends), events)
        chains, dropped = require_chains(
            complete(quotes[has_close], underlying, spot=sample.closes, **rates), underlying
        )
        if not has_close.all():
            dropped["no close on the date"] = int((~has_close).sum())
        return cls.of(chains, sample, dropped)

    @classmethod
    def of(cls, chains: Sequence[OptionChain], sample: Sample, dropped: Mapping[str, int]) -> Self:
        """Quotes from within a day see the state after the close before."""
        days = local_days(cast(pd.DatetimeIndex, sample.index)).searchsorted([chain.date for chain in chains])
        days = (days - [chain.european.clock.first_share < 1 for chain in chains]).clip(0)
        return cls(np.repeat(days, [len(chain) for chain in chains]), chains, dropped=dropped)

    @cached_property
    def _columns(self) -> Floats:
        """The market's European prices, and the points of volatility in a unit of price."""
        prices = np.concatenate([chain.european_prices(chain.prices, chain.vols) for chain in self.chains])
        return np.array([prices, 100 / np.concatenate([chain.vegas for chain in self.chains])])

    @cached_property
    def _batch(self) -> Batch:
        return stacked([chain.european for chain in self.chains])

    def near(self, course: Course) -> Errors:
        (prices, weights), values = self._columns, self._by_simulation
        if course.has_one_state:
            with suppress(NumericalError, LimitError):
                values = _OnePass(self, course).values
        return lambda other: weights * (prices - values(other))

    def _by_simulation(self, course: Course) -> Floats:
        days = self.rows[np.cumsum([len(chain) for chain in self.chains]) - 1]
        pairs = zip(days.tolist(), self.chains, strict=True)
        return np.concatenate(
            [trial_values(course.after(day), chain.european, _DRAWS) for day, chain in pairs]
        )


class _OnePass:
    """One backward pass prices every expiry from a few states, and each date is interpolated among them."""

    def __init__(self, quotes: Quotes, course: Course) -> None:
        self.rows, self.batch, self.domain = quotes.rows, quotes._batch, course.last.holding.domain  # noqa: SLF001
        horizons, indices, self.varies = Horizons(), [], frozenset[str]()
        for chain in quotes.chains:
            indices.append(np.empty(len(chain), np.int64))
            for at, own, _, batch in runs(course.last, chain.european):
                indices[-1][at], self.varies = (
                    horizons.add(own, batch.steps, _TOLERANCE),
                    self.varies | own.varies,
                )
        self.horizon, self.carry = (
            np.concatenate(indices),
            float(np.median([one.european.carry for one in quotes.chains])),
        )
        places = self._places(course)
        if self.domain == "positive":
            self.nodes = np.arange(places.min() - 3 * _SPACING, places.max() + 4 * _SPACING, _SPACING)
        else:
            margin = 0.3 * np.ptp(places) + 1e-3
            low, high = (
                (0, 1) if self.domain == "probability" else (places.min() - margin, places.max() + margin)
            )
            self.nodes = np.linspace(low, high, _NODES) + (self.domain == "constant")
        self.spectrum = _engine.Spectrum(self._walk(course), horizons.all)
        self.values(course)

    def _places(self, course: Course) -> Floats:
        return np.log(course.starts[self.rows]) if self.domain == "positive" else course.starts[self.rows]

    def _walk(self, course: Course) -> Walk:
        starts = np.exp(self.nodes) if self.domain == "positive" else self.nodes
        return walk_of(course.last, "Q", self.carry, starts.tolist(), default_threads(), self.varies)

    def values(self, course: Course) -> Floats:
        batch, spectrum = self.batch, self.spectrum.moved(self._walk(course))
        place = ((self._places(course) - self.nodes[0]) / (self.nodes[1] - self.nodes[0])).clip(
            -1, len(self.nodes)
        )
        left = place.astype(np.int64).clip(1, len(self.nodes) - 3)
        strikes, starts = (
            np.tile(np.log(batch.strike / batch.forward), 4),
            (left + np.arange(-1, 3)[:, None]).ravel(),
        )
        found = spectrum.invert(np.tile(self.horizon, 4), starts, strikes, 1, False).values.reshape(4, -1)
        time_value = (found * cubic_weights(place - left)).sum(axis=0)
        if not np.isfinite(time_value).all():
            raise NumericalError("the grid does not hold the state")
        return np.asarray(np.maximum(batch.parity, 0) + batch.discount * batch.forward * time_value)
