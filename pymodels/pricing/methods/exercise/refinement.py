"""Solves the lattice on ever finer grids, until successive levels agree."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pymodels import _engine
from pymodels.arguments import Flags, Floats, Ints
from pymodels.errors import LimitError, call
from pymodels.pricing.methods.estimates import error_of
from pymodels.pricing.methods.exercise.base import may_stop, shortfall
from pymodels.pricing.methods.exercise.induction import Induction
from pymodels.pricing.methods.exercise.projection import PROJECTION_ERROR
from pymodels.pricing.methods.exercise.shared import solve_together

#: The default, as a share of the spot.
TOLERANCE = 1e-5
#: The nodes past which refinement would take seconds.
_BUDGET = 5e7
#: An error is estimated from this many levels.
_LEVELS, _DEEPEST_LEVEL = 3, 10
#: Two levels that leave more of the error than this are not worth a third.
_STUCK = 0.5
#: The error is taken to shrink from one level to the next by a factor between these.
_SLOWEST, _FASTEST = 2.0, 3.4
_SAFETY = 1.5


@dataclass
class Expiry:
    """Contracts that share a schedule, and what refinement has found for them."""

    positions: Ints
    #: By scenario.
    inductions: Sequence[Induction]
    #: By level: an array by layer, scenario, order and contract.
    solved: list[Floats] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    errors: list[float] = field(default_factory=list)

    @property
    def first(self) -> Induction:
        return self.inductions[0]

    @property
    def stops(self) -> Flags:
        return may_stop(self.first.schedule, self.first.batch.sign)

    def estimates(self) -> Floats:
        """The finest result by layer, scenario, order, row and contract.

        The error left is the sum of the changes to come, which shrink as the last two did. The change
        before the last guards against two levels that agree by chance.
        """
        coarse, middle, fine = self.solved[-_LEVELS:]
        last, before = fine - middle, middle - coarse
        # One contract's changes are too erratic to give the rate.
        rate: Floats | float = _SLOWEST
        if len(self.positions) >= 8:
            sizes = [np.linalg.norm(change[:, :1], axis=-1, keepdims=True) for change in (before, last)]
            rate = np.clip(sizes[0] / (sizes[1] + 1e-300), _SLOWEST, _FASTEST)
        left = _SAFETY / (rate - 1)
        return np.stack([fine, left * last, np.minimum(left / rate, 1 / 3) * before], axis=-2)

    def error(self) -> float:
        rows = self.estimates()[:, 0, 0]
        if len(rows) > 2:
            # Only the premium is used, and the projection's error would drown a finer one.
            premiums = rows[:2] - rows[2]
            return float((error_of(premiums) - PROJECTION_ERROR / 5 * np.abs(premiums[:, 0])).max())
        errors = error_of(rows)
        errors[0, self.stops & (rows[0, 0] + 3 * errors[0] < self.first.batch.intrinsic)] = 0
        return float(errors.max())

    def is_done(self, tolerance: float | None) -> bool:
        """Whether it is good enough, or can get no better, which leaves a warning."""
        if len(self.solved) < _LEVELS:
            return False
        tolerance, error = tolerance or TOLERANCE * self.first.schedule.spot, self.error()
        if error <= tolerance:
            return True
        finer = self.first.layout(len(self.solved))
        is_spent = finer.nodes > _BUDGET or len(finer.timeline.times) > _engine.MAX_TREE_STEPS
        # Where the recursion jumps, finer grids hardly help.
        self.errors.append(error)
        is_stuck = len(self.errors) > 2 and error > _STUCK * self.errors[-3] and finer.nodes > _BUDGET / 10
        if is_spent or is_stuck or finer.level > _DEEPEST_LEVEL:
            self.warnings = shortfall(error, tolerance)
        return bool(self.warnings)


def refine(waiting: Sequence[Expiry], tolerance: float | None) -> None:
    """Each expiry drops out at the level that is enough for it."""
    for expiry in waiting:
        check_size(expiry.first, _LEVELS - 1)
    for level in itertools.count():
        if not waiting:
            return
        for expiry, found in zip(waiting, solve(waiting, level), strict=True):
            expiry.solved.append(found)
        waiting = [expiry for expiry in waiting if not expiry.is_done(tolerance)]


def solve_once(group: Sequence[Expiry], level: int) -> None:
    """In place of refinement, which leaves no estimate of the error."""
    for expiry in group:
        check_size(expiry.first, level)
    for expiry, found in zip(group, solve(group, level) if group else [], strict=True):
        expiry.solved = [found] * _LEVELS


def solve(group: Sequence[Expiry], level: int, scale: float = 1.0) -> list[Floats]:
    """A scenario that has only its holding gets that in every layer."""
    found = iter(solve_together([one for expiry in group for one in expiry.inductions], level, scale))
    return [
        np.stack(np.broadcast_arrays(*itertools.islice(found, len(one.inductions))), axis=1) for one in group
    ]


def check_size(induction: Induction, level: int) -> None:
    nodes = induction.layout(level).nodes
    if nodes > _engine.MAX_LATTICE_NODES:
        raise LimitError(
            f"the lattice would need {nodes:.2g} nodes, above the limit of {_engine.MAX_LATTICE_NODES:.0e}; "
            f"shorten the horizon, or use {call('pm.LeastSquares()')}"
        )
