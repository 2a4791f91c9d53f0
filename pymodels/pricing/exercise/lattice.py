"""`pm.Lattice`: refines a grid in price and variance until successive levels agree."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints, number
from pymodels.errors import LimitError
from pymodels.pricing import jets
from pymodels.pricing.exercise.base import EarlyExercise, Flags, Frontier, Piece, decided, expiries, may_stop
from pymodels.pricing.exercise.grids import is_continuous
from pymodels.pricing.exercise.induction import Induction
from pymodels.pricing.exercise.projection import law_of
from pymodels.pricing.jets import Case
from pymodels.pricing.lives import Life
from pymodels.pricing.monte_carlo import BEST
from pymodels.pricing.terms import Terms
from pymodels.process import Process

#: The default tolerances as shares of the spot, for daily models and for a constant volatility.
_DAILY_TOLERANCE, _BROWNIAN_TOLERANCE = 1e-5, 5e-7
#: Refinement stops short of a grid with more nodes than this, which would take seconds.
_DAILY_BUDGET, _BROWNIAN_BUDGET = 5e7, 2e8
_DEEPEST_LEVEL = 10
_BOUNDARY_LEVEL = 3
#: The projection's own error, as a share of the premium that it gives; docs/american.md measures it.
_PROJECTION_ERROR = 0.1
_SCALED_RETURNS = 1.05
_APPROXIMATION = (
    "An approximation: {name} has more state than the lattice, which gives the premium from a projection "
    "on the price and the expected variance. pm.LeastSquares() checks it."
)


@dataclass(frozen=True)
class Lattice(EarlyExercise):
    """Backward induction on a grid of log prices and variances, for any model.

    The grid is refined until the estimated error is within `tolerance`, in the units of the price.
    By default that is 1e-5 of the spot, and 5e-7 of it for `pm.constant_volatility`.
    """

    tolerance: float | None = None
    _: KW_ONLY
    threads: int | None = None

    def __post_init__(self) -> None:
        self._check_threads()
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", number("tolerance", self.tolerance, above=0))

    def _inductions(self, cases: Sequence[Case], positions: Ints, lives: Sequence[Life]) -> list[Induction]:
        terms, process = cases[0].terms[positions], cases[0].process
        if process._annual_volatility is not None:
            continuous = any(is_continuous(life, terms.sign) for life in lives)
            pairs = zip(cases, lives, strict=True)
            return [
                Induction(case.process, life, terms, self._threads, None, None, continuous)
                for case, life in pairs
            ]
        laws = [
            law_of(case.process, case.terms.market._carry, round(life.days))
            for case, life in zip(cases, lives, strict=True)
        ]
        # On one grid, the cases' errors cancel. A constant variance has one row, which must be its own.
        is_constant = process.model._programs.structure.is_constant
        return [
            Induction(law.process, life, terms, self._threads, law, law if is_constant else laws[0], False)
            for law, life in zip(laws, lives, strict=True)
        ]

    def _pieces(self, cases: Sequence[Case], orders: int) -> Iterator[Piece]:
        process, exact = cases[0].process, None
        if not process.model._programs.structure.is_one_state:
            exact = jets.european_jet(
                jets.best_european(process, replace(BEST, threads=self.threads)), cases, orders
            )
        for positions, lives in expiries(cases):
            terms, life = cases[0].terms[positions], lives[0]
            stops = may_stop(life, terms.sign)
            if exact is not None and not (life.has_cash or any(map(life.is_early, set(terms.sign)))):
                yield Piece(positions, exact[..., positions], exact[..., positions], stops, paths=BEST.paths)
                continue
            first, *others = inductions = self._inductions(cases, positions, lives)
            solved, alarms = self._refine(first, stops)
            levels = range(len(solved))[-3 - first.continuous :]
            by_case = [[solved[level] for level in levels]]
            by_case += [[other.solve(level) for level in levels] for other in others]
            # By layer, case, order, row and contract.
            layers = np.stack([_with_errors(found, first.continuous) for found in by_case], axis=1)
            piece = Piece(positions, layers[0], layers[1], stops, warnings=alarms)
            if exact is not None:
                scaled = np.stack([one.solve(levels[-2], _SCALED_RETURNS) for one in inductions], axis=1)
                response = scaled - np.stack([found[-2] for found in by_case], axis=1)
                holding, european = _anchored(
                    layers[:, :, :orders], response[:, :, :orders], exact[..., positions]
                )
                notes = (_APPROXIMATION.format(name=process.model.name),)
                piece = Piece(positions, holding, european, stops, False, BEST.paths, notes, alarms)
            if first.continuous:
                yield replace(piece, exercise_now=stops & _is_inside(first, levels[-1], solved[-1][0]))
            else:
                yield decided(piece, terms)

    def _refine(self, induction: Induction, stops: Flags) -> tuple[list[Floats], tuple[str, ...]]:
        """The result of each level, and a warning if the last is not good enough."""
        is_daily, needed = induction.law is not None, 3 + induction.continuous
        tolerance = self.tolerance or induction.life.spot * (
            _DAILY_TOLERANCE if is_daily else _BROWNIAN_TOLERANCE
        )
        _check_size(induction, needed - 1)
        solved = [induction.solve(level) for level in range(needed - 1)]
        for level in itertools.count(needed - 1):
            solved.append(induction.solve(level))
            rows = _with_errors(solved[-needed:], induction.continuous)[:, 0]
            if induction.is_projected:
                # Only the premium is used, and the projection's error would drown a finer one.
                premiums = rows[:2] - rows[2]
                errors = jets.error(premiums) - _PROJECTION_ERROR / 5 * np.abs(premiums[:, 0])
            else:
                errors = jets.error(rows)
                errors[0, stops & (rows[0, 0] + 3 * errors[0] < induction.terms.intrinsic)] = 0
            if errors.max() <= tolerance:
                return solved, ()
            finer = induction.layout(level + 1)
            is_spent = finer.nodes > (_DAILY_BUDGET if is_daily else _BROWNIAN_BUDGET)
            if is_spent or level == _DEEPEST_LEVEL or len(finer.clock.times) > _engine.MAX_TREE_STEPS:
                break
        return solved, (
            f"The lattice stopped at its finest grid with an error of {errors.max():.2g}, "
            f"above the tolerance of {tolerance:.2g}; raise the tolerance.",
        )

    def _frontiers(self, process: Process, terms: Terms) -> Iterator[tuple[int, Frontier]]:
        cases = [Case(process, terms)]
        for positions, lives in expiries(cases):
            (induction,) = self._inductions(cases, positions, lives)
            _check_size(induction, _BOUNDARY_LEVEL)
            for k, frontier in induction.frontiers(_BOUNDARY_LEVEL):
                yield positions[k], frontier


def _check_size(induction: Induction, level: int) -> None:
    nodes = induction.layout(level).nodes
    if nodes > _engine.MAX_LATTICE_NODES:
        raise LimitError(
            f"the lattice would need {nodes:.2g} nodes, above the limit of {_engine.MAX_LATTICE_NODES:.0e}; "
            "shorten the horizon, or use pm.LeastSquares()"
        )


def _with_errors(levels: Sequence[Floats], extrapolate: bool) -> Floats:
    """The finest result, with rows for its error before the last axis.

    Errors fall at least with the square of the spacing, so what is left is less than the last change.
    The change before it guards against two levels that agree by chance.
    """
    if extrapolate:
        levels = [2 * fine - coarse for coarse, fine in itertools.pairwise(levels)]
    coarse, middle, fine = levels
    return np.stack([fine, 1.5 * (fine - middle), (middle - coarse) / 3], axis=-2)


def _is_inside(induction: Induction, level: int, holding: Floats) -> Flags:
    """Whether the spot is past the boundary of continuous exercise, given the finest level's jet."""
    terms = induction.terms
    move = -terms.sign * induction.life.spot * induction.boundary_shift(induction.layout(level))
    moved = holding[0] + move * (holding[1] + move * holding[2] / 2)
    return np.asarray(
        (terms.intrinsic > np.maximum(holding[0], 0)) & (terms.intrinsic + terms.sign * move > moved)
    )


