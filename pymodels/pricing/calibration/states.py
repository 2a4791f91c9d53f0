"""The process as it stood on the first quote date, and the days that lead to each later one."""

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import pandas as pd

from pymodels.data.calendars import as_day, sessions
from pymodels.errors import InputError, PymodelsWarning
from pymodels.estimation.filtering import carry_forward
from pymodels.estimation.result import Fit
from pymodels.estimation.sample import Sample
from pymodels.process import Process, as_process


@dataclass(frozen=True)
class States:
    first: Process
    #: For each later date the days since the one before; None where they are unknown.
    between: list[Sample | None]

    def under(self, process: Process) -> list[Process]:
        """On each date, when `process` takes the place of the first."""
        found = [process]
        for days in self.between:
            found.append(found[-1] if days is None else carry_forward(found[-1], days))
        return found


def states_on(dates: list[pd.Timestamp], source: Any, later: Sample | None, calendar: str) -> States:
    """`later` holds days that may follow those of the source."""
    process, sample = as_process(source), None
    if isinstance(source, Fit) and process.date is not None:
        problem = source._problem
        sample, count = problem.sample, _through(problem.sample, dates[0])
        if 0 < count < len(sample):
            earlier = replace(problem, sample=sample[:count], presample=source._filtered.presample)
            process = replace(earlier.run(source.params).process, _residuals=process._residuals)
    if process.date is None:
        return States(process, [None] * (len(dates) - 1))
    if as_day(process.date, "date") > dates[0]:
        raise InputError(
            f"the state is that of {process.date:%Y-%m-%d}, after the quotes of {dates[0]:%Y-%m-%d}; "
            "give a fit whose history reaches back past the quotes"
        )
    between: list[Sample | None] = [None] * (len(dates) - 1)
    sample = sample if later is None else later
    if sample is not None:
        ends = [_through(sample, date) for date in (as_day(process.date, "date"), *dates)]
        to_first, *rest = (sample[start:end] for start, end in pairwise(ends))
        process, between = carry_forward(process, to_first), list(rest)
    states = States(process, between)
    last = states.under(process)[-1].date
    # One day behind is usual: quotes from before the close, or a close not yet published.
    if last is not None and len(sessions(calendar, as_day(last, "date"), dates[-1])) > 2:
        warnings.warn(
            f"the state is that of {last:%Y-%m-%d} and the quotes run to {dates[-1]:%Y-%m-%d}; "
            "give history= with the days between",
            PymodelsWarning,
            stacklevel=3,
        )
    return states


def _through(sample: Sample, date: pd.Timestamp) -> int:
    """How many of the sample's days are on or before the date."""
    assert isinstance(sample.index, pd.DatetimeIndex)
    return int(sample.index.tz_localize(None).normalize().searchsorted(date, "right"))
