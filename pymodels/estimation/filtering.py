"""Runs a model with known parameters over observed days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymodels import _engine
from pymodels.arguments import Floats, FrozenDict, read_only
from pymodels.errors import InputError, NumericalError
from pymodels.estimation.sample import REALIZED, Sample
from pymodels.model import Model
from pymodels.paths import Start
from pymodels.process import Process


def hansen_lunde(model: Model, sample: Sample, wanted: bool | None) -> dict[str, float]:
    """The factor that gives realized variance the level of the close-to-close variance."""
    observables = model._programs.structure.observables
    if wanted and REALIZED not in sample.observed:
        raise InputError(f"{model.name} does not use realized variance; leave scale_rv out")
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
    loglik: float
    return_loglik: float
    variances: Floats
    residuals: Floats
    presample: float
    process: Process


@dataclass(frozen=True)
class Problem:
    """A model and a sample, as the engine's filter takes them."""

    model: Model
    sample: Sample
    scales: Mapping[str, float]
    #: The variance before the first day; None for the mean squared residual.
    presample: float | None = None

    @cached_property
    def variance(self) -> float:
        return float(self.sample.returns.var())

    @property
    def engine(self) -> _engine.Filter:
        programs = self.model._programs
        return programs.filter(programs.structure.reach(len(self.sample)))

    def parameters(self, values: Sequence[float]) -> list[float]:
        return [*values, self.variance, self.presample or 0.0]

    def columns(self, previous_return: float = 0.0) -> list[Floats]:
        returns = self.sample.returns
        columns = [returns, self.sample.carry, np.concatenate([[previous_return], returns[:-1]])]
        for observable in self.model._programs.structure.observables:
            values = self.sample.observed[observable.name] * self.scales.get(observable.name, 1.0)
            present = ~np.isnan(values)
            columns += [
                np.where(present, np.log(values) if observable.in_logs else values, 0.0),
                present * 1.0,
            ]
        return columns

    def run(self, params: Mapping[str, float], resume: Process | None = None) -> Filtered:
        programs = self.model._programs
        structure, engine, start = programs.structure, self.engine, None
        if resume is not None:
            start = Start.of([structure.encode(resume.variance), *resume.states.values()], resume._histories)
            past = max((len(recent) for recent, _ in resume._histories), default=0)
            engine = programs.filter(structure.reach(past + len(self.sample)))
        columns = self.columns(resume.previous_return if resume else 0.0)
        done = engine.run(self.parameters(list(params.values())), columns, start)
        outputs, (carried, *states) = done.outputs, done.states
        histories = zip(done.recent, done.earlier, strict=True)
        with np.errstate(over="ignore"):
            variance = float(structure.decode(carried))
        broken = ~np.isfinite(outputs[0])
        if broken.any() or not (0 < variance < np.inf and np.isfinite(states).all()):
            day = int(np.argmax(broken)) if broken.any() else len(broken) - 1
            raise NumericalError(
                f"with these parameters the variance of {self.model.name} is not positive and finite at "
                f"{day if self.sample.index is None else self.sample.index[day]}; "
                "check the data there, or refit"
            )
        process = Process(
            self.model,
            params,
            variance,
            FrozenDict(zip(programs.parts.states, states, strict=True)),
            previous_return=float(self.sample.returns[-1]),
            date=self.sample.last_date,
            _histories=tuple(
                (read_only(recent[-(terms - 1) :] if terms else recent), earlier)
                for (recent, earlier), terms in zip(histories, structure.terms, strict=True)
            ),
            _residuals=read_only(outputs[3].copy()) if programs.parts.shocks.resamples else None,
            _scales=FrozenDict(self.scales),
        )
        presample = self.presample or float(outputs[4].mean())
        return Filtered(
            float(outputs[0].sum()), float(outputs[1].sum()), outputs[2], outputs[3], presample, process
        )


def carry_forward(process: Process, sample: Sample) -> Process:
    """The process after the sample's days, which follow its own."""
    if not len(sample):
        return process
    moved = Problem(process.model, sample, process._scales).run(process.params, process).process
    kept = {name: getattr(process, name) for name in ("variance_premium", "_residuals", "_annual_volatility")}
    return replace(moved, **kept)


def check_continues(process: Process, sample: Sample, history: Any) -> None:
    """Refuse dated days that cannot follow those of the process."""
    if process.date is None or not isinstance(sample.index, pd.DatetimeIndex):
        return
    if (sample.index.tz is None) != (process.date.tz is None):
        raise InputError("only one of the process and the new data has a time zone; give the dates alike")
    if history is not None and process.date not in history.index:
        raise InputError(
            f"the process stands at {process.date:%Y-%m-%d}, and the history lacks that day's close, "
            "which the next return needs; give a history that includes it"
        )


def update(process: Process, sample: Sample, history: Any) -> Process:
    check_continues(process, sample, history)
    if process.date is not None and isinstance(sample.index, pd.DatetimeIndex):
        sample = sample[int(sample.index.searchsorted(process.date, "right")) :]
    return carry_forward(process, sample)
