"""Prices that cannot hold an arbitrage: at each expiry, a mixture of lognormals.

The price over its forward is a discrete variable of mean 1 times an independent lognormal one. Any such law
is free of butterfly arbitrage. From one expiry to the next the discrete part rises in convex order and the
lognormal widens, which rules out calendar arbitrage.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

from pymodels.arguments import Floats

#: The lognormal's width and the gap between atoms at the money, in standard deviations of the expiry.
_WIDTH, _GAP = 0.22, 0.18
_MOST_ATOMS = 120
#: The weights of a constraint and of the density's roughness, beside 1 for missing a quote by its tolerance.
_CONSTRAINT, _ROUGHNESS = 1e4, 3.0
_ROUNDS = 7


def time_values(strikes: Floats, width: Floats | float, centres: Floats | float = 1.0) -> Floats:
    """Black's undiscounted value of a put below a strike of 1, and of a call above."""
    sign, d = np.where(strikes < 1, -1.0, 1.0), np.log(centres / strikes) / width + width / 2
    return np.asarray(sign * (centres * ndtr(sign * d) - strikes * ndtr(sign * (d - width))))


@dataclass(frozen=True, eq=False)
class LognormalMixture:
    """Strikes and values are undiscounted, and in units of the forward."""

    atoms: Floats
    weights: Floats
    width: float

    def time_value(self, strikes: Floats) -> Floats:
        return np.maximum(time_values(strikes[:, None], self.width, self.atoms) @ self.weights, 0)

    def call_derivatives(self, strikes: Floats) -> tuple[Floats, Floats]:
        """The first and second in the forward."""
        d = np.log(self.atoms / strikes[:, None]) / self.width + self.width / 2
        shares = self.weights * self.atoms
        return ndtr(d) @ shares, np.exp(-(d**2) / 2) @ shares / (self.width * np.sqrt(2 * np.pi))

    def discrete_time_value(self, strikes: Floats) -> Floats:
        return _payoffs(strikes, self.atoms) @ self.weights

    def toward(self, later: "LognormalMixture", share: float) -> "LognormalMixture":
        """Part of the way to a later expiry. Averaging quantiles keeps the order and the smile's shape."""
        own, other = np.cumsum(self.weights), np.cumsum(later.weights)
        edges = np.unique(np.concatenate([[0.0], own / own[-1], other / other[-1]]))
        middles = (edges[1:] + edges[:-1]) / 2
        first, second = (
            one.atoms[np.searchsorted(sums / sums[-1], middles)]
            for one, sums in ((self, own), (later, other))
        )
        width = self.width + share * (later.width - self.width)
        return _centred(first + share * (second - first), np.diff(edges), width)

    def stretched(self, factor: float) -> "LognormalMixture":
        """With log returns about `factor` (1 or more) times as large."""
        # Stretching the right tail without limit would hand the whole mean to the last atom.
        logs = np.log(self.atoms)
        cap = 4 * np.sqrt(self.weights @ logs**2)
        return _centred(
            np.exp(logs + (factor - 1) * np.minimum(logs, cap)), self.weights, self.width * factor
        )


#: Today: the price is its forward.
CERTAIN = LognormalMixture(np.ones(1), np.ones(1), 0.0)


def _centred(atoms: Floats, weights: Floats, width: float) -> LognormalMixture:
    weights = weights / weights.sum()
    return LognormalMixture(atoms / (weights @ atoms), weights, width)


def _payoffs(strikes: Floats, atoms: Floats) -> Floats:
    return np.maximum(np.where(strikes < 1, -1.0, 1.0)[:, None] * (atoms - strikes[:, None]), 0)


@dataclass(frozen=True)
class Targets:
    """Time values to come within `tolerances` of, with the `trust` from 0 to 1 that each starts with."""

    strikes: Floats
    values: Floats
    tolerances: Floats
    trust: Floats


def atoms_for(deviation: float, moneyness: Floats, earlier: LognormalMixture) -> Floats:
    """A grid, dense at the money, that spans the quotes and the atoms of the expiry before."""
    low = min(-12 * deviation, moneyness.min() - 6 * deviation)
    high = max(7 * deviation, moneyness.max() + 3 * deviation)
    reach = np.log(earlier.atoms[[0, -1]]) + 0.05 * deviation * np.array([-1, 1])
    ends = np.array([min(max(low, -12.0), reach[0]), max(min(high, 9.0), reach[1])])
    first, last = 3 * np.arcsinh(ends / (3 * deviation))
    places = np.linspace(first, last, min(int((last - first) / _GAP) + 2, _MOST_ATOMS))
    return np.asarray(np.exp(3 * deviation * np.sinh(places / 3)))


def fit_mixture(
    atoms: Floats, deviation: float, quotes: Targets, guide: Targets, earlier: LognormalMixture
) -> LognormalMixture:
    """A smooth mixture that follows `earlier`, meets the quotes where it can, and is near the guide.

    It is found by non-negative least squares, and a quote that is missed weighs more in the next round.
    """
    count, width = len(atoms), max(_WIDTH * deviation, earlier.width)
    # The unknowns are the weights over a rough density, then the slack in each calendar constraint.
    rough = np.gradient(np.log(atoms)) / deviation / (1 + (np.log(atoms) / deviation) ** 2 / 3) ** 2.5
    rough /= rough.sum() * np.maximum(atoms, 1)
    floor = earlier.discrete_time_value(atoms)
    binding = np.flatnonzero(floor > 1e-12)
    unit = floor[binding] + 1e-3 * deviation
    guided = guide.trust / guide.tolerances
    smooth = _ROUGHNESS * np.diff(np.eye(count), 3, axis=0)
    fixed = np.vstack(
        [
            100 * _CONSTRAINT * np.array([rough, rough * (atoms - 1) / deviation]),
            _CONSTRAINT * _payoffs(atoms[binding], atoms) * rough / unit[:, None],
            time_values(guide.strikes[:, None], width, atoms) * rough * guided[:, None],
            smooth,
        ]
    )
    aims = [
        [100 * _CONSTRAINT, 0],
        _CONSTRAINT * floor[binding] / unit,
        guide.values * guided,
        0 * smooth[:, 0],
    ]
    slack = -_CONSTRAINT * np.eye(len(fixed) + len(quotes.strikes), len(binding), -2)
    design = time_values(quotes.strikes[:, None], width, atoms) * rough / quotes.tolerances[:, None]
    wanted, trust = quotes.values / quotes.tolerances, quotes.trust
    best, fewest = rough, np.inf
    for _ in range(_ROUNDS):
        matrix = np.hstack([np.vstack([fixed, design * trust[:, None]]), slack])
        found = nnls(matrix, np.concatenate([*aims, wanted * trust]), maxiter=50 * len(matrix))[0][:count]
        misses = np.abs(design @ found - wanted)
        if (outside := np.sum(misses > 1)) < fewest:
            best, fewest = found * rough, outside
        if not outside:
            break
        trust = trust * np.where(misses > 0.9, 2.5, 1)
    return _after(earlier, _centred(atoms, best, width))


def _after(earlier: LognormalMixture, mixture: LognormalMixture) -> LognormalMixture:
    """With the calendar constraints, which least squares meets only nearly, met exactly."""
    atoms = mixture.atoms
    shortfall = np.maximum(earlier.discrete_time_value(atoms) - mixture.discrete_time_value(atoms), 0)
    slopes = np.concatenate([[0.0], np.diff(shortfall) / np.diff(atoms), [0.0]])
    return _centred(atoms, np.maximum(mixture.weights + np.diff(slopes), 0), mixture.width)
