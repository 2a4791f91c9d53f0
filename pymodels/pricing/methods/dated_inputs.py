"""Lets every method price a model with inputs known in advance: it finds each step's date."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymodels.arguments import Floats, FrozenDict
from pymodels.data.clock import ONE_DAY, Clock
from pymodels.data.known import Known, complete, days_of
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import Frontier, Pricer, Scenario, Sensitivities, Valuation
from pymodels.runtime.dynamics import Dynamics


def with_dated_inputs(pricer: Pricer[Any], dynamics: Dynamics) -> Pricer[Any]:
    return _Dated(pricer) if dynamics.parts.known else pricer


def on_market_days(dynamics: Dynamics, clock: Clock, days: int, passed: int = 0) -> Dynamics:
    """With each input in the order of the market's next trading days, less the first `passed` of them."""
    known = {}
    for name in dynamics.parts.known if days else ():
        own = dynamics.state.input(name)
        if clock.date is None or own.dates is None or not clock.is_daily:
            values = dynamics.state.coming(name, days)
        else:
            dates = _trading_days(clock, days)
            values = complete(name, own.on(days, dates), dates)
        # A contract on its last day is not aged, and is given a value that it does not use.
        known[name] = Known(np.append(values[passed:], values[len(values) - passed :]))
    return replace(dynamics, state=replace(dynamics.state, known=FrozenDict(known))) if known else dynamics


def _trading_days(clock: Clock, count: int) -> Any:
    from pymodels.data.calendars import sessions
    from pymodels.data.day_parts import moment_of

    now = moment_of(clock.now, clock.calendar)
    last = clock.last_day(count, count / clock.days_per_year, is_dated=False)
    first = now.day if now.left else now.day + ONE_DAY
    return days_of(sessions(clock.calendar, first, last + ONE_DAY))[:count]


class _Dated(Pricer[Any]):
    def __init__(self, inner: Pricer[Any]) -> None:
        super().__init__(inner.method)
        self.inner, self.bump = inner, inner.bump

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        return self.inner.obstacle(dynamics, batch)

    def value(self, dynamics: Dynamics, batch: Batch) -> Valuation:
        return self.inner.value(on_market_days(dynamics, batch.clock, _steps(batch)), batch)

    def trial_value(self, dynamics: Dynamics, batch: Batch) -> Floats:
        return self.inner.trial_value(on_market_days(dynamics, batch.clock, _steps(batch)), batch)

    def sensitivities(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        clock, days = scenarios[0].batch.clock, _steps(scenarios[0].batch)
        # Scenarios that shared their dynamics still do, and so share their paths. Theta's is a day later.
        keys = [(id(dynamics), int(batch.elapsed.any())) for dynamics, batch in scenarios]
        dated = {
            key: on_market_days(one.dynamics, clock, days, key[1])
            for key, one in zip(keys, scenarios, strict=True)
        }
        return self.inner.sensitivities(
            [Scenario(dated[key], one.batch) for key, one in zip(keys, scenarios, strict=True)], orders
        )

    def frontiers(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[int, Frontier]]:
        return self.inner.frontiers(on_market_days(dynamics, batch.clock, _steps(batch)), batch)


def _steps(batch: Batch) -> int:
    return int(np.rint(batch.days + batch.day_gone).max())
