"""Runs a model with known parameters over observed days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymodels import _engine
from pymodels.arguments import Floats, FrozenDict, read_only
from pymodels.compiler.layouts import FilterOutputs
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import Programs, programs
from pymodels.concurrency import cached_property
from pymodels.data.calendars import trading_days
from pymodels.data.clock import ONE_DAY
from pymodels.data.known import day_of
from pymodels.data.sample import REALIZED, Needs, Sample
from pymodels.data.scheduled import Event, counted_after, merged, variance_of
from pymodels.data.timeline import carrying_days, carrying_rows
from pymodels.errors import InputError, NumericalError
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.held import Holding
from pymodels.runtime.state import Past, Start, State


def needs_of(parts: Parts) -> Needs:
    observables = programs(parts).structure.observables
    return Needs(parts.recursion.name, {one.name: one.is_positive for one in observables}, tuple(parts.known))


def hansen_lunde(parts: Parts, sample: Sample, wanted: bool | None) -> dict[str, float]:
    """The factor that gives realized variance the level of the close-to-close variance."""
    observables = programs(parts).structure.observables
    if wanted and REALIZED not in sample.observed:
        raise InputError(f"{parts.recursion.name} does not use realized variance; leave scale_rv out")
    if wanted is None:
        wanted = any(seen.name == REALIZED and seen.is_variance for seen in observables)
    if not wanted:
        return {}
    present = ~np.isnan(sample.observed[REALIZED])
    returns = sample.returns[present]
    return {
        REALIZED: float(np.sum((returns - returns.mean()) ** 2) / sample.observed[REALIZED][present].sum())
    }


@dataclass(frozen=True)
class Filtered:
    logliks: Floats
    return_logliks: Floats
    variances: Floats
    residuals: Floats
    presample: float
    dynamics: Dynamics

    @property
    def loglik(self) -> float:
        return float(self.logliks.sum())

    @property
    def return_loglik(self) -> float:
        return float(self.return_logliks.sum())


@dataclass(frozen=True)
class Problem:
    """A model and a sample, as the engine's filter takes them."""

    parts: Parts
    sample: Sample
    scales: Mapping[str, float]
    #: The variance before the first day; None for the mean squared residual.
    presample: float | None = None
    #: Scheduled events, each with its size. Those outside the sample are passed on to the dynamics.
    events: tuple[Event, ...] = ()
    #: The size that was estimated for those that came without one.
    estimated_move: float | None = None
    #: The day before the first, where it is known.
    since: pd.Timestamp | None = None

    @cached_property
    def variance(self) -> float:
        return float(self.sample.returns.var())

    @property
    def programs(self) -> Programs:
        return programs(self.parts)

    @property
    def engine(self) -> _engine.Filter:
        return self.programs.filter(self.programs.structure.reach(len(self.sample)), bool(self.events))

    @cached_property
    def event_variances(self) -> Floats:
        """What the events add to each day; NaN on the day of one that has no size."""
        sample, added = self.sample, np.zeros(len(self.sample))
        rows = carrying_rows(self.events, sample.index, sample.clock, self.since)
        is_within = (rows >= 0) & (rows < len(sample))
        np.add.at(added, rows[is_within], np.array([variance_of(one) for one in self.events])[is_within])
        return added

    def parameters(self, values: Sequence[float]) -> list[float]:
        return [*values, self.variance, self.presample or 0.0]

    def columns(self, previous_return: float = 0.0) -> list[Floats]:
        returns = self.sample.returns
        columns = [returns, self.sample.carry, np.concatenate([[previous_return], returns[:-1]])]
        for observable in self.programs.structure.observables:
            values = self.sample.observed[observable.name] * self.scales.get(observable.name, 1.0)
            present = ~np.isnan(values)
            columns += [
                np.where(present, np.log(values) if observable.in_logs else values, 0.0),
                present * 1.0,
            ]
        columns += [self.sample.input(name) for name in self.parts.known]
        return [*columns, self.event_variances] if self.events else columns

    def log_jacobian(self) -> float:
        """What turns the likelihood of `columns` into that of the observed values as they were given."""
        total = 0.0
        for observable in self.programs.structure.observables:
            values = self.sample.observed[observable.name]
            present, scale = values[~np.isnan(values)], self.scales.get(observable.name, 1.0)
            total += -np.log(present).sum() if observable.in_logs else len(present) * np.log(scale)
        return float(total)

    def likelihood(self, values: Sequence[float]) -> _engine.Likelihood:
        return self.engine.likelihood(self.parameters(values), self.columns())

    def run(self, params: Mapping[str, float], resume: State | None = None) -> Filtered:
        structure, engine, start = self.programs.structure, self.engine, None
        if resume is not None:
            start = Start([structure.encode(resume.variance), *resume.named.values()], resume.pasts)
            engine = self.programs.filter(
                structure.reach(resume.remembered_days + len(self.sample)), bool(self.events)
            )
        columns = self.columns(resume.previous_return if resume else 0.0)
        done = engine.run(self.parameters(list(params.values())), columns, start)
        days, (carried, *named) = FilterOutputs(*done.outputs), done.states
        with np.errstate(over="ignore"):
            variance = float(structure.decode(carried))
        broken = ~np.isfinite(days.loglik)
        if broken.any() or not (0 < variance < np.inf and np.isfinite(named).all()):
            day = int(np.argmax(broken)) if broken.any() else len(broken) - 1
            if (holding := Holding.of(self.parts, params)).follows:
                # The states on that day tell whether its weights are at fault.
                values, before = list(params.values()), [column[: max(day, 1)] for column in columns]
                states = engine.run(self.parameters(values), before, start).states[1:]
                if fault := holding.fault(dict(zip(self.parts.states, states, strict=True))):
                    when = day if self.sample.index is None else self.sample.index[day]
                    raise NumericalError(f"with these parameters, at {when}, {fault}; bound them, or refit")
            raise NumericalError(
                f"with these parameters the variance of {self.parts.recursion.name} is not positive and "
                f"finite at {day if self.sample.index is None else self.sample.index[day]}; "
                "check the data there, or refit"
            )
        state = State(
            variance,
            FrozenDict(zip(self.parts.states, named, strict=True)),
            float(self.sample.returns[-1]),
            tuple(
                Past(read_only(recent[-(terms - 1) :] if terms else recent), earlier)
                for recent, earlier, terms in zip(done.recent, done.earlier, structure.terms, strict=True)
            ),
            self.sample.last_date,
            self.sample.clock,
            # New days that come without a rate leave the last known one standing.
            float(self.sample.carry[-1]) or (resume.carry if resume else 0.0),
            self.sample.last_close,
            known=self.sample.known_ahead,
        )
        residuals = read_only(days.shock.copy()) if self.parts.shocks.resamples else None
        later = counted_after(self.events, len(self.sample))
        scheduled = tuple(one for one in later if one.days is None or one.days > 0)
        return Filtered(
            days.loglik,
            days.return_loglik,
            days.variance,
            days.shock,
            self.presample or float(days.squared_residual.mean()),
            Dynamics(self.parts, params, state, 0.0, residuals, FrozenDict(self.scales), scheduled=scheduled),
        )


