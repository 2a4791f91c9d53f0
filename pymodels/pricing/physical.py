"""Where a market may stand some days on, under P, and the model's state there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pymodels.arguments import Floats
from pymodels.data.sample import Sample
from pymodels.data.scheduled import Event
from pymodels.pricing.batch import Batch, on_daily_clock, resolve
from pymodels.pricing.contracts import Option
from pymodels.pricing.market import Market, unchecked
from pymodels.pricing.methods.dated_inputs import on_market_days
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import carry_forward
from pymodels.runtime.simulate import Draws, record


@dataclass(frozen=True)
class PhysicalPaths:
    dynamics: Dynamics
    carry: float
    #: Those on the way, by days from today.
    events: tuple[Event, ...]
    #: By day and path: the log of the price over today's, with dividends left in, and the observed columns.
    log_prices: Floats
    observed: dict[str, Floats]
    #: Of the day after the last.
    log_variances: Floats

    @classmethod
    def draw(cls, dynamics: Dynamics, market: Market, days: int, draws: Draws) -> "PhysicalPaths":
        ((_, daily, horizon),) = on_daily_clock(dynamics, resolve(Option("put", 1.0, days=days), market))
        daily = on_market_days(daily, horizon.clock, days)
        channels, ahead = dynamics.programs.channels, range(1, days + 1)
        wanted = [channels.log_price, channels.next_variance, *channels.observed.values()]
        log_prices, variances, *columns = record(daily, "P", horizon.carry, draws, wanted, ahead)
        log_prices += horizon.carry * np.array(ahead)[:, None]
        events = tuple(Event(days=day, move=added**0.5) for day, added in daily.events)
        observed = {
            name: x / dynamics.scales.get(name, 1.0)
            for name, x in zip(channels.observed, columns, strict=True)
        }
        return cls(dynamics, horizon.carry, events, log_prices, observed, np.log(variances[-1]))

    def aged(self, batch: Batch) -> Batch:
        """The contracts at the horizon, at today's spot and without the events that have passed."""
        days, market = len(self.log_prices), batch.market
        horizon = Option("put", 1.0, days=days)
        ahead = [
            one for one in market.events if not resolve(horizon, unchecked(market, events=(one,))).events(0)
        ]
        return replace(batch, market=unchecked(market, events=tuple(ahead))).aged(days / batch.days)

    def after(self, returns: Floats, observed: Mapping[str, Floats] | None = None) -> Dynamics:
        """The dynamics after those days. Without `observed`, the model takes what it expects."""
        columns = observed or dict.fromkeys(self.observed, np.full(len(returns), np.nan))
        sample = Sample(returns, np.full(len(returns), self.carry), columns, None)
        return carry_forward(self.dynamics, sample, self.events)

    def at_end_of(self, path: int) -> Dynamics:
        observed = {name: column[:, path] for name, column in self.observed.items()}
        return self.after(np.diff(self.log_prices[:, path], prepend=0.0), observed)
