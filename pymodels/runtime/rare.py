"""The law of the price far out in a tail, where an ordinary simulation has no paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, record

#: Independent runs, whose spread is the error.
_RUNS = 16
#: Each level keeps one path in this many, and runs a Markov chain of that length from each.
_CHAIN_LENGTH = 8
#: A run has one parent for this many paths of the main simulation, within those limits.
_PATHS_A_PARENT, _PARENTS = 4096, (4, 64)
#: It goes down a level for every three parents, within these limits: to probabilities of 4e-6 to 1e-20.
_LEVELS = (5, 21)
#: The share of moves to accept, which the size of a move is tuned to.
_ACCEPTED = 0.4
#: In the log price. Deepest paths this close together are at the end of a law whose shocks are bounded.
_FLAT = 1e-9
#: Normals held at once: 32 MB.
_NORMALS = 1 << 22


class Wing(NamedTuple):
    """Undiscounted values of options out of the money, on a forward of 1."""

    value: Floats
    stderr: Floats


@dataclass(frozen=True)
class Tail:
    """Under Q after `days`: the lower tail for `side=-1`, and the upper for 1."""

    dynamics: Dynamics
    carry: float
    days: int
    side: float

    def wing(self, strikes: Floats, seed: int, paths: int) -> Wing:
        """Puts in the lower tail and calls in the upper, with their strikes over the forward.

        The effort follows `paths`, the size of the main simulation.
        """
        structure = self.dynamics.programs.structure
        if self.days == 1 and structure.draws <= 2 and not structure.branches:
            return self._integrated(strikes)
        layers = list(self._layers(float((self.side * np.log(strikes)).max()), seed, paths))
        depths, weights = (np.hstack(one) for one in zip(*layers, strict=True))
        # Past the last level the value falls as a power of the strike, and the one there bounds it.
        reach = float(np.quantile(layers[-1][0], 1 - 1 / _CHAIN_LENGTH))
        known = np.append(strikes, math.exp(self.side * reach))
        runs = np.array([self._payoffs(*one, known) for one in zip(depths, weights, strict=True)])
        value, stderr = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(_RUNS)
        # The runs are skewed, so a mean that is too low has too small a spread as well.
        stderr *= 1 + 3 * stderr / np.maximum(value, 1e-300)
        beyond = np.maximum(self.side * np.log(strikes) - reach, 0)
        if np.ptp(layers[-1][0][layers[-1][0] >= reach]) < _FLAT:
            return Wing(value[:-1], stderr[:-1])
        power = known[-1] * weights[depths > reach].sum() / _RUNS / value[-1]
        far = value[-1] * np.exp(-power * beyond)
        return Wing(np.where(beyond > 0, far, value[:-1]), np.where(beyond > 0, value[-1], stderr[:-1]))

    def _depths(self, normals: Floats) -> Floats:
        """How far into the tail the log price ends, from normals by day, draw and path."""
        count = normals[0, 0].size
        draws = Draws(count, threads=1, given=normals.ravel(), absorbing=True)
        channel = self.dynamics.programs.channels.log_price
        found = record(self.dynamics, "Q", self.carry, draws, [channel], [self.days])
        return self.side * found.reshape(normals.shape[2:])

    def _payoffs(self, depths: Floats, weights: Floats, strikes: Floats) -> Floats:
        """The weighted sum for each strike, summed from the far end."""
        order = np.argsort(-depths, kind="stable")
        paying = np.searchsorted(-depths[order], -self.side * np.log(strikes))
        mass, mean = (
            np.append(0, np.cumsum(x[order])) for x in (weights, weights * np.exp(self.side * depths))
        )
        return np.asarray(np.maximum(self.side * (mean[paying] - strikes * mass[paying]), 0))

    def _integrated(self, strikes: Floats) -> Wing:
        """One day, by the trapezoid rule over its normals. The error is the change from half as many."""
        alone = self.dynamics.programs.structure.draws == 1
        axes = [np.linspace(-37, 37, 65537)] if alone else [np.linspace(-16, 16, n) for n in (2049, 65)]
        normals = np.array(np.meshgrid(*axes))
        depths, weights = self._depths(normals[None]), np.exp(-(normals**2).sum(axis=0) / 2)
        fine, coarse = (
            self._payoffs(depths[cut].ravel(), weights[cut].ravel() / weights[cut].sum(), strikes)
            for cut in ((slice(None, None, step),) * len(axes) for step in (1, 2))
        )
        return Wing(fine, np.abs(fine - coarse) + 1e-6 * fine)

    def _layers(self, deepest: float, seed: int, paths: int) -> Iterator[tuple[Floats, Floats]]:
        """Depths and their probabilities, by run and path, from Au and Beck's (2001) subset simulation.

        Each level starts Markov chains from the deepest paths of the last, by small moves of their normals
        that keep the normal law and stay as deep. That finds one crash as well as a long slide, whatever
        the model.
        """
        random = np.random.default_rng([seed, self.days, int(self.side > 0)])
        shape = (self.days, self.dynamics.programs.structure.draws, _RUNS)
        effort = paths // _PATHS_A_PARENT
        parents = int(np.clip(min(effort, _NORMALS // (math.prod(shape) * _CHAIN_LENGTH)), *_PARENTS))
        normals = random.standard_normal((*shape, parents * _CHAIN_LENGTH))
        depths, weight, size = self._depths(normals), 1 / (parents * _CHAIN_LENGTH), 0.6
        for _ in range(np.clip(effort // 3, *_LEVELS)):
            order = np.argsort(-depths, axis=1, kind="stable")
            ranked = np.take_along_axis(depths, order, axis=1)
            floor = ranked[:, parents, None]
            if np.median(floor) >= deepest or np.median(ranked[:, 0] - floor[:, 0]) < _FLAT:
                break
            yield ranked[:, parents:], np.full_like(ranked[:, parents:], weight)
            family = [
                (np.take_along_axis(normals, order[None, None, :, :parents], axis=3), ranked[:, :parents])
            ]
            for _ in range(_CHAIN_LENGTH - 1):
                last, depth = family[-1]
                moved = np.sqrt(1 - size**2) * last + size * random.standard_normal(last.shape)
                reached = self._depths(moved)
                stays = reached >= floor
                family.append((np.where(stays, moved, last), np.where(stays, reached, depth)))
                size = min(size * float(np.exp(stays.mean() - _ACCEPTED)), 1.0)
            normals, depths = (np.concatenate(one, axis=-1) for one in zip(*family, strict=True))
            weight /= _CHAIN_LENGTH
        yield depths, np.full_like(depths, weight)
