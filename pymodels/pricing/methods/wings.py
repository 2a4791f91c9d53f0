"""Options so far from the money that hardly a simulated path ends beyond their strikes."""

import numpy as np

from pymodels.arguments import Flags, Floats
from pymodels.pricing.batch import Batch
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.rare import Tail
from pymodels.runtime.simulate import Draws

#: Of the forward. A time value and an error within it are rounding.
_NOTHING = 1e-13
#: A time value within this many errors of zero rests on about ten paths or fewer.
_FEW_PATHS = 2.2


def with_wings(
    dynamics: Dynamics, batch: Batch, value: Floats, stderr: Floats, eligible: Flags, draws: Draws
) -> tuple[Floats, Floats]:
    """The values and errors of calls and puts, with those that rest on too few paths found anew.

    `eligible` marks those whose error is that of their time value alone. Without Sobol points a value
    beyond one day stays the mean payoff on the paths of `pm.simulate`, unless that is zero.
    """
    floor, unit = np.maximum(batch.parity, 0), batch.discount * batch.forward
    strikes, time_value = batch.strike / batch.forward, (value - floor) / unit
    is_free = (draws.scheme != "pseudo") | (batch.steps == 1)
    is_far = np.maximum(time_value, stderr / unit) < _NOTHING * np.maximum(strikes, 1)
    is_scarce = is_far | (is_free & (value - floor < _FEW_PATHS * stderr))
    # One day is cheap to integrate. A longer tail is explored only for an option that would get nothing.
    is_far = eligible & np.where(batch.steps == 1, is_scarce, is_far & (is_free | (floor == 0)))
    value, stderr = value.copy(), stderr.copy()
    sides = np.where(strikes > 1, 1.0, -1.0)
    for days, side in dict.fromkeys(zip(batch.steps[is_far].tolist(), sides[is_far].tolist(), strict=True)):
        own = eligible & (batch.steps == days) & (sides == side)
        far = own & (side * strikes >= (side * strikes)[own & is_scarce].min())
        wing = Tail(dynamics, batch.carry, days, side).wing(strikes[far], draws.seed, draws.paths)
        near = (batch.steps == days) & eligible & ~far & (side * strikes < (side * strikes[far]).min())
        # As options of this side, whichever side they are on.
        inner = time_value[near] + np.maximum(side * (1 - strikes[near]), 0)
        joined = _joined(side * strikes[near], inner, side * strikes[far], wing.value)
        joined *= is_free[far] | (floor[far] == 0)
        value[far] = floor[far] + unit[far] * joined
        stderr[far] = unit[far] * np.hypot(wing.stderr, joined - wing.value)
    return value, stderr


def _joined(near: Floats, inner: Floats, far: Floats, outer: Floats) -> Floats:
    """The outer values, moved as little as keeps the whole chain falling and convex on the way out."""
    (near, last), (distinct, first) = np.unique(near, return_index=True), np.unique(far, return_index=True)
    if not near.size:
        return outer.copy()
    inner, start = inner[last], outer[first]
    slope = (start[0] - start[1]) / (distinct[1] - distinct[0]) if len(distinct) > 1 else 0.0
    reached = start[0] + slope * (distinct[0] - near[-1])
    outer = outer * (inner[-1] / reached if reached > inner[-1] else 1.0)
    if len(near) == 1:
        return outer
    line = inner[-1] + (inner[-1] - inner[-2]) / (near[-1] - near[-2]) * (far - near[-1])
    return np.asarray(np.maximum(outer, np.minimum(line, inner[-1])))