def carry_forward(dynamics: Dynamics, sample: Sample, given: Sequence[Event] = ()) -> Dynamics:
    """The dynamics after the sample's days, which follow those of their state.

    The `given` events come on top of those that the dynamics know.
    """
    events, state = merged(dynamics.scheduled, given), dynamics.state.knowing(sample.known)
    if not len(sample):
        return replace(dynamics, state=state, scheduled=events)
    physical = dynamics.physical and carry_forward(dynamics.under("P"), sample, given)
    sample, unplaced = replace(sample, known=state.known), list[Event]()
    if sample.last_date is None:
        known = {name: one.on_days_of(state.clock) for name, one in state.known.items()}
        sample = replace(sample, known=known)
        # Days without dates are the next trading days, so the fit's events to come are counted in them.
        counted, unplaced = _counted([one for one in events if one.date and one not in given], state)
        events = (*counted, *(one for one in events if one.date is None or one in given))
    problem = Problem(dynamics.parts, sample, dynamics.scales, events=events, since=state.date)
    later = problem.run(dynamics.params, dynamics.state).dynamics
    return replace(dynamics, state=later.state, scheduled=(*unplaced, *later.scheduled), physical=physical)


def _counted(events: Sequence[Event], state: State) -> tuple[list[Event], list[Event]]:
    """The dated events after the state's day, each by the number of its step, and then the others."""
    if state.date is None or not events:
        return [], list(events)
    today, days = day_of(state.date), carrying_days(events, state.clock)
    clock = state.clock.at_close(state.date, max(int((days.max() - today) / ONE_DAY), 0))
    counted = [
        Event(move=one.move, days=clock.time_left(dates=trading_days(clock.calendar, day, 1))[0][0])
        for one, day in zip(events, days, strict=True)
        if day > today
    ]
    return counted, [one for one, day in zip(events, days, strict=True) if day <= today]
