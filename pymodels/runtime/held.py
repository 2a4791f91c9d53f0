"""Keeps today's variance and the states that hold it in step."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar, cast

import numpy as np

from pymodels.arguments import Floats, FrozenDict
from pymodels.compiler.mixture_states import TYPICAL, Domain, MixtureStates, mixture_states
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.compiler.variance_states import VarianceStates, variance_states
from pymodels.concurrency import cached_property

#: Relative. Within it the states are left as they are.
_ROUNDING = 1e-11
#: Of more such states than this, only each alone and all together are tried.
_MOST_COMBINED = 6
_LIMITS = {"positive": (1e-300, math.inf), "probability": (0.0, 1.0), "real": (-math.inf, math.inf)}


@dataclass(frozen=True)
class Holding:
    """How the variance and the named states go together. As it stands, the variance is a state of its own."""

    parts: Parts
    values: Sequence[float]

    #: Whether the variance follows from the parameters and the states, and has no life of its own.
    follows: ClassVar[bool] = False

    @staticmethod
    def of(parts: Parts, params: Mapping[str, float]) -> "Holding":
        kind = (
            MixtureHolding
            if parts.is_mixture
            else Holding
            if variance_states(parts) is None
            else VarianceInStates
        )
        return kind(parts, list(params.values()))

    @property
    def domain(self) -> Domain:
        """The values that a model's one state can take."""
        return "positive"

    @property
    def is_whole(self) -> bool:
        """Whether the named states alone give the variance."""
        return False

    def moved(self, named: Mapping[str, float], today: float | None, wanted: float) -> Mapping[str, float]:
        """The states for the variance `wanted`. Now it is `today`, or None after a steady past."""
        return named

    def variance(self, named: Mapping[str, float], before: Mapping[str, float], today: float) -> float:
        """That of the states `named`, given that the states `before` have the variance `today`."""
        return today

    def fault(self, named: Mapping[str, float]) -> str | None:
        """Why these states give no law for a day."""
        return None


class MixtureHolding(Holding):
    follows = True

    @property
    def states(self) -> MixtureStates:
        return mixture_states(self.parts)

    @property
    def domain(self) -> Domain:
        return self.states.domain(self.values)

    def variances(self, *states: Floats) -> Floats:
        return np.asarray(self.states.variance.evaluate(self.values, [], states or [np.zeros(1)])[0])

    def at(self, named: Mapping[str, float]) -> float:
        return float(self.variances(*(np.array([x]) for x in named.values()))[0])

    def fault(self, named: Mapping[str, float]) -> str | None:
        return self.states.fault(self.values, named)

    def scaled(self, named: Mapping[str, float], factor: float) -> dict[str, float]:
        """More volatile, or less, by a factor on the states that hold the variance.

        If none does and there is one state, the factor is on that state, or on its odds.
        """
        found, own = dict(named), self.states.own
        before, after = (self.states.starts(self.values, TYPICAL * x) for x in (1, factor))
        for name in self.states.variance_states:
            # A state that starts below zero is a logarithm.
            x, is_level = named[name], before[name] > 0
            found[name] = x * (after[name] / before[name]) if is_level else x + after[name] - before[name]
        if len(own) == 1 and not self.states.variance_states:
            x, (low, high) = named[own[0]], (self.at({**named, own[0]: one}) for one in (0.25, 0.75))
            factor = factor if high >= low else 1 / factor
            moves = {"probability": x * factor / (x * factor + 1 - x or 1), "positive": x * factor}
            found[own[0]] = moves.get(self.domain, x + math.log(factor))
        return found

    def moved(self, named: Mapping[str, float], today: float | None, wanted: float) -> Mapping[str, float]:
        """Those that come nearest: by the states that hold the variance, or else by the only one."""
        own, has_variance_states = self.states.own, bool(self.states.variance_states)
        if today is None or not (has_variance_states or len(own) == 1):
            return named
        low, high = (1e-6, math.inf) if has_variance_states else _LIMITS[self.domain]

        def tried(x: float) -> Mapping[str, float]:
            x = min(max(x, low), high)
            return self.scaled(named, x) if has_variance_states else {**named, own[0]: x}

        # From the middle, since a probability may stand at either end.
        start = 1.0 if has_variance_states else 0.5 if high == 1 else named[own[0]]
        with np.errstate(all="ignore"):
            return tried(_root(lambda xs: np.array([self.at(tried(x)) for x in xs.tolist()]), start, wanted))


class VarianceInStates(Holding):
    """Some named states hold the variance, as `variance_states` finds."""

    @cached_property
    def variance_states(self) -> VarianceStates:
        return cast(VarianceStates, variance_states(self.parts))

    @property
    def is_whole(self) -> bool:
        return not self.variance_states.reads_more

    def moved(self, named: Mapping[str, float], today: float | None, wanted: float) -> FrozenDict[float]:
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
                elif today is not None or not self.variance_states.reads_more:
                    states = self._by_one(states, rest, wanted, order)
        return FrozenDict(zip(named, states.tolist(), strict=True))

    def variance(self, named: Mapping[str, float], before: Mapping[str, float], today: float) -> float:
        old, new = np.array([list(before.values()), list(named.values())])
        with np.errstate(all="ignore"):
            return float(self._variances(new[None], self._rest(old, today, today))[0])

    def _variances(self, rows: Floats, rest: float | Floats) -> Floats:
        columns = [*np.ascontiguousarray(rows.T), np.full(len(rows), rest)]
        return np.asarray(self.variance_states.variance.evaluate(self.values, [], columns)[0])

    def _step(self, rows: Floats, variance: float, shocks: float | Floats) -> Floats:
        """A row for each row: the next variance, then the next states."""
        columns = [*np.ascontiguousarray(rows.T), np.full(len(rows), variance), np.full(len(rows), shocks)]
        return self.variance_states.step.evaluate(self.values, [], columns).T

    def _rest(self, states: Floats, today: float | None, level: float) -> float:
        """The one number for all else that the variance reads, at which the states give `today`."""
        if not self.variance_states.reads_more:
            return 0.0
        if today is None:
            (following,) = self._step(states[None], level, 1.0)
            today, states = float(following[0]), following[1:]
        rows = np.array([states, states])
        guesses = [_root(lambda x: self._variances(rows, x), start, today) for start in (today, 1.0, 0.0)]
        misses = np.abs(np.log(self._variances(np.array([states] * 3), np.array(guesses)) / today))
        return guesses[int(np.argmin(np.nan_to_num(misses, nan=np.inf)))]

    def _quickest_first(self, states: Floats, variance: float) -> list[int]:
        """The variance states, by how soon each forgets. One that follows an observed column comes last."""
        steps = 1e-6 * np.maximum(np.abs(states), variance)
        here, *moved = self._step(np.vstack([states, states + np.diag(steps)]), variance, 1.0)[:, 1:]
        slopes = np.abs(np.diag(np.array(moved) - here)) / steps
        return sorted(
            self.variance_states.positions, key=lambda k: (k in self.variance_states.observed, slopes[k])
        )

    def _in_proportion(self, states: Floats, rest: float, gap: float, order: list[int]) -> Floats | None:
        """With the fewest states moved of which the variance is a power, or an exponential.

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

            # A state that counts by its square has no slope at zero.
            value = _root(variances, states[k], wanted) or _root(variances, math.sqrt(wanted), wanted)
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
    return FrozenDict(
        Holding.of(parts, params).moved(dict(zip(parts.states, starts, strict=False)), None, variance)
    )
