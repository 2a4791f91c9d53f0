"""Hands a process to the engine's simulator."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, whole
from pymodels.declare.parts import Parts, blaming
from pymodels.declare.programs import Measure
from pymodels.declare.quantiles import Quantiles
from pymodels.errors import InputError, LimitError, NumericalError

if TYPE_CHECKING:
    from pymodels.process import Process


def default_threads() -> int:
    """`PYMODELS_THREADS`, or else every core that this process may use."""
    setting = os.environ.get("PYMODELS_THREADS")
    if setting:
        return whole("PYMODELS_THREADS", int(setting) if setting.isdigit() else setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Draws:
    """How the shocks are drawn. The Sobol schemes take paths in multiples of `SOBOL_UNIT`."""

    paths: int
    seed: int = 0
    scheme: Literal["pseudo", "principal", "daily"] = "pseudo"
    #: Paths that earlier runs with this seed have used.
    skipped: int = 0
    antithetic: bool = False
    threads: int = field(default_factory=default_threads)
    #: Normals to use instead, flattened from (day, shock, path).
    given: Floats | None = None


@dataclass(frozen=True)
class Channels:
    """Where each series is among the channels of a detailed simulation."""

    variance: int
    next_variance: int
    observed: dict[str, int]
    #: ln(S / F), which every simulation has.
    log_price: int = 0


class History(NamedTuple):
    recent: Floats
    earlier: float


class Start(NamedTuple):
    states: list[float]
    histories: list[History]

    @classmethod
    def of(cls, states: list[float], histories: tuple[tuple[Floats, float], ...]) -> "Start":
        return cls(states, [History(*past) for past in histories])


def channels(process: "Process") -> Channels:
    first = len(_states(process))
    return Channels(first, first + 1, {name: first + 2 + k for k, name in enumerate(process.model.observes)})


def _states(process: "Process") -> list[float]:
    structure = process.model._programs.structure
    previous = [process.previous_return] * structure.uses_previous_return
    return [0.0, structure.encode(process.variance), *process.states.values(), *previous]


def parameters(process: "Process", carry: float) -> list[float]:
    return [*process.params.values(), carry, (1 + process.variance_premium) ** 0.5]


@lru_cache(maxsize=4)
def _quantiles(parts: Parts, law_values: tuple[float, ...], residuals: bytes) -> Quantiles:
    if parts.shocks.resamples:
        return Quantiles.of_sample(np.frombuffer(residuals))
    with blaming(parts.shocks.name):
        return Quantiles.of_law(
            parts.bind([0.0] * (len(parts.names) - len(law_values)) + list(law_values)).shocks
        )


@lru_cache(maxsize=16)
def _moments(quantiles: Quantiles, shift: float) -> Floats:
    return quantiles.moments(shift)


def tables(process: "Process", measure: Measure, carry: float) -> list[Floats]:
    programs, values = process.model._programs, list(process.params.values())
    if not programs.is_tabulated:
        return []
    law_values = tuple(
        value for slot, value in zip(programs.parts.slots, values, strict=True) if slot.part == 2
    )
    quantiles = _quantiles(
        programs.parts, law_values, b"" if process._residuals is None else process._residuals.tobytes()
    )
    if measure == "P":
        return [quantiles.shocks]
    if programs.risk_price_varies:
        return [quantiles.shocks, quantiles.moments(None)]
    risk_price = programs.parts.bind(values).mean.risk_price(process.variance, carry, 0.0)
    return [quantiles.shocks, _moments(quantiles, float(risk_price / parameters(process, carry)[-1]))]


def check_days(days: int) -> None:
    if days > _engine.MAX_STEPS:
        raise LimitError(f"{days:,} days are above the limit of {_engine.MAX_STEPS:,}; shorten the horizon")


def simulation(
    process: "Process", measure: Measure, days: int, carry: float, draws: Draws, *, detailed: bool = False
) -> _engine.Simulation:
    """`days` is the longest horizon it will be asked for, and `carry` the daily rate less the yield."""
    check_days(days)
    programs = process.model._programs
    reach = programs.structure.reach(days + max((len(recent) for recent, _ in process._histories), default=0))
    dynamics = programs.dynamics(measure, measure == "Q" and process.variance_premium != 0, reach, detailed)
    start = Start.of(_states(process), process._histories)
    return _engine.Simulation(
        dynamics, parameters(process, carry), tables(process, measure, carry), start, draws
    )


def check_measure(measure: str) -> None:
    if measure not in ("P", "Q"):
        raise InputError(f"measure must be 'P' (physical) or 'Q' (risk-neutral), got {measure!r}")


@contextmanager
def explaining(process: "Process", measure: Measure) -> Iterator[None]:
    """Add the likely cause and the remedy to the engine's report of a wrecked simulation."""
    try:
        yield
    except NumericalError as error:
        persistence = process.persistence(measure)
        if persistence > 1:
            cause = (
                f"Its persistence under {measure} is {persistence:.4g}, above 1, so the variance explodes; "
            )
            cause += "lower the risk price or the response to shocks, or shorten the horizon"
        else:
            cause = "Check that variances are daily and decimal, and that the recursion stays positive "
            cause += f"(`pymodels check {process.model.name}`); if large moves feed it, shorten the horizon"
        raise NumericalError(f"{process.model.name} under {measure}: {error}. {cause}") from None
