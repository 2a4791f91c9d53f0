"""Which contracts one run of a model serves: those whose steps are the first steps of a longer one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats, Ints
from pymodels.compiler.laws import compile_risk_price
from pymodels.data.timeline import Timeline
from pymodels.pricing.batch import Batch, equal_rows
from pymodels.runtime.dynamics import Dynamics

#: Carries are as good as equal if, over a contract's life, they move its forward by less than this.
_SAME_FORWARD = 1e-4


class Run(NamedTuple):
    positions: Ints
    #: Ready to take the steps of `line`, which is that of the longest contract.
    dynamics: Dynamics
    line: Timeline
    #: Its `days` count the steps, whatever their length.
    batch: Batch


def runs(dynamics: Dynamics, batch: Batch) -> list[Run]:
    """Of unexpired contracts, with the days that count."""
    time, steps, extra = dynamics.time, np.empty(len(batch)), carries(dynamics, batch)
    groups: dict[tuple[float, ...], list[tuple[Timeline, list[Ints]]]] = {}
    # A cash dividend's share of the forward depends on the forward's growth.
    growth = batch.growth if batch.has_cash else extra
    has_one_carry = not (np.ptp(extra) or np.ptp(growth))
    for members, whole in batch.timelines:
        line = time.stepped(whole, keeps_closes=batch.terms.watches_closes)
        steps[members] = line.count
        # Steps whose lengths differ by rounding alone are alike.
        length = round(math.log(time.length(*line.end) / line.end.days), 12)
        for own in (
            [members]
            if has_one_carry
            else [members[at] for at in equal_rows(extra[members], growth[members])]
        ):
            key = length, line.passed if dynamics.parts.known else 0, extra[own[0]], growth[own[0]]
            alike = groups.setdefault(key, [])
            for longer, served in alike:
                if line.begins(longer):
                    served.append(own)
                    break
            else:
                alike.append((line, [own]))
    if (steps != batch.days).any() or (extra != batch.extra_carry).any():
        batch = replace(batch, days=steps, extra_carry=extra)
    lines = [(line, np.sort(np.concatenate(served))) for alike in groups.values() for line, served in alike]
    return [Run(at, dynamics.along(line), line, batch[at] if len(lines) > 1 else batch) for line, at in lines]


def carries(dynamics: Dynamics, batch: Batch) -> Floats:
    """The extra carry at which to run each contract: a longer one's, unless that would change its price."""
    extra = batch.extra_carry.copy()
    waiting = np.full(len(batch), np.ptp(extra) > 0)
    allowed = _SAME_FORWARD if waiting.any() and _reads_carry(dynamics) else np.inf
    while waiting.any():
        longest = extra[np.argmax(np.where(waiting, batch.years, -1))]
        served = waiting & (np.abs(extra - longest) * batch.years <= allowed)
        extra[served], waiting = longest, waiting & ~served
    return np.asarray(extra)


def _reads_carry(dynamics: Dynamics) -> bool:
    """Whether the risk price does. Under Duan's mean, the expected return moves with the rate instead."""
    columns = [np.full(2, dynamics.variance), np.array([0.0, 1e-3]), np.zeros(2)]
    return bool(np.ptp(compile_risk_price(dynamics.parts).evaluate(dynamics.values, [], columns)))
