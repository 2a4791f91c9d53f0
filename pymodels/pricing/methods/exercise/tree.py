"""Binomial and trinomial trees at a constant volatility."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, choice, number, whole
from pymodels.data.scheduled import variance_of
from pymodels.data.timeline import Timeline
from pymodels.errors import InputError, LimitError, call, keyword
from pymodels.pricing.batch import Batch
from pymodels.pricing.black import black_value
from pymodels.pricing.methods.base import (
    Frontier,
    Scenario,
    Sensitivities,
    Threaded,
)
from pymodels.pricing.methods.estimates import derivatives
from pymodels.pricing.methods.exercise.base import ExercisePricer, decided, expiries, may_stop
from pymodels.pricing.schedule import Schedule
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.transition import as_flat

KINDS = ("crr", "log-binomial", "log-trinomial")
#: Steps times contracts handed to the engine at once.
_BATCH_STEPS = 1 << 19


class Branches(NamedTuple):
    """The engine's `Tree`."""

    probabilities: list[float]
    lowest: float
    spacing: float

    @property
    def is_valid(self) -> bool:
        return all(0 <= p <= 1 for p in self.probabilities)


@dataclass(frozen=True)
class Tree(Threaded):
    """A recombining tree, for a constant volatility. An American may be exercised at every step.

    It is here to reproduce textbook and published figures. `pm.Lattice` is more accurate in less time.
    The result's `stderr` estimates the distance to infinitely many steps, and is 0 with given factors.

    Args:
        kind: "crr" (Cox, Ross and Rubinstein), or "log-binomial" or "log-trinomial", which match the mean
            and the variance of the log return.
        steps: The number of steps to the expiry.
        up: For "crr", the factor on the price in a rise. It replaces the volatility.
        down: For "crr", the factor in a fall. If only one of the two is given, the other is its reciprocal.
        dx: For the log trees, the change in the log price in a step. A trinomial tree still matches the
            variance. A binomial one matches only the mean, so its variance in a step is about `dx**2`.
        interest: "continuous", or "simple" for a step that earns `rate * dt` and pays `dividend * dt`.
        threads: By default, every core. The result does not depend on it.

    Examples:
        >>> import pymodels as pm
        >>> put = pm.Option("put", 100, years=1, exercise="american")
        >>> tree = pm.Tree("crr", steps=3, up=1.1)
        >>> round(pm.price(pm.constant_volatility(0.2), put, pm.Market(100, 0.06), tree).value, 4)
        4.6546
    """

    kind: str = "crr"
    steps: int = 1000
    _: KW_ONLY
    up: float | None = None
    down: float | None = None
    dx: float | None = None
    interest: str = "continuous"
    threads: int | None = None

    def __post_init__(self) -> None:
        choice("kind", self.kind, KINDS)
        choice("interest", self.interest, ("continuous", "simple"))
        self._check_threads()
        object.__setattr__(self, "steps", whole("steps", self.steps))
        if self.steps > _engine.MAX_TREE_STEPS:
            raise LimitError(
                f"{self.steps:,} steps are above the limit of {_engine.MAX_TREE_STEPS:,}; "
                f"{call('pm.Lattice(tolerance=...)')} is more accurate with far fewer"
            )
        for name, kinds in (("up", ["crr"]), ("down", ["crr"]), ("dx", ["log-trinomial", "log-binomial"])):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(name, getattr(self, name), above=0))
                if self.kind not in kinds:
                    wanted = " or ".join(map(repr, kinds))
                    raise InputError(
                        f"{keyword(name)} is for the {wanted} tree, not {self.kind!r}; leave it out"
                    )
        if (factors := _factors(self)) and factors[0] <= factors[1]:
            raise InputError(f"up must be above down, got {factors[0]:g} and {factors[1]:g}")


