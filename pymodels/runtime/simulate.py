"""Hands dynamics to the engine's simulator."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, whole
from pymodels.compiler.layouts import Measure, path_states
from pymodels.compiler.mixture import returning_line
from pymodels.data.clock import check_days
from pymodels.errors import InputError, NumericalError
from pymodels.runtime import stationarity
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.state import Start
from pymodels.runtime.tables import tables

#: A daily variance after which the price is zero for all purposes: the day's log return is about -5,000.
_EXPLODED = 1e4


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
    #: A path whose variance explodes ends at a price of zero, as it does under Q, and is no error.
    absorbing: bool = False
    #: Of Sobol points. A single one errs least but cannot tell its error, and takes multiples of `BLOCK`.
    scrambles: int = _engine.SOBOL_UNIT // _engine.BLOCK


class Fixings(NamedTuple):
    """The steps on which to take each path's price over its forward."""

    days: Sequence[int]
    #: For each: the share of the forward that is paid in cash once the price is taken.
    cash: Floats
    ems: bool
    #: Others to keep on those steps.
    channels: Sequence[int] = ()


def simulation(
    dynamics: Dynamics, measure: Measure, days: int, carry: float, draws: Draws, *, detailed: bool = False
) -> _engine.Simulation:
    """`days` is the longest horizon it will be asked for, and `carry` the daily rate less the yield."""
    check_days(days)
    programs, state = dynamics.programs, dynamics.state
    reach = programs.structure.reach(days + state.remembered_days)
    premium = measure == "Q" and dynamics.variance_premium != 0
    simulator = programs.simulator(measure, premium, reach, detailed, dynamics.varies)
    states = path_states(programs.structure, state.variance, state.named.values(), state.previous_return)
    start = Start(states, state.pasts)
    parameters, daily = dynamics.parameters(carry, dynamics.varies), dynamics.by_day(days)
    ceiling = float(programs.structure.encode(_EXPLODED)) if draws.absorbing else None
    lookups = tables(dynamics, measure, carry)
    return _engine.Simulation(simulator, parameters, lookups, start, draws, daily, ceiling)


def record(
    dynamics: Dynamics,
    measure: Measure,
    carry: float,
    draws: Draws,
    channels: Sequence[int],
    days: Sequence[int],
) -> Floats:
    """By channel, day and path. The days rise, from 1 on."""
    paths = simulation(dynamics, measure, days[-1], carry, draws, detailed=True)
    with explaining(dynamics, measure):
        return paths.record(channels, days).reshape(len(channels), len(days), draws.paths)


def pilot_variances(dynamics: Dynamics, carry: float, days: int, paths: int, seed: int) -> Floats:
    """Each day's variance under Q on a few paths, by day and path."""
    channel, draws = dynamics.programs.channels.variance, Draws(paths, seed, threads=1, absorbing=True)
    return np.asarray(record(dynamics, "Q", carry, draws, [channel], range(1, days + 1))[0])


def check_measure(measure: str) -> None:
    if measure not in ("P", "Q"):
        raise InputError(f"measure must be 'P' (physical) or 'Q' (risk-neutral), got {measure!r}")


@contextmanager
def explaining(dynamics: Dynamics, measure: Measure) -> Iterator[None]:
    """Add the likely cause and the remedy to the engine's report of a wrecked simulation."""
    try:
        yield
    except NumericalError as error:
        persistence = stationarity.persistence(dynamics, measure)
        if persistence > 1:
            cause = (
                f"Its persistence under {measure} is {persistence:.4g}, above 1, so the variance explodes; "
            )
            cause += "lower the risk price or the response to shocks, or shorten the horizon"
        else:
            cause = "Check that variances are daily and decimal, and that the recursion stays positive "
            cause += f"(`pymodels check {dynamics.name}`); if large moves feed it, shorten the horizon"
        if dynamics.parts.is_mixture:
            line = returning_line(dynamics.parts.recursion, "components")
            cause += f". Its weights must also stay probabilities, whatever the returns (at {line})"
        raise NumericalError(f"{dynamics.name} under {measure}: {error}. {cause}") from None
