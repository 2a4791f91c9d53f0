"""Where a market may stand at a later time, under P, and the model's state there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pymodels.arguments import Flags, Floats
from pymodels.concurrency import cached_property
from pymodels.data.clock import Time
from pymodels.data.sample import Sample
from pymodels.data.scheduled import Event
from pymodels.data.timeline import Agenda, Timeline, timeline
from pymodels.pricing.batch import Batch
from pymodels.pricing.market import Market, clock_of
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import carry_forward
from pymodels.runtime.simulate import Draws, record

_FILTERED = 240


@dataclass(frozen=True)
class PhysicalPaths:
    dynamics: Dynamics
    line: Timeline
    #: The daily rate less the yield.
    carry: float
    #: By step and path: the log of the price over its forward, and the observed columns.
    shocks: Floats
    observed: dict[str, Floats]
    #: Of the day after the last close on the way.
    log_variances: Floats
    #: What the rate and the yield add to the log price by the end.
    growth: float
    closes: int

    @classmethod
    def draw(cls, dynamics: Dynamics, line: Timeline, carry: float, draws: Draws) -> PhysicalPaths:
        time, channels, clock = dynamics.time, dynamics.programs.channels, line.clock
        wanted = [channels.log_price, channels.next_variance, *channels.observed.values()]
        steps = time.stepped(line, keeps_closes=True)
        shocks, variances, *columns = record(
            dynamics.under("P").along(steps), "P", carry, draws, wanted, range(1, line.count + 1)
        )
        observed = {
            name: x / dynamics.scales.get(name, 1.0)
            for name, x in zip(channels.observed, columns, strict=True)
        }
        growth = carry * time.length(line.end.days, line.end.years * clock.days_per_year)
        closes = line.count - bool(line.count > 1 and line.shares[-1] < 1)
        return cls(dynamics, steps, carry, shocks, observed, np.log(variances[closes - 1]), growth, closes)

    @cached_property
    def priced_variances(self) -> Floats:
        """The logs of those that the model prices with.

        A calibrated model's are filtered along some paths, and regressed on the returns for the others.
        """
        if self.dynamics.physical is None:
            return self.log_variances
        total, last = (
            self.shocks[self.closes - 1],
            np.diff(self.shocks[: self.closes], axis=0, prepend=0.0)[-1],
        )
        shapes = [np.arcsinh(x / x.std()) for x in (total, last)]
        terms = np.column_stack(
            [
                self.log_variances,
                *(np.polynomial.legendre.legvander(x / 3, 5) for x in shapes),
                *np.abs(shapes),
            ]
        )
        # As many of them from the tails as from the middle.
        order, ranks = np.argsort(total), ndtr(np.linspace(-4.5, 4.5, _FILTERED)) * len(total)
        chosen = order[np.unique(ranks.astype(int).clip(max=len(total) - 1))]
        exact = np.log([self.at_end_of(path).variance for path in chosen])
        return np.asarray(
            (terms @ np.linalg.lstsq(terms[chosen], exact)[0]).clip(exact.min() - 0.1, exact.max() + 0.1)
        )

    @property
    def moves(self) -> Floats:
        """The log of the last price over today's, with dividends left in."""
        return np.asarray(self.shocks[-1] + self.growth)

    def after(self, shocks: Floats, observed: Mapping[str, Floats] | None = None) -> Dynamics:
        """The dynamics after days with these returns less the carry.

        Without `observed`, the model takes what it expects. Its date and its known inputs stay today's,
        since a later timeline counts the days that have passed.
        """
        days, own = len(shocks), self.dynamics.along(self.line)
        news = self.line.event_variances[:days]
        events = [Event(days=day, move=added**0.5) for day, added in enumerate(news.tolist(), 1) if added]
        # The filter takes whole days, so the rest of today's is scaled to one.
        returns = shocks + self.carry
        returns[0] += shocks[0] * (
            math.sqrt((own.variance + news[0]) / (self.line.shares[0] * own.variance + news[0])) - 1
        )
        columns = observed or dict.fromkeys(self.observed, np.full(days, np.nan))
        sample = Sample(returns, np.full(days, self.carry), columns, None)
        state, today = (
            carry_forward(replace(own, special=(), scheduled=(), physical=None), sample, events).state,
            self.dynamics.state,
        )
        return replace(self.dynamics, state=replace(state, date=today.date, known=today.known))

    def at_end_of(self, path: int) -> Dynamics:
        observed = {name: column[: self.closes, path] for name, column in self.observed.items()}
        return self.after(np.diff(self.shocks[: self.closes, path], prepend=0.0), observed)


def horizon(market: Market, days: int, *, is_dated: bool) -> Timeline:
    """To this time, that many trading days on."""
    clock = clock_of(market)
    end = clock.same_time(days) if is_dated else Time(days, days / clock.days_per_year)
    return timeline(clock, end, Agenda(tuple(market.events)).ahead(clock), is_dated=is_dated)


def outlasting(dynamics: Dynamics, batch: Batch, days: int) -> Flags:
    """Which contracts have time left by then."""
    passing = batch.time_of(days)
    return np.asarray(dynamics.time.length(batch.days - passing[0], batch.years - passing[1]) > 1e-9)