class TreePricer(ExercisePricer[Tree]):
    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if _factors(self.method) and batch.has_events:
            return (
                "a tree with given factors has no room for events; "
                f"leave out {keyword('up')} and {keyword('down')}"
            )
        flat = as_flat(dynamics)
        if flat is None or not math.isclose(flat.variance, flat.params["variance"], rel_tol=1e-6):
            return super().obstacle(dynamics, batch) or (
                f"{call('pm.Tree')} needs a constant volatility and normal shocks, which "
                f"{dynamics.parts} does not "
                f"have as it stands; use {call('pm.Lattice()')}, or {call('pm.constant_volatility(...)')}"
            )
        return super().obstacle(dynamics, batch)

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        for positions, schedules in expiries(scenarios):
            batch = scenarios[0].batch[positions]
            vols = [
                _volatility(scenario, schedule)
                for scenario, schedule in zip(scenarios, schedules, strict=True)
            ]
            counts = [self.method.steps, *self._companions(vols, schedules)]
            # By scenario, tree, layer, order and contract.
            found = np.array(
                [
                    [self._solve(*one, batch, count, orders) for count in counts]
                    for one in zip(vols, schedules, strict=True)
                ]
            )
            found[:, 1:] -= found[:, :1]
            if len(counts) > 1 and self.method.interest == "continuous" and not schedules[0].has_cash:
                # The other tree may happen to share this one's error, but the European's is known.
                known = np.zeros_like(found[:, :1])
                for k, (scenario, vol) in enumerate(zip(scenarios, vols, strict=True)):
                    own = scenario.batch[positions]
                    known[k, 0, :, 0] = black_value(own, vol * np.sqrt(own.years)) - found[k, 0, 1, 0]
                found = np.concatenate([found, known], axis=1)
            holding, european = found.transpose(2, 0, 3, 1, 4)
            stops = may_stop(schedules[0], batch.sign)
            yield decided(Sensitivities(positions, holding, european, stops, keeps_parity=False), batch)

    def _companions(self, vols: Sequence[float], schedules: Sequence[Schedule]) -> list[int]:
        """The sizes of the trees that show this one's error. One with given factors is the model itself."""
        # The error alternates with the parity. With cash no exact European backs one tree up, so take two.
        half, wanted = self.method.steps // 4 * 2 + 1 - self.method.steps % 2, 1 + schedules[0].has_cash
        for first in (
            ()
            if _factors(self.method)
            else (half, min(2 * self.method.steps + 1, _engine.MAX_TREE_STEPS - 1))
        ):
            counts, pairs = list(range(first, first + wanted)), list(zip(vols, schedules, strict=True))
            if first > 1 and all(self._branches(*one, count).is_valid for one in pairs for count in counts):
                return counts
        return []

    def _compounded(self, schedule: Schedule, steps: int) -> Schedule:
        if self.method.interest == "continuous":
            return schedule
        dt = schedule.years / steps
        if min(schedule.rate, schedule.rate - schedule.carry) * dt <= -1:
            raise InputError("simple interest takes more than everything in a step; use more steps")
        rate, payout = (
            math.log1p(annual * dt) / dt for annual in (schedule.rate, schedule.rate - schedule.carry)
        )
        return replace(schedule, rate=rate, carry=rate - payout)

    def _branches(self, vol: float, schedule: Schedule, steps: int) -> Branches:
        dt = schedule.years / steps
        drift, variance = self._compounded(schedule, steps).carry * dt, vol * vol * dt
        mean = drift - variance / 2
        if self.method.kind == "crr":
            factors = _factors(self.method)
            high, low = map(math.log, factors) if factors else (variance**0.5, -(variance**0.5))
            p = math.expm1(min(drift - low, 700)) / math.expm1(min(high - low, 699))
            return Branches([1 - p, p], low - drift, high - low)
        # The trees that show this one's error keep its step in proportion.
        given = self.method.dx and self.method.dx * math.sqrt(self.method.steps / steps)
        if self.method.kind == "log-binomial":
            dx = given or math.sqrt(variance + mean * mean)
            return Branches([0.5 - mean / dx / 2, 0.5 + mean / dx / 2], -dx - drift, 2 * dx)
        dx = given or math.sqrt(3 * variance)
        moving = (variance + mean * mean) / dx / dx
        return Branches([(moving - mean / dx) / 2, 1 - moving, (moving + mean / dx) / 2], -dx - drift, dx)

    def _checked(self, vol: float, schedule: Schedule, steps: int) -> Branches:
        branches = self._branches(vol, schedule, steps)
        if branches.is_valid:
            return branches
        if _factors(self.method):
            remedy = (
                "the growth of the forward in a step must lie between down and up; change them or the steps"
            )
        elif self.method.dx is not None:
            variance = vol * vol * schedule.years / steps * (3 if self.method.kind == "log-trinomial" else 1)
            remedy = f"leave dx out, or keep it near {math.sqrt(variance):.3g}"
        else:
            enough = math.ceil(3 * schedule.years * ((abs(schedule.carry) + vol * vol / 2) / vol) ** 2) + 1
            remedy = (
                f"the drift is too large for the volatility; use {enough:,} steps or more, "
                f"the 'log-binomial' tree, or {call('pm.Lattice()')}"
            )
        shown = ", ".join(f"{p:.4g}" for p in branches.probabilities)
        raise InputError(f"the {self.method.kind} tree's probabilities ({shown}) leave [0, 1]: {remedy}")

    def _solve(self, vol: float, schedule: Schedule, batch: Batch, steps: int, orders: int) -> Floats:
        """By layer (holding, European), order and contract."""
        branches, timeline = self._checked(vol, schedule, steps), _timeline(vol, schedule, steps)
        schedule, values = self._compounded(schedule, steps), np.empty((3, 2, len(batch)))
        size = 1 + _BATCH_STEPS // steps
        for start in range(0, len(batch), size):
            part = range(start, min(start + size, len(batch)))
            wanted = [(0, k) for k in part if schedule.is_early(batch.sign[k])] + [(1, k) for k in part]
            claims = [
                schedule.claim(timeline, batch.sign[k], batch.strike[k], early=not layer)
                for layer, k in wanted
            ]
            # A thread takes longer to start than a small tree to run.
            threads = self.threads if (len(wanted) - len(part)) * steps**2 > 8e6 else 1
            solved = _engine.solve_tree(branches, claims, False, threads)
            for (layer, k), solution in reversed(list(zip(wanted, solved, strict=True))):
                values[:, : layer + 1, k] = solution.holding[:, None]
        if orders == 1:
            return values[1, :, None]
        offsets = np.expm1(np.array([-1, 0, 1]) * branches.spacing) / branches.spacing
        estimates = derivatives(offsets, values, branches.spacing * schedule.ex_spot)
        estimates[0] = values[1]
        return estimates.swapaxes(0, 1)

    def frontiers(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[int, Frontier]]:
        for positions, (schedule,) in expiries([Scenario(dynamics, batch)]):
            vol, compounded = (
                _volatility(Scenario(dynamics, batch), schedule),
                self._compounded(schedule, self.method.steps),
            )
            timeline = _timeline(vol, schedule, self.method.steps)
            variances = np.full((self.method.steps + 1, 1), vol * vol / batch.clock.days_per_year)
            for k in positions:
                claim = compounded.claim(
                    timeline, batch.sign[k], batch.strike[k], early=schedule.is_early(batch.sign[k])
                )
                (found,) = _engine.solve_tree(
                    self._checked(vol, schedule, self.method.steps), [claim], True, 1
                )
                prices = compounded.prices(timeline, batch.sign[k], found.regions.reshape(-1, 1, 2))
                yield (
                    k,
                    Frontier(
                        schedule.allowed(timeline), timeline.times * schedule.line.end.days, variances, prices
                    ),
                )


def _factors(tree: Tree) -> tuple[float, float] | None:
    if tree.up is not None:
        return tree.up, tree.down or 1 / tree.up
    return None if tree.down is None else (1 / tree.down, tree.down)


def _volatility(scenario: Scenario, schedule: Schedule) -> float:
    """Of the whole life, with its events."""
    flat = as_flat(scenario.dynamics) or scenario.dynamics
    between_events = float(flat.volatility(*schedule.line.end, scenario.batch.clock))
    return math.hypot(between_events, math.sqrt(schedule.event_variance / schedule.years))


def _timeline(vol: float, schedule: Schedule, steps: int) -> Timeline:
    """Steps of equal variance. Those that make up an event take no time."""
    events = schedule.line.events
    times = np.repeat([0.0, *map(schedule.share, events), 1.0], 2)[1:-1]
    leaps = np.repeat(np.cumsum([0.0, *(variance_of(one.what) for one in events)]), 2)
    total = vol * vol * schedule.years
    shares = (times * (total - schedule.event_variance) + leaps) / total
    return schedule.line.by_years(np.interp(np.arange(steps + 1) / steps, shares, times))
