"""Expected variances by quadrature, where each day's shocks add their own term to every later log variance.

That covers EGARCH, HAR, ARFIMA, realized GARCH and their like. The expectation is then a product of
one-day integrals, whose integrands the simulator traces out from paths with a single day of shocks.
"""

from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.mean_step import product_rule
from pymodels.runtime.simulate import Draws, record

#: Normals held at once: 64 MB.
_NORMALS = 1 << 23
_TEST_PATHS = 6
#: In the log variance.
_ROUNDING = 1e-8


class Responses(NamedTuple):
    #: The log variance of each day, if every normal is 0.
    calm: Floats
    #: What the first day's normals add to that, by day and node.
    added: Floats
    #: Of the nodes: the return's normal, and the weight.
    scores: Floats
    weights: Floats

    def expected(self, cap: float) -> Floats:
        """The variance of each day, with the return's normal held within the cap."""
        inside = np.abs(self.scores) <= cap
        weights = self.weights[inside] / self.weights[inside].sum()
        with np.errstate(over="ignore"):
            return np.asarray(
                np.exp(self.calm + np.log((np.exp(self.added[:, inside]) * weights).sum(axis=1)).cumsum())
            )


def responses(dynamics: Dynamics, measure: Measure, days: int, channel: int) -> Responses | None:
    """Of a channel that is a variance. None unless the days' terms add up."""
    structure = dynamics.programs.structure
    if structure.branches:
        return None
    nodes, weights = product_rule(structure.draws - 1, 4097 if structure.draws == 1 else 1025)

    def logs(normals: Floats) -> Floats:
        draws = Draws(normals.shape[2], given=normals.ravel(), absorbing=True)
        carry = dynamics.state.carry
        return np.asarray(np.log(record(dynamics, measure, carry, draws, [channel], range(1, days + 1))[0]))

    def after_one_day(first: Floats) -> Floats:
        pieces = np.array_split(first, 1 + first.size * days // _NORMALS, axis=1)
        return np.hstack([logs(np.pad(one[None], ((0, days - 1), (0, 0), (0, 0)))) for one in pieces])

    # Paths of a few kinds of day, in random order, against the sum of what each kind adds alone.
    random = np.random.default_rng(0)
    kinds = np.hstack([np.zeros((len(nodes), 1)), random.uniform(-1.8, 1.8, (len(nodes), _TEST_PATHS))])
    order = random.integers(kinds.shape[1], size=(days, _TEST_PATHS))
    calm, *alone = after_one_day(kinds).T
    found = logs(np.ascontiguousarray(kinds[:, order].swapaxes(0, 1)))
    for path, sequence in zip(found.T, order.T, strict=True):
        terms = (np.convolve(sequence == k, one - calm)[:days] for k, one in enumerate(alone, 1))
        if not np.abs(calm + sum(terms) - path).max() < _ROUNDING:
            return None
    return Responses(calm, after_one_day(nodes) - calm[:, None], nodes[0], weights)
