"""`pm.LeastSquares`: Longstaff and Schwartz's method on the model's own paths."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from pymodels import _engine, paths
from pymodels.arguments import Floats, whole
from pymodels.errors import LimitError
from pymodels.pricing import jets
from pymodels.pricing.estimates import Groups
from pymodels.pricing.exercise.base import EarlyExercise, Frontier, Piece, decided, expiries, may_stop
from pymodels.pricing.exercise.lattice import Lattice
from pymodels.pricing.jets import Case
from pymodels.pricing.lives import Claim, Clock, Life
from pymodels.pricing.monte_carlo import MonteCarlo
from pymodels.pricing.terms import Terms
from pymodels.process import Process

_FEWEST_PATHS = 1000
#: The paths that the rule is fitted on are held whole: at most this many path-days, or 400 MB.
_TRAINING_DAYS = 1 << 24
_TRAINING_SEED = 0x9E3779B97F4A7C15
_CONTRACTS_AT_ONCE = 32
#: For a constant volatility, whose steps need not be days.
_FEWEST_STEPS, _MOST_STEPS = 50, 1000
#: In standard deviations. Each path's stopping time jumps with the spot, so a narrow step is all noise.
_SPOT_STEP = 0.2
_NOTE = "Least squares errs low, often by 0.1%, since its exercise rule is fitted; stderr leaves that out."


@dataclass(frozen=True)
class LeastSquares(EarlyExercise):
    """Fits an exercise rule on the price and the variance, and values it on `paths` fresh paths.

    The European is the control. The same seed gives the same bits on any number of threads.
    """

    paths: int = 100_000
    seed: int = 0
    _: KW_ONLY
    threads: int | None = None

    def __post_init__(self) -> None:
        self._check_threads()
        object.__setattr__(self, "paths", whole("paths", self.paths, least=_FEWEST_PATHS))
        object.__setattr__(self, "seed", whole("seed", self.seed, least=0, most=2**64 - 1))

    def _pieces(self, cases: Sequence[Case], orders: int) -> Iterator[Piece]:
        process, everything = cases[0]
        groups = [(at, lives, _steps(process, lives[0])) for at, lives in expiries(cases)]
        work = self.paths * sum(len(at) * steps for at, _, steps in groups)
        if work > _engine.MAX_PATH_STEPS:
            raise LimitError(
                f"paths times days times options come to {work:.1e}, above the limit of "
                f"{_engine.MAX_PATH_STEPS:.0e}; use fewer paths, or pm.Lattice()"
            )
        control = MonteCarlo(2 * self.paths, self.seed, sobol=True, threads=self.threads)
        exact = jets.european_jet(jets.best_european(process, control), cases, orders)
        moves = _SPOT_STEP * jets.deviation(process, everything) if orders > 1 else np.zeros(len(everything))
        for members, lives, steps in groups:
            for positions in np.array_split(members, math.ceil(len(members) / _CONTRACTS_AT_ONCE)):
                terms, life, move = everything[positions], lives[0], moves[positions[0]]
                holding = european = exact[..., positions]
                is_early = any(map(life.is_early, set(terms.sign)))
                if is_early or life.has_cash:
                    added = self._added(cases, lives, terms, steps, move)
                    holding, european = (jets.independent_sum(holding, layer) for layer in added)
                stops = may_stop(life, terms.sign)
                yield decided(
                    Piece(positions, holding, european, stops, False, self.paths, (_NOTE,) * is_early), terms
                )

    def _added(
        self, cases: Sequence[Case], lives: Sequence[Life], terms: Terms, steps: int, move: float
    ) -> Floats:
        """The jets of holding and of the European, less the plain European's."""
        moved = [replace(lives[0], spot=lives[0].spot * (1 + side * move)) for side in (-1, 1) if move]
        own, *around = self._simulate(cases[0], [lives[0], *moved], terms, steps)
        others = [
            self._simulate(case, [life], terms, steps)[0]
            for case, life in zip(cases[1:], lives[1:], strict=True)
        ]
        added = np.zeros((2, len(cases), 3 if move else 1, *own.shape[1:]))
        added[:, :, 0] = np.stack([own, *others], axis=1)
        if move:
            values = np.array([around[0], own, around[1]])
            added[:, 0] = jets.derivatives(np.arange(-1.0, 2), values, move * lives[0].spot).swapaxes(0, 1)
        return added

    def _simulate(self, case: Case, lives: Sequence[Life], terms: Terms, steps: int) -> Floats:
        """By life, layer, row and contract."""
        is_daily = case.process._annual_volatility is None
        steps = round(lives[0].days) if is_daily else steps
        clock, process = Clock.even(steps, is_daily), case.process._on_clock(lives[0].years / steps)
        claims: list[Claim] = []
        columns = []
        for life in lives:
            for sign, strike in zip(terms.sign, terms.strike, strict=True):
                kinds = [(life.is_early(sign), True), (False, True), (False, not life.has_cash)]
                distinct = list(dict.fromkeys(kinds))
                columns.append([len(claims) + distinct.index(kind) for kind in kinds])
                claims += [
                    life.claim(clock, sign, strike, early=early, cash=cash) for early, cash in distinct
                ]
        training = min(self.paths, _TRAINING_DAYS // steps)
        fitted_on, valued_on = (
            paths.simulation(
                process,
                "Q",
                steps,
                case.terms.market._carry,
                paths.Draws(count, seed, threads=self._threads),
                detailed=True,
            )
            for count, seed in ((training, self.seed ^ _TRAINING_SEED), (self.paths, self.seed))
        )
        with paths.explaining(process, "Q"):
            stopped = _engine.solve_least_squares(
                fitted_on, valued_on, paths.channels(process).next_variance, claims
            )
        sizes, layers = np.array(stopped.sizes, dtype=float), stopped.sums[:, np.array(columns)]
        rows = [
            jets.as_rows(Groups(sizes, (layers[..., k] - layers[..., 2]) / sizes[:, None])) for k in (0, 1)
        ]
        return np.array(rows).reshape(2, -1, len(lives), len(terms)).transpose(2, 0, 1, 3)

    def _frontiers(self, process: Process, terms: Terms) -> Iterator[tuple[int, Frontier]]:
        # The fitted rule is reliable only where the paths went.
        return Lattice(threads=self.threads)._frontiers(process, terms)


def _steps(process: Process, life: Life) -> int:
    """A step a day. At a constant volatility, as many as put each dividend and exercise date on one."""
    if process._annual_volatility is None:
        return round(life.days)
    fewest = np.clip(round(life.days), _FEWEST_STEPS, _MOST_STEPS) if life.exercise == "american" else 1
    events, counts = np.append(life.moments[:, 1], life.dates[:, 1]), np.arange(fewest, _MOST_STEPS + 1)
    for count in counts:
        if np.abs(events * count - np.rint(events * count)).max(initial=0) < 1e-6:
            return int(count)
    return _MOST_STEPS
