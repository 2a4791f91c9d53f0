"""Binomial and trinomial trees at a constant volatility."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, choice, number, whole
from pymodels.errors import InputError, LimitError
from pymodels.pricing import jets
from pymodels.pricing.black import black_value
from pymodels.pricing.exercise.base import (
    EarlyExercise,
    Frontier,
    Piece,
    as_flat,
    decided,
    expiries,
    may_stop,
)
from pymodels.pricing.jets import Case
from pymodels.pricing.lives import Clock, Life
from pymodels.pricing.terms import Terms
from pymodels.process import Process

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
class Tree(EarlyExercise):
    """A recombining tree, for a constant volatility. An American may be exercised at every step.

    `up` and `down` replace the volatility in a "crr" tree; one of them is enough if they are
    reciprocal. `dx` is the log step of a "log-trinomial" tree. With `interest="simple"`, a step earns
    `rate * dt` and pays `dividend * dt`.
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
                "pm.Lattice(tolerance=...) is more accurate with far fewer"
            )
        for name, kind in (("up", "crr"), ("down", "crr"), ("dx", "log-trinomial")):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(name, getattr(self, name), above=0))
                if self.kind != kind:
                    raise InputError(f"{name}= is for the {kind!r} tree, not {self.kind!r}; leave it out")
        if (factors := self._factors) and factors[0] <= factors[1]:
            raise InputError(f"up must be above down, got {factors[0]:g} and {factors[1]:g}")

    @property
    def _factors(self) -> tuple[float, float] | None:
        if self.up is not None:
            return self.up, self.down or 1 / self.up
        return None if self.down is None else (1 / self.down, self.down)

    def _pieces(self, cases: Sequence[Case], orders: int) -> Iterator[Piece]:
        for positions, lives in expiries(cases):
            terms = cases[0].terms[positions]
            vols = [_volatility(case.process, life) for case, life in zip(cases, lives, strict=True)]
            counts = [self.steps, *self._companions(vols, lives)]
            # By case, tree, layer, order and contract.
            found = np.array(
                [
                    [self._solve(*one, terms, count, orders) for count in counts]
                    for one in zip(vols, lives, strict=True)
                ]
            )
            found[:, 1:] -= found[:, :1]
            if len(counts) > 1 and self.interest == "continuous" and not lives[0].has_cash:
                # The other tree may happen to share this one's error, but the European's is known.
                known = np.zeros_like(found[:, :1])
                for k, (case, vol) in enumerate(zip(cases, vols, strict=True)):
                    own = case.terms[positions]
                    known[k, 0, :, 0] = black_value(own, vol * np.sqrt(own.years)) - found[k, 0, 1, 0]
                found = np.concatenate([found, known], axis=1)
            holding, european = found.transpose(2, 0, 3, 1, 4)
            stops = may_stop(lives[0], terms.sign)
            yield decided(Piece(positions, holding, european, stops, keeps_parity=False), terms)

    def _companions(self, vols: Sequence[float], lives: Sequence[Life]) -> list[int]:
        """The sizes of the trees that show this one's error. One with given factors is the model itself."""
        # The error alternates with the parity. With cash no exact European backs one tree up, so take two.
        half, wanted = self.steps // 4 * 2 + 1 - self.steps % 2, 1 + lives[0].has_cash
        for first in () if self._factors else (half, min(2 * self.steps + 1, _engine.MAX_TREE_STEPS - 1)):
            counts, pairs = list(range(first, first + wanted)), list(zip(vols, lives, strict=True))
            if first > 1 and all(self._branches(*one, count).is_valid for one in pairs for count in counts):
                return counts
        return []

    def _compounded(self, life: Life, steps: int) -> Life:
        if self.interest == "continuous":
            return life
        dt = life.years / steps
        if min(life.rate, life.rate - life.carry) * dt <= -1:
            raise InputError("simple interest takes more than everything in a step; use more steps")
        rate, payout = (math.log1p(annual * dt) / dt for annual in (life.rate, life.rate - life.carry))
        return replace(life, rate=rate, carry=rate - payout)

    def _branches(self, vol: float, life: Life, steps: int) -> Branches:
        dt = life.years / steps
        drift, variance = self._compounded(life, steps).carry * dt, vol * vol * dt
        mean = drift - variance / 2
        if self.kind == "crr":
            high, low = map(math.log, self._factors) if self._factors else (variance**0.5, -(variance**0.5))
            p = math.expm1(min(drift - low, 700)) / math.expm1(min(high - low, 699))
            return Branches([1 - p, p], low - drift, high - low)
        if self.kind == "log-binomial":
            dx = math.sqrt(variance + mean * mean)
            return Branches([0.5 - mean / dx / 2, 0.5 + mean / dx / 2], -dx - drift, 2 * dx)
        dx = math.sqrt(3 * variance) if self.dx is None else self.dx * math.sqrt(self.steps / steps)
        moving = (variance + mean * mean) / dx / dx
        return Branches([(moving - mean / dx) / 2, 1 - moving, (moving + mean / dx) / 2], -dx - drift, dx)

    def _checked(self, vol: float, life: Life, steps: int) -> Branches:
        branches = self._branches(vol, life, steps)
        if branches.is_valid:
            return branches
        if self._factors:
            remedy = (
                "the growth of the forward in a step must lie between down and up; change them or the steps"
            )
        elif self.dx is not None:
            remedy = f"leave dx out, or keep it near {vol * math.sqrt(3 * life.years / steps):.3g}"
        else:
            enough = math.ceil(3 * life.years * ((abs(life.carry) + vol * vol / 2) / vol) ** 2) + 1
            remedy = (
                f"the drift is too large for the volatility; use {enough:,} steps or more, "
                "the 'log-binomial' tree, or pm.Lattice()"
            )
        shown = ", ".join(f"{p:.4g}" for p in branches.probabilities)
        raise InputError(f"the {self.kind} tree's probabilities ({shown}) leave [0, 1]: {remedy}")

    def _solve(self, vol: float, life: Life, terms: Terms, steps: int, orders: int) -> Floats:
        """By layer (holding, European), order and contract."""
        branches, clock = self._checked(vol, life, steps), Clock.even(steps)
        life, values = self._compounded(life, steps), np.empty((3, 2, len(terms)))
        size = 1 + _BATCH_STEPS // steps
        for start in range(0, len(terms), size):
            batch = range(start, min(start + size, len(terms)))
            wanted = [(0, k) for k in batch if life.is_early(terms.sign[k])] + [(1, k) for k in batch]
            claims = [
                life.claim(clock, terms.sign[k], terms.strike[k], early=not layer) for layer, k in wanted
            ]
            # A thread takes longer to start than a small tree to run.
            threads = self._threads if (len(wanted) - len(batch)) * steps**2 > 8e6 else 1
            solved = _engine.solve_tree(branches, claims, False, threads)
            for (layer, k), found in reversed(list(zip(wanted, solved, strict=True))):
                values[:, : layer + 1, k] = found.holding[:, None]
        if orders == 1:
            return values[1, :, None]
        offsets = np.expm1(np.array([-1, 0, 1]) * branches.spacing) / branches.spacing
        jet = jets.derivatives(offsets, values, branches.spacing * life.spot)
        jet[0] = values[1]
        return jet.swapaxes(0, 1)

    def _frontiers(self, process: Process, terms: Terms) -> Iterator[tuple[int, Frontier]]:
        clock = Clock.even(self.steps)
        for positions, (life,) in expiries([Case(process, terms)]):
            vol, compounded = _volatility(process, life), self._compounded(life, self.steps)
            variances = np.full((self.steps + 1, 1), vol * vol / terms.market.days_per_year)
            for k in positions:
                claim = compounded.claim(
                    clock, terms.sign[k], terms.strike[k], early=life.is_early(terms.sign[k])
                )
                (found,) = _engine.solve_tree(self._checked(vol, life, self.steps), [claim], True, 1)
                prices = compounded.prices(clock, terms.sign[k], found.regions.reshape(-1, 1, 2))
                yield k, Frontier(life, clock, variances, prices)


def _volatility(process: Process, life: Life) -> float:
    if process._annual_volatility is not None:
        return process._annual_volatility
    flat = as_flat(process)
    if flat is None or not math.isclose(flat.variance, flat.params["variance"], rel_tol=1e-6):
        raise InputError(
            f"pm.Tree needs a constant volatility and normal shocks, which {process.model!r} does not have "
            "as it stands; use pm.Lattice(), or pm.constant_volatility(...)"
        )
    return math.sqrt(flat.variance * life.days / life.years)
