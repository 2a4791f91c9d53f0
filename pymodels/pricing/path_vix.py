"""The model's VIX along simulated paths."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pymodels.arguments import Floats
from pymodels.concurrency import cached_property
from pymodels.data.scheduled import variance_of
from pymodels.errors import InputError
from pymodels.pricing.fixings import ContractDates, PathBlock
from pymodels.pricing.physical import horizon
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.forecast import shock_variances
from pymodels.runtime.simulate import Fixings, simulation
from pymodels.runtime.vix import LinearInLags, mean_variances

#: Daily variances beyond these are those of ruined paths, and count as these.
_RANGE = 1e-12, 1.0


@dataclass(frozen=True, eq=False)
class PathVix:
    """On one contract's dates. Within a day it is that of the last close."""

    #: As the subject has them, and on the contract's steps.
    model: Dynamics
    stepped: Dynamics
    dates: ContractDates
    carry: float

    @cached_property
    def _days(self) -> int:
        return self.dates.batch.clock.steps_in_a_month

    @cached_property
    def _ordinary(self) -> Dynamics:
        daily = self.model.daily(1 / self.dates.batch.clock.days_per_year)
        return replace(daily, state=replace(daily.state, carry=self.carry))

    @cached_property
    def _lags(self) -> LinearInLags | None:
        has_lags = self.model.programs.structure.reads_lags
        return LinearInLags.of(self._ordinary, self._days, self.dates.line.count) if has_lags else None

    @cached_property
    def _news(self) -> Floats:
        """What the events of the month after today, and after each date, add to its mean variance."""
        batch = self.dates.batch
        line = horizon(
            batch.market,
            math.ceil(batch.days[0] + batch.since_days[0]) + self._days + 1,
            is_dated=batch.is_dated,
        )
        years = np.append(np.zeros(1 + self.dates.passed), self.dates.years) + batch.since_years[0]
        days, found = np.interp(years, line.years, line.days), np.zeros(len(years))
        for one in line.events:
            ahead = one.days - days + (1e-6 if one.is_after else -1e-6)
            found += variance_of(one.what) / self._days * ((ahead > 0) & (ahead < self._days))
        return found

    def __call__(self, block: PathBlock) -> Floats:
        """A row for today and for each date. The block is drawn again, this time with its states."""
        model, channels, dates = self._ordinary, self.model.programs.channels, self.dates
        steps = np.append(np.zeros(1 + dates.passed, int), dates.steps - dates.is_within)
        steps *= not model.programs.structure.is_constant
        wanted = [channels.next_variance, *range(channels.named, channels.named + len(model.state.named))]
        lagged = range(channels.lagged, channels.lagged + len(model.state.pasts) * bool(self._lags))
        kept = np.arange(1, dates.line.count + 1) if lagged else np.unique(steps.clip(1))
        paths = simulation(self.stepped, "Q", dates.line.count, self.carry, block.source.draws, detailed=True)
        # The same horizon gives the same shocks.
        kept = np.union1d(kept, dates.line.count)
        fixings = Fixings(kept.tolist(), np.zeros(len(kept)), False, [*wanted, *lagged])
        rows = paths.ratios(fixings, [block.paths.start, block.paths.stop])[:-1].reshape(
            -1, len(kept), len(block.paths)
        )
        points = rows[1 : 1 + len(wanted), np.searchsorted(kept, steps)].transpose(1, 2, 0)
        points[..., 0] = points[..., 0].clip(*_RANGE)
        points[steps == 0] = model.variance, *model.state.named.values()
        found: Floats | None
        if self._lags:
            past = rows[1 + len(wanted) :]
            found = np.array(
                [self._lags.along(own, past[:, :step]) for own, step in zip(points, steps, strict=True)]
            )
        else:
            found = mean_variances(model, points.reshape(-1, len(wanted)), self._days)
        if found is None or np.isnan(found).any():
            raise InputError(
                "paths.vix() needs a model with one state or a linear recursion, and "
                f"{model.parts} would take "
                "a simulation in each path's state; use a model such as 'ngarch', or 'garch' of any order"
            )
        found = (found * shock_variances(model, found)).reshape(len(steps), -1)
        return np.asarray(100 * dates.batch.clock.annual_volatility(found.clip(0) + self._news[:, None]))
