"""`pm.LeastSquares`: Longstaff and Schwartz's method on the model's own paths."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, whole
from pymodels.data.timeline import Timeline
from pymodels.errors import LimitError, NumericalError, call
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import (
    Frontier,
    Scenario,
    Sensitivities,
    Threaded,
)
from pymodels.pricing.methods.estimates import Groups, as_rows, derivatives, independent_sum
from pymodels.pricing.methods.european import deviation
from pymodels.pricing.methods.exercise.base import ExercisePricer, decided, expiries, may_stop
from pymodels.pricing.methods.exercise.lattice import Lattice, LatticePricer
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.pricing.methods.plain import european_estimates
from pymodels.pricing.schedule import Claim, Schedule
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, explaining, pilot_variances, simulation

_FEWEST_PATHS = 1000
#: The paths that the rule is fitted on are held whole: at most this many path-days, or 400 MB.
_TRAINING_DAYS = 1 << 24
_TRAINING_SEED = 0x9E3779B97F4A7C15
_CONTRACTS_AT_ONCE = 32
#: With more of the paths exploded than this, no rule can be fitted to the rest.
_MOST_EXPLODED = 0.25
#: For a constant volatility, whose steps need not be days.
_FEWEST_STEPS, _MOST_STEPS = 50, 1000
#: In standard deviations. Each path's stopping time jumps with the spot, so a narrow step is all noise.
_SPOT_STEP = 0.2
_NOTE = "Least squares errs low, often by 0.1%, since its exercise rule is fitted; stderr leaves that out."


@dataclass(frozen=True)
class LeastSquares(Threaded):
    """Longstaff and Schwartz's least squares on the model's own paths, for any model.

    It fits an exercise rule on the price and the next day's variance, and values the rule on fresh paths,
    with the European as a control. The value errs low, often by 0.1%, which `stderr` leaves out.

    Args:
        paths: The number of paths that value the rule, at least 1,000. As many again fit it.
        seed: The same seed gives the same bits on any number of threads.
        threads: By default, every core.

    Examples:
        >>> import pymodels as pm
        >>> put, market = pm.Option("put", 40, years=1, exercise="american"), pm.Market(36, 0.06)
        >>> result = pm.price(pm.constant_volatility(0.2), put, market, pm.LeastSquares(20_000))
        >>> round(result.value, 1), result.stderr < 0.01
        (4.5, True)
    """

    paths: int = 100_000
    seed: int = 0
    _: KW_ONLY
    threads: int | None = None

    def __post_init__(self) -> None:
        self._check_threads()
        object.__setattr__(self, "paths", whole("paths", self.paths, least=_FEWEST_PATHS))
        object.__setattr__(self, "seed", whole("seed", self.seed, least=0, most=2**64 - 1))


class LeastSquaresPricer(ExercisePricer[LeastSquares]):
    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        dynamics, everything = scenarios[0]
        groups = [(at, schedules, _timelines(dynamics, schedules)) for at, schedules in expiries(scenarios)]
        work = self.method.paths * sum(len(at) * lines[0].count for at, _, lines in groups)
        if work > _engine.MAX_PATH_STEPS:
            raise LimitError(
                f"paths times days times options come to {work:.1e}, above the limit of "
                f"{_engine.MAX_PATH_STEPS:.0e}; use fewer paths, or {call('pm.Lattice()')}"
            )
        control = MonteCarlo(2 * self.method.paths, self.method.seed, sobol=True, threads=self.threads)
        exact = european_estimates(scenarios, orders, control)
        moves = _SPOT_STEP * deviation(dynamics, everything) if orders > 1 else np.zeros(len(everything))
        for members, schedules, lines in groups:
            for positions in np.array_split(members, math.ceil(len(members) / _CONTRACTS_AT_ONCE)):
                batch, schedule, move = everything[positions], schedules[0], moves[positions[0]]
                holding = european = exact[..., positions]
                is_early = any(map(schedule.is_early, set(batch.sign)))
                if is_early or schedule.has_cash:
                    added = self._added(
                        [Scenario(own, one[positions]) for own, one in scenarios], schedules, lines, move
                    )
                    holding, european = (independent_sum(holding, layer) for layer in added)
                stops = may_stop(schedule, batch.sign)
                yield decided(
                    Sensitivities(
                        positions,
                        holding,
                        european,
                        stops,
                        False,
                        self.method.paths,
                        (_NOTE,) if is_early else (),
                    ),
                    batch,
                )

    def _added(
        self,
        scenarios: Sequence[Scenario],
        schedules: Sequence[Schedule],
        lines: Sequence[Timeline],
        move: float,
    ) -> Floats:
        """The estimates of holding and of the European, less the plain European's."""
        moved = [
            replace(schedules[0], spot=schedules[0].spot * (1 + side * move)) for side in (-1, 1) if move
        ]
        own, *around = self._simulate(scenarios[0], [schedules[0], *moved], lines[0])
        others = [
            self._simulate(scenario, [schedule], line)[0]
            for scenario, schedule, line in zip(scenarios[1:], schedules[1:], lines[1:], strict=True)
        ]
        added = np.zeros((2, len(scenarios), 3 if move else 1, *own.shape[1:]))
        added[:, :, 0] = np.stack([own, *others], axis=1)
        if move:
            values = np.array([around[0], own, around[1]])
            added[:, 0] = derivatives(np.arange(-1.0, 2), values, move * schedules[0].spot).swapaxes(0, 1)
        return added

    def _stop(
        self, dynamics: Dynamics, carry: float, steps: int, ahead: Floats, claims: list[Claim]
    ) -> _engine.Stopped:
        """After a crash the variance may explode on some paths, which then end at a price of zero."""
        training = min(self.method.paths, _TRAINING_DAYS // steps)
        fitted_on = Draws(training, self.method.seed ^ _TRAINING_SEED, threads=self.threads)
        valued_on = Draws(self.method.paths, self.method.seed, threads=self.threads)

        def solve(absorbing: bool) -> _engine.Stopped:
            first, second = (
                simulation(dynamics, "Q", steps, carry, replace(draws, absorbing=absorbing), detailed=True)
                for draws in (fitted_on, valued_on)
            )
            with explaining(dynamics, "Q"):
                channel = dynamics.programs.channels.next_variance
                return _engine.solve_least_squares(first, second, channel, ahead, claims)

        try:
            return solve(absorbing=False)
        except NumericalError:
            if np.mean(pilot_variances(dynamics, carry, steps, 1024, seed=0)[-1] > 1) > _MOST_EXPLODED:
                raise
        return solve(absorbing=True)

    def _simulate(self, scenario: Scenario, schedules: Sequence[Schedule], timeline: Timeline) -> Floats:
        """By life, layer, row and contract."""
        dynamics, batch = scenario.dynamics.along(timeline), scenario.batch
        claims: list[Claim] = []
        columns = []
        for schedule in schedules:
            for sign, strike in zip(batch.sign, batch.strike, strict=True):
                kinds = [(schedule.is_early(sign), True), (False, True), (False, not schedule.has_cash)]
                distinct = list(dict.fromkeys(kinds))
                columns.append([len(claims) + distinct.index(kind) for kind in kinds])
                claims += [
                    schedule.claim(timeline, sign, strike, early=early, cash=cash) for early, cash in distinct
                ]
        ahead = (schedules[0].event_variance - np.cumsum(timeline.event_variances)).clip(0)
        stopped = self._stop(dynamics, batch.carry, timeline.count, ahead, claims)
        sizes, layers = np.array(stopped.sizes, dtype=float), stopped.sums[:, np.array(columns)]
        rows = [as_rows(Groups(sizes, (layers[..., k] - layers[..., 2]) / sizes[:, None])) for k in (0, 1)]
        return np.array(rows).reshape(2, -1, len(schedules), len(batch)).transpose(2, 0, 1, 3)

    def frontiers(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[int, Frontier]]:
        # The fitted rule is reliable only where the paths went.
        return LatticePricer(Lattice(threads=self.threads)).frontiers(dynamics, batch)


def _timelines(dynamics: Dynamics, schedules: Sequence[Schedule]) -> list[Timeline]:
    """A step a day. At a constant volatility, as many as put each dividend, event and exercise on one."""
    if dynamics.time.is_daily:
        return [one.line for one in schedules]
    marks, days = schedules[0].marks, round(schedules[0].line.end.days)
    fewest = min(max(days, _FEWEST_STEPS), _MOST_STEPS) if schedules[0].exercise == "american" else 1
    fitting = (
        n for n in range(fewest, _MOST_STEPS) if np.abs(marks * n - np.rint(marks * n)).max(initial=0) < 1e-6
    )
    count = next(fitting, _MOST_STEPS)
    return [one.line.evenly(count) for one in schedules]
