"""What the engine's lattice takes: grids, tables of one step, and stretches of a claim."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.data.timeline import Timeline
from pymodels.pricing.schedule import Claim

#: From one level to the next, spacings shrink by this.
REFINEMENT = 1.5
#: The engine's polynomials in the price need log spacings below this.
WIDEST_SPACING = 0.1
#: Only the rows of an absurd variance have log returns beyond these.
_RETURNS = (-4.0, 3.0)


class StepTable(NamedTuple):
    """The law of one step, flattened by row and outcome."""

    outcomes: int
    weights: Floats
    returns: Floats
    #: The next step's, in the measure of `Grid.states`.
    states: Floats
    #: The nodes that the step reads for each standard deviation of its return, at least.
    resolution: float = math.inf

    @classmethod
    def of(cls, weights: Floats, returns: Floats, states: Floats) -> "StepTable":
        """From arrays by row and outcome. Each row is made a martingale, to the last digit."""
        weights, returns, states = np.broadcast_arrays(weights, returns.clip(*_RETURNS), states)
        weights = weights / weights.sum(axis=1, keepdims=True)
        returns = returns - np.log1p((weights * np.expm1(returns)).sum(axis=1, keepdims=True))
        return cls(weights.shape[1], weights.ravel(), returns.ravel(), states.ravel())


class Grid(NamedTuple):
    #: Of the log of the ratio: the price over its forward.
    spacing: float
    #: A row each, in a measure that values are smooth in.
    states: Floats
    tables: list[StepTable]


class Layer(NamedTuple):
    """The value of holding on one date, by row and node. The first node's log ratio is `lowest`."""

    lowest: float
    spacing: float
    nodes: int
    values: Floats


class Stretch(NamedTuple):
    """A claim over some of its steps, on the nodes from `first` times the spacing."""

    claim: Claim
    first: int
    nodes: int
    #: The table of each step, from the date `start` on.
    steps: Sequence[int]
    start: int = 0
    #: The layer on the last date, unless that is the expiry.
    end: Layer | None = None
    #: The dates whose layers are wanted.
    keep: Sequence[int] = (0,)


class Layout(NamedTuple):
    """A grid's size, which is cheap to know, and what it takes to build the rest."""

    timeline: Timeline
    spacing: float
    rows: int
    #: How far below and above its start the log ratio is followed.
    down: float
    up: float
    level: int

    @property
    def nodes(self) -> float:
        return (self.down + self.up) / self.spacing * self.rows * (len(self.timeline.times) - 1)