def _anchored(layers: Floats, response: Floats, exact: Floats) -> tuple[Floats, Floats]:
    """The jets of holding and of the European, once the plain European is made exact.

    The gap is closed as a change in volatility would close it, by `response`. So it passes in full to
    an option that is unlikely to be exercised early, and not at all to one that is exercised now.
    """
    floor = 1e-3 * np.abs(exact[:, :1, 0]) * (_SCALED_RETURNS - 1) + 1e-300
    plain = np.abs(response[2, :, :1]) + floor
    jets_of = []
    for layer, own in zip(layers[:2], response[:2], strict=True):
        share = np.clip(1 + (own[:, :1] - response[2, :, :1]) / plain, 0, 1.5)[:, :, None]
        jet = jets.independent_sum(layer - share * layers[2], share * exact)
        if jet.shape[1] > 1:
            slope = (
                (own[:, 1] - share[:, 0, 0] * response[2, :, 1]) / plain[:, 0] * (share[:, 0, 0] % 1.5 > 0)
            )
            gap = exact[0, :2, 0] - layers[2, 0, :2, 0]
            jet[0, 1:, 0] += [[1], [2]] * slope[0] * gap
        # Deep in the exercise region the premium owes nothing to the model.
        doubt = _PROJECTION_ERROR * np.minimum(3 * np.sqrt(share[0]), 1)
        model_error = doubt * (layer - layers[2])[:, :, :1]
        jets_of.append(np.concatenate([jet, model_error], axis=2))
    return jets_of[0], jets_of[1]
