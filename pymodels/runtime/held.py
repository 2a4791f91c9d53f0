"""Keeps today's variance and the states that hold it in step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pymodels.arguments import Floats, FrozenDict
from pymodels.compiler.holders import Holders, holders
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs

#: Relative. Within it the states are left as they are.
_ROUNDING = 1e-11
#: Of more holders than this, only each alone and all together are tried.
_MOST_COMBINED = 6


@dataclass(frozen=True)
class Held:
    """The variance as a function of the named states, for one set of parameters."""

    holders: Holders
    values: Sequence[float]

    @classmethod
    def of(cls, parts: Parts, params: Mapping[str, float]) -> "Held | None":
        found = holders(parts)
        return None if found is None else cls(found, list(params.values()))

    def moved(self, named: Mapping[str, float], today: float | None, wanted: float) -> FrozenDict[float]:
        """The states for the variance `wanted`. Now it is `today`, or None after a steady past."""
        states = np.array(list(named.values()))
        with np.errstate(all="ignore"):
            rest = self._rest(states, today, wanted)
            gap = np.log(wanted / self._variances(states[None], rest)[0])
            if not abs(gap) < _ROUNDING:
                order = self._quickest_first(states, wanted)
                found = self._in_proportion(states, rest, gap, order)
                if found is not None:
                    states = found
                # Where something else may make up the difference, a declared start is not overruled.
                elif today is not None or not self.holders.reads_more:
                    states = self._by_one(states, rest, wanted, order)
        return FrozenDict(zip(named, states.tolist(), strict=True))

    def variance(self, named: Mapping[str, float], before: Mapping[str, float], today: float) -> float:
        """That of the states `named`, given that the states `before` have the variance `today`."""
        old, new = np.array([list(before.values()), list(named.values())])
        with np.errstate(all="ignore"):
            return float(self._variances(new[None], self._rest(old, today, today))[0])

    def _variances(self, rows: Floats, rest: float | Floats) -> Floats:
        columns = [*np.ascontiguousarray(rows.T), np.full(len(rows), rest)]
        return np.asarray(self.holders.variance.evaluate(self.values, [], columns)[0])

    def _step(self, rows: Floats, variance: float, shocks: float | Floats) -> Floats:
        """A row for each row: the next variance, then the next states."""
        columns = [*np.ascontiguousarray(rows.T), np.full(len(rows), variance), np.full(len(rows), shocks)]
        return self.holders.step.evaluate(self.values, [], columns).T

    def _rest(self, states: Floats, today: float | None, level: float) -> float:
        """The one number for all else that the variance reads, at which the states give `today`."""
        if not self.holders.reads_more:
            return 0.0
        if today is None:
            (following,) = self._step(states[None], level, 1.0)
            today, states = float(following[0]), following[1:]
        rows = np.array([states, states])
        guesses = [_root(lambda x: self._variances(rows, x), start, today) for start in (today, 1.0, 0.0)]
        misses = np.abs(np.log(self._variances(np.array([states] * 3), np.array(guesses)) / today))
        return guesses[int(np.argmin(np.nan_to_num(misses, nan=np.inf)))]

    def _quickest_first(self, states: Floats, variance: float) -> list[int]:
        """The holders, by how soon each forgets. One that follows an observed column comes last."""
        steps = 1e-6 * np.maximum(np.abs(states), variance)
        here, *moved = self._step(np.vstack([states, states + np.diag(steps)]), variance, 1.0)[:, 1:]
        slopes = np.abs(np.diag(np.array(moved) - here)) / steps
        return sorted(self.holders.positions, key=lambda k: (k in self.holders.observed, slopes[k]))

    def _in_proportion(self, states: Floats, rest: float, gap: float, order: list[int]) -> Floats | None:
        """With the fewest holders moved of which the variance is a power, or an exponential.

        That is the quick factor of a product, and every term of a sum.
        """
        sizes = range(1, len(order) + 1) if len(order) <= _MOST_COMBINED else (1, len(order))
        trials = np.array([0.0, 0.1, 0.2])[:, None]
        moves: list[Callable[[Floats], Floats]] = [lambda t: states * np.exp(t), lambda t: states + t]
        for chosen in (one for size in sizes for one in combinations(order, size)):
            mask = np.isin(np.arange(len(states)), chosen)
            for move in moves:
                first, second = np.diff(np.log(self._variances(move(trials * mask), rest)))
                if abs(first) > 1e-6 and abs(second / first - 1) < 1e-8:
                    return np.asarray(move(trials[1] * gap / first * mask))
        return None

    def _by_one(self, states: Floats, rest: float, wanted: float, order: list[int]) -> Floats:
        """With the quickest holder alone moved, as far as it can go."""
        for k in order:
            is_own = np.arange(len(states)) == k

            def variances(values: Floats, is_own: Floats = is_own) -> Floats:
                return self._variances(np.where(is_own, values[:, None], states), rest)

            value = _root(variances, states[k], wanted)
            if abs(variances(np.array([value]))[0] / wanted - 1) < 1e-6:
                return np.where(is_own, np.clip(value, *self._range(states, k, wanted)), states)
        return states

    def _range(self, states: Floats, k: int, variance: float) -> tuple[float, float]:
        """A state that never leaves [0, 1] is a probability."""
        rows = np.array([states] * 6)
        rows[:, k] = [0, 0, 0, 1, 1, 1]
        following = self._step(rows, variance, np.array([-4.0, 0.0, 4.0] * 2))[:, 1 + k]
        spans = following.min() >= 0 and following.max() <= 1 and following.max() > 0.5
        return (0.0, 1.0) if spans and 0 <= states[k] <= 1 else (-np.inf, np.inf)


def _root(function: Callable[[Floats], Floats], start: float, wanted: float) -> float:
    """Where a function of two values at a time gives `wanted`, by Newton's method; else the last try."""
    x = start
    for _ in range(60):
        step = 1e-6 * max(abs(x), wanted)
        here, near = function(np.array([x, x + step]))
        # In logs an exponential is a line, and a line is not overshot on the way up.
        miss = here * np.log(wanted / here) if 0 < here < wanted else wanted - here
        following = x + miss * step / (near - here)
        if abs(here / wanted - 1) < 1e-13 or not np.isfinite(following):
            break
        x = float(following)
    return x


def start_states(parts: Parts, params: Mapping[str, float], variance: float) -> FrozenDict[float]:
    """The declared starts at this variance, with those that hold it moved to agree."""
    if not parts.states:
        return FrozenDict()
    starts = programs(parts).steady_start.evaluate([*params.values(), variance], [], []).ravel().tolist()
    named, held = FrozenDict(zip(parts.states, starts, strict=False)), Held.of(parts, params)
    return named if held is None else held.moved(named, None, variance)
