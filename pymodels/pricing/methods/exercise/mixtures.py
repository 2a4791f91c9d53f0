"""The lattice's tables for a mixture with at most one state, whose values are the rows."""

import math
from typing import cast

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.layouts import Outputs
from pymodels.compiler.mixture_states import Domain
from pymodels.concurrency import cached_property
from pymodels.data.timeline import ORDINARY, Step
from pymodels.errors import NumericalError
from pymodels.pricing.methods.exercise.grids import REFINEMENT
from pymodels.pricing.methods.exercise.transitions import DayKind, Extent, Transitions, condense
from pymodels.runtime.held import MixtureHolding
from pymodels.runtime.simulate import Draws, explaining, record
from pymodels.runtime.transform import start_of
from pymodels.runtime.transition import outcomes

_FARTHEST_SCORE = 6.0
#: A branch or a day's move less likely than this is left out.
_NEGLIGIBLE = 1e-9
_RARE = 1e-6


class MixtureTransitions(Transitions):
    @cached_property
    def _domain(self) -> Domain:
        return self.dynamics.holding.domain

    def _day(self, rows: Floats, scores: Floats, step: Step = ORDINARY) -> Outputs:
        points = np.column_stack([rows] * (1 + len(self.dynamics.parts.states)))
        return outcomes(self.dynamics, "Q", self.carry, points, scores, step)

    @cached_property
    def _reach(self) -> tuple[float, float, float]:
        """The least, a typical and the greatest state of the days after the first."""
        if self._domain == "probability":
            following = self._day(np.linspace(0, 1, 5), np.linspace(-8, 8, 65)).next_states[0]
            return following.min(), following.mean(), following.max()
        channel, days = self.dynamics.programs.channels.named, self._pilot_days.tolist()
        states = record(self.dynamics, "Q", self.carry, Draws(1024, 2**63, threads=1), [channel], days)
        return states.min(), float(np.median(states)), states.max()

    def states(self, level: int) -> Floats:
        fineness = REFINEMENT**level
        if self._domain == "constant":
            return np.array([start_of(self.dynamics)])
        low, middle, high = self._reach
        if high - low <= 1e-9 * abs(middle):
            return np.array([middle])
        if self._domain == "probability":
            return np.linspace(low, high, math.ceil(4 * fineness) + 1)
        # The pilot's few paths leave the tails unseen.
        margin = 0.25 + 0.1 * level
        if self._domain == "real":
            ends = low - margin * (middle - low), high + margin * (high - middle)
            return np.linspace(*ends, math.ceil(10 * fineness) + 1)
        sides = np.arcsinh(np.log(np.array([low, high]) / middle) * (1 + margin) + [-0.1, 0.1])
        cells = math.ceil(max((sides[1] - sides[0]) / 0.25, 4) * fineness)
        return np.asarray(middle * np.exp(np.sinh(np.linspace(sides[0], sides[1], cells + 1))))

    def measure(self, states: Floats) -> Floats:
        return np.sqrt(states.clip(0)) if self._domain == "positive" else states

    def shown(self, level: int, days: int) -> Floats:
        rows = self.states(level)
        shown = np.tile(cast(MixtureHolding, self.dynamics.holding).variances(rows), (days + 1, 1))
        if self._domain != "constant":
            first, last = np.searchsorted(rows, self._reach[::2])
            shown[:, : max(first - 1, 0)] = shown[:, last + 1 :] = np.nan
        shown[0] = np.nan
        shown[0, 0] = self.dynamics.variance
        return shown

    @cached_property
    def _moves(self) -> tuple[Floats, Floats]:
        """Today's returns in order, and the chance of each."""
        scores = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, 97)
        day = self._day(np.array([start_of(self.dynamics)]), scores)
        order, chances = (
            np.argsort(day.log_return, axis=None),
            (day.chance * np.exp(-(scores**2) / 2)).ravel(),
        )
        return day.log_return.ravel()[order], chances[order] / chances.sum()

    def extent(self, shares: Floats) -> Extent:
        """Wide enough for jumps too rare for the pilot."""
        seen, (returns, chances), days = super().extent(shares), self._moves, len(shares)
        down, up = np.interp([_RARE / days, 1 - _RARE / days], np.cumsum(chances), returns)
        return seen._replace(down=max(seen.down, -down), up=max(seen.up, up))

    def _outcomes(
        self, kind: DayKind, rows: Floats, runs: int, highest: float, level: int
    ) -> tuple[Floats, Floats, Floats]:
        each = 128 if self.dynamics.parts.is_tabulated else 32
        scores = (np.arange(runs * each) + 0.5 - runs * each / 2) * (2 * _FARTHEST_SCORE / (runs * each))
        day = self._day(rows, scores, kind.step)
        kept = day.chance.max(axis=(0, 2)) > _NEGLIGIBLE
        weights, returns = day.chance[:, kept] * np.exp(-(scores**2) / 2) + 1e-200, day.log_return[:, kept]
        following = day.next_states[0][:, kept] if day.next_states else np.full_like(returns, highest)
        with explaining(self.dynamics, "Q"):
            if not np.isfinite(returns + following).all():
                raise NumericalError("a state overflowed or left its range on the lattice")
        starts = np.arange(0, returns.size, each)
        found = condense(starts, weights.ravel(), returns.ravel(), np.minimum(following, highest).ravel())
        weights, returns, following = (np.hstack([*one.reshape(2, len(rows), -1)]) for one in found[:3])
        return weights, returns, following
