"""What the runtime and the pricing methods work on: the inside of a `pm.Process`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from pymodels.arguments import Floats, FrozenDict, number
from pymodels.compiler.dynamics import Varies
from pymodels.compiler.identity import identified
from pymodels.compiler.layouts import Measure
from pymodels.compiler.mixture_states import mixture_states
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import Programs, programs
from pymodels.compiler.quadrature import Compiled
from pymodels.concurrency import cached_property
from pymodels.data.clock import Clock, DefaultRate, Time, check_days
from pymodels.data.known import Known
from pymodels.data.scheduled import Event
from pymodels.data.time_scales import TradingDays, Years
from pymodels.data.timeline import ORDINARY, Agenda, Special, Step, Timeline, timeline, varied
from pymodels.declare.base import Mean, ShockLaw, VolatilityModel
from pymodels.errors import InputError
from pymodels.registry import BUNDLED, registry
from pymodels.runtime.held import Holding, MixtureHolding
from pymodels.runtime.state import State


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A model with parameters and a state, which moves a trading day at a time."""

    parts: Parts
    params: Mapping[str, float]
    state: State
    #: Under Q each day's variance is 1 + this times the recursion's.
    variance_premium: float = 0.0
    #: The shocks to resample.
    residuals: Floats | None = None
    #: The Hansen-Lunde factor on each observable that has one.
    scales: Mapping[str, float] = field(default_factory=FrozenDict)
    #: Those of the timeline that it is to run along.
    special: Special = ()
    #: The fit's events with their sizes: the dated ones, and those to come counted from the state's day.
    scheduled: tuple[Event, ...] = ()
    #: Quotes tell of Q alone, so under P a calibrated model keeps the law that it started from.
    physical: "Dynamics | None" = None

    time: ClassVar[TradingDays] = TradingDays()

    def __post_init__(self) -> None:
        if isinstance(holding := self.holding, MixtureHolding):
            object.__setattr__(self, "state", replace(self.state, variance=holding.at(self.state.named)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dynamics) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        residuals = None if self.residuals is None else self.residuals.tobytes()
        mappings = (
            tuple(self.params.items()),
            tuple(self.scales.items()),
            self.special,
            self.scheduled,
            self.state.carry,
            self.physical,
        )
        return self.parts, mappings, self.state.key, self.variance_premium, residuals, self.annual_volatility

    @property
    def name(self) -> str:
        return self.parts.recursion.name

    @property
    def programs(self) -> Programs:
        return programs(self.parts)

    @cached_property
    def holding(self) -> Holding:
        return Holding.of(self.parts, self.params)

    def under(self, measure: Measure) -> "Dynamics":
        """Those that give the law under that measure."""
        if measure == "Q" or self.physical is None:
            return self
        return replace(
            self.physical, state=replace(self.physical.state, clock=self.state.clock, known=self.state.known)
        )

    def quadrature(self, measure: Measure, varies: Varies, use: str) -> tuple[Compiled, Any]:
        return self.programs.quadrature(measure, measure == "Q" and self.variance_premium != 0, varies, use)

    @property
    def values(self) -> list[float]:
        return list(self.params.values())

    @property
    def variance(self) -> float:
        return self.state.variance

    @property
    def volatility_scale(self) -> float:
        return math.sqrt(1 + self.variance_premium)

    @property
    def annual_volatility(self) -> float | None:
        """The number given to `pm.constant_volatility`, to save or to show."""
        return None

    @property
    def varies(self) -> Varies:
        return varied(step for _, step in self.special)

    def parameters(self, carry: float, varies: Varies = frozenset(), step: Step = ORDINARY) -> list[float]:
        """For the tapes of `compiler.dynamics`."""
        known = [one.typical for one in self.parts.known.values()]
        return [*self.values, carry, self.volatility_scale, *known, *(step if varies else ())]

    def by_day(self, days: int) -> list[list[float]]:
        """The last of those parameters on each coming step; nothing if none of them changes."""
        columns = [self.state.coming(name, days).tolist() for name in self.parts.known]
        if special := dict(self.special):
            columns += zip(*(special.get(day, ORDINARY) for day in range(1, days + 1)), strict=True)
        return [list(row) for row in zip(*columns, strict=True)]

    def along(self, line: Timeline) -> "Dynamics":
        """Ready to take that timeline's steps, with its known inputs in their order."""
        if not (line.special or self.special or self.parts.known):
            return self
        known = FrozenDict({name: Known(self.state.along(name, line)) for name in self.parts.known})
        return replace(self, special=line.special, state=replace(self.state, known=known))

    def own_timeline(self, days: int) -> Timeline:
        """The next days without a market: on the calendar of the data, and with the fit's events."""
        check_days(days)
        date, clock = self.state.date, self.state.clock
        events = tuple(one for one in self.scheduled if one.date is None or date is not None)
        agenda = Agenda(events).ahead(replace(clock, date=date))
        # The calendar is slow to load, so it waits for a date that needs it.
        clock = clock.at_close(date, days) if any(one.date for one in agenda.events) else clock
        return timeline(clock, Time(days, days / clock.days_per_year), agenda)

    def with_variance(self, variance: float) -> Self:
        """The one way to change today's variance. The states that hold it move with it, and the past stays.

        A mixture goes only as near to it as its states can take it.
        """
        named = FrozenDict(self.holding.moved(self.state.named, self.variance, variance))
        return replace(self, state=replace(self.state, variance=variance, named=named))

    def with_params(self, params: Mapping[str, float]) -> Self:
        """At the same variance today, which the states that hold it have to give under these too.

        A mixture keeps its states instead.
        """
        changed = replace(self, params=params)
        return changed if self.holding.follows else changed.with_variance(self.variance)

    def at_rates(self, *rates: Any) -> Self:
        """Ready for days at these rates: without the last carry, unless all of them were left out."""
        is_kept = all(isinstance(one, DefaultRate) for one in rates)
        return self if is_kept else replace(self, state=replace(self.state, carry=0.0))

    def with_states(self, given: Mapping[str, float]) -> Self:
        """With some named states set, and today's variance following those that hold it."""
        for unknown in sorted(given.keys() - self.parts.states.keys()):
            names = tuple(self.parts.states) or "none"
            raise InputError(f"{self.name} has no state {unknown!r}; its states are {names}")
        named = {**self.state.named, **{name: number(f"the state {name}", x) for name, x in given.items()}}
        is_changed = named != self.state.named
        variance = (
            self.holding.variance(named, self.state.named, self.variance) if is_changed else self.variance
        )
        if not (0 < variance < math.inf or self.holding.follows):
            raise InputError(f"these states give {self.name} a variance of {variance:g}; give others")
        return replace(self, state=replace(self.state, variance=variance, named=FrozenDict(named)))

    def daily(self, years_per_day: float | None = None) -> "Dynamics":
        """In daily terms, when a step lasts that many years; by default as it stands."""
        return self

    def volatility(self, days: Any, years: Any, clock: Clock) -> Any:
        """Today's under Q, annualised for contracts with that much time left."""
        # A constant variance is annualised as an implied volatility is, which gives Black and Scholes's vega.
        per_year = (
            days / years if self.programs.structure.is_constant else np.full_like(days, clock.days_per_year)
        )
        return np.sqrt(self.variance * (1 + self.variance_premium) * per_year)

    def scaled(self, factor: float) -> "Dynamics":
        """With today's volatility times the factor. A constant volatility changes for good.

        So does that of a mixture with no variance among its states.
        """
        if self.programs.structure.is_constant or (
            self.holding.follows and not mixture_states(self.parts).variance_states
        ):
            return replace(self, variance_premium=(1 + self.variance_premium) * factor**2 - 1)
        return self.with_variance(self.variance * factor**2)


class Flat(Dynamics):
    """Normal shocks, with today's variance on the first day and one variance on all later days."""

    @classmethod
    def of(cls, today: float, later: float, **more: Any) -> Self:
        find = registry().find
        recursion, mean = find(VolatilityModel, f"{BUNDLED}:constant"), find(Mean, f"{BUNDLED}:risk-neutral")
        parts = identified(Parts(recursion, (), mean, find(ShockLaw, f"{BUNDLED}:normal")))
        return cls(parts, FrozenDict(variance=later), State(today), **more)

    def scaled(self, factor: float) -> Dynamics:
        params = FrozenDict(variance=self.params["variance"] * factor**2)
        return replace(self.with_variance(self.variance * factor**2), params=params)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstantVolatility(Flat):
    """Brownian motion, whose daily variance depends on how long a day is."""

    annual: float

    time = Years()

    @property
    def annual_volatility(self) -> float:
        return self.annual

    def daily(self, years_per_day: float | None = None) -> Dynamics:
        plain = Dynamics(self.parts, self.params, self.state, self.variance_premium, scheduled=self.scheduled)
        if years_per_day is None:
            return plain
        variance = self.annual**2 * years_per_day
        return replace(plain.with_variance(variance), params=FrozenDict(variance=variance))

    def along(self, line: Timeline) -> Dynamics:
        return self.daily(line.end.years / line.end.days).along(line)

    def volatility(self, days: Any, years: Any, clock: Clock) -> Any:
        return np.full_like(years, self.annual * self.volatility_scale)

    def scaled(self, factor: float) -> Dynamics:
        return replace(self, annual=self.annual * factor)
