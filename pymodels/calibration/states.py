"""The dynamics as they stood on the first quote date, and the days that lead to each later one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import pandas as pd

from pymodels.data.calendars import as_day
from pymodels.data.clock import Clock
from pymodels.data.sample import Sample
from pymodels.data.scheduled import Event, merged
from pymodels.errors import InputError, keyword, warn
from pymodels.estimation.result import Fit, problem_of
from pymodels.model import dynamics_of
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import carry_forward


@dataclass(frozen=True)
class States:
    first: Dynamics
    #: For each later date the days since the one before; None where they are unknown.
    between: list[Sample | None]

    def under(self, dynamics: Dynamics, events: Sequence[Event] = ()) -> list[Dynamics]:
        """On each date, when `dynamics` take the place of the first. The `events` leave no echo."""
        found = [replace(dynamics, scheduled=merged(dynamics.scheduled, events), physical=None)]
        for days in self.between:
            found.append(found[-1] if days is None else carry_forward(found[-1], days))
        return found


def states_on(
    clocks: Sequence[Clock], source: Any, later: Sample | None, events: Sequence[Event] = ()
) -> States:
    """`later` holds days that may follow those of the source, and `events` any among them."""
    dynamics, sample = dynamics_of(source).daily(), None
    days = [pd.Timestamp(clock.today) for clock in clocks]
    # Quotes from within a day do not know its close, unless the state has it already.
    dates = [
        day - pd.Timedelta(days=int(clock.first_share < 1)) for day, clock in zip(days, clocks, strict=True)
    ]
    if isinstance(source, Fit) and dynamics.state.date is not None:
        problem = problem_of(source)
        sample, count = problem.sample, problem.sample.through(dates[0])
        if 0 < count < len(sample):
            earlier = replace(problem, sample=sample[:count], presample=problem.run(source.params).presample)
            dynamics = replace(dynamics, state=earlier.run(source.params).dynamics.state)
    between: list[Sample | None] = [None] * (len(dates) - 1)
    if dynamics.state.date is None:
        return States(dynamics, between)
    day = as_day(dynamics.state.date, "date")
    if day > days[0]:
        raise InputError(
            f"the state is that of {day:%Y-%m-%d}, after the quotes of {days[0]:%Y-%m-%d}; "
            "give a fit whose history reaches back past the quotes"
        )
    sample = sample if later is None else later
    if sample is not None:
        to_first, *rest = (
            sample[start:end]
            for start, end in pairwise(sample.through(max(one, day)) for one in (day, *dates))
        )
        dynamics, between = carry_forward(dynamics, to_first, events), list(rest)
    states = States(dynamics, between)
    last = states.under(dynamics)[-1].state.date
    if last is not None and clocks[-1].is_stale(last):
        warn(
            f"the state is that of {last:%Y-%m-%d} and the quotes run to {days[-1]:%Y-%m-%d}; "
            f"give {keyword('history')} with the days between"
        )
    return states
