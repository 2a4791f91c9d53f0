"""Pricing by simulation: one set of paths for a whole chain."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints, boolean, choice, number, whole
from pymodels.errors import InputError, LimitError, NumericalError
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import (
    Scenario,
    Sensitivities,
    Threaded,
)
from pymodels.pricing.methods.estimates import ESTIMATE, GIVEN, VALUE, Groups, as_rows, error_of
from pymodels.pricing.methods.european import EuropeanPricer
from pymodels.pricing.methods.heavy_tails import TailFallback, has_heavy_tail, misses, ruin_warnings
from pymodels.pricing.methods.shadow import Exact, Shadow
from pymodels.pricing.methods.wings import with_wings
from pymodels.pricing.runs import Run, runs
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, explaining, pilot_variances, simulation

#: Prices at expiry held at once: 64 MB. Longer runs go in rounds, each with its own correction.
_ROUND_VALUES = 1 << 23
_FIRST_ROUND = 1 << 15
_FEWEST_PATHS = 64
_FEWEST_EXOTIC_PATHS = 4096
_UNBOUNDED = (
    "Rare paths carry the mean price here, so the error of this call may be too small; puts are sound. "
    "Shorten the horizon, or use a model whose variance stays lower."
)
_NO_PATH_PAYS = (
    "No path pays where the value and its error are both 0: that payoff is out of the model's reach, "
    "or too rare to draw."
)

T = TypeVar("T")


class Simulated(NamedTuple):
    #: The contracts' values. Those of one round are followed by any controls.
    groups: Groups
    warnings: tuple[str, ...]
    #: Rows of deviations that the groups do not show, such as the error of a control's exact value.
    unseen: Floats = np.empty((0, 1))

    @property
    def rows(self) -> Floats:
        own = as_rows(self.groups)
        return np.vstack([own, np.broadcast_to(self.unseen, (len(self.unseen), own.shape[1]))])


Round = Callable[[Draws], Simulated]


class Vanillas(NamedTuple):
    """Calls and puts for the engine: the number of each one's expiry, and its strike over the forward."""

    expiry: list[int]
    strike: Floats
    sign: Floats


class Exotics(NamedTuple):
    """Likewise for one kind of exotic, in units of the spot."""

    days: list[int]
    drift: Floats
    strike: Floats
    sign: Floats
    barrier: Floats


@dataclass(frozen=True)
class MonteCarlo(Threaded):
    """Simulation under Q. The same seed gives the same bits on any number of threads.

    Args:
        paths: How many. With Sobol points it is rounded up to a multiple of 8,192.
        seed: That of the random numbers.
        ems: Whether to rescale the prices so that their mean is the forward.
        antithetic: Whether every other path mirrors the one before.
        control: True subtracts the Black-Scholes payoff on the same shocks. "shadow" subtracts that of a
            fitted model with one state, for calls and puts wherever that pays; `pm.price` does so by default.
        sobol: Whether to use scrambled Sobol points; by default only with a tolerance.
        threads: By default every core.
        tolerance: Sample until every standard error is within this, in price units, in place of `paths`.
        max_paths: The most to spend on the tolerance.

    Examples:
        >>> import pymodels as pm
        >>> process, put = pm.constant_volatility(0.2), pm.Option("put", 100, years=1)
        >>> found = pm.price(process, put, pm.Market(100, 0.05), pm.MonteCarlo(tolerance=0.002))
        >>> round(found.value, 1), found.stderr < 0.002
        (5.6, True)
    """

    paths: int = 100_000
    seed: int = 0
    _: KW_ONLY
    ems: bool = True
    antithetic: bool = False
    control: bool | Literal["shadow"] = False
    sobol: bool | None = None
    threads: int | None = None
    tolerance: float | None = None
    max_paths: int = 100_000_000

    def __post_init__(self) -> None:
        for name, least in (("paths", _FEWEST_PATHS), ("max_paths", _FEWEST_PATHS), ("seed", 0)):
            object.__setattr__(self, name, whole(name, getattr(self, name), least=least, most=2**64 - 1))
        self._check_threads()
        if self.tolerance is not None:
            number("tolerance", self.tolerance, above=0)
        object.__setattr__(self, "sobol", self.tolerance is not None if self.sobol is None else self.sobol)
        if isinstance(self.control, str):
            choice("control", self.control, ("shadow",))
        for name in ("ems", "antithetic", "sobol", *["control"] * (self.control != "shadow")):
            object.__setattr__(self, name, boolean(name, getattr(self, name)))


class MonteCarloPricer(EuropeanPricer[MonteCarlo]):
    # Wide enough for a tenth of the paths to take part in gamma; five points keep its bias below its noise.
    spot_step = 0.15

    def __init__(
        self, method: MonteCarlo, tails: TailFallback | None = None, shadow: Shadow | None = None
    ) -> None:
        super().__init__(method)
        self.tails, self.shadow = tails or TailFallback(), shadow

    def _settled(self, given: Scenario, job: Callable[["MonteCarloPricer"], T]) -> T:
        """The job, with a shadow for that scenario and as few fallbacks as its tails allow."""
        tails, shadow = self.tails, None
        if self.method.control == "shadow" and given.batch.terms.is_vanilla:
            shadow = Shadow.of(runs(*given)[0])
        while True:
            try:
                return job(MonteCarloPricer(self.method, tails, shadow))
            except NumericalError as error:
                tails = tails.after(error)

    def rows(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[Ints, Floats]]:
        for run in runs(dynamics, batch):
            yield run.positions, self._simulate(run).rows

    def estimates(self, scenarios: Sequence[Scenario], orders: int) -> Floats:
        # Scenarios are differenced, so all of them need the same estimator.
        return self._settled(
            scenarios[GIVEN], lambda pricer: EuropeanPricer.estimates(pricer, scenarios, orders)
        )

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        if len(scenarios) == orders == 1:
            # Bounds and wings are not smooth, so only a value that stands alone gets them.
            found = self._settled(scenarios[GIVEN], lambda pricer: pricer.bounded(*scenarios[0]))
        else:
            (found,) = super().evaluate(scenarios, orders)
        error = error_of(found.holding[GIVEN, VALUE]).max()
        if error > (self.method.tolerance or np.inf):
            spent = f" after {found.paths:,} paths" if found.paths else ""
            note = f"The error is {error:.3g}{spent}, above the tolerance; raise max_paths."
            found = replace(found, warnings=(*found.warnings, note))
        yield found

    def bounded(self, dynamics: Dynamics, batch: Batch) -> Sensitivities:
        """With this pricer's fallbacks. The options on which too few paths pay are found anew."""
        found, used = np.zeros((1, 1, 2, len(batch))), 0
        notes = self.tails.notes
        warnings: tuple[str, ...] = ()
        for run in runs(dynamics, batch):
            (positions, daily, _, group), (estimate, alarms, unseen) = run, self._simulate(run)
            # Rounding or a control can take an estimate past a bound that the true value respects.
            mean, error = (
                np.maximum(estimate.mean, 0),
                np.hypot(estimate.stderr, np.linalg.norm(unseen, axis=0)),
            )
            if batch.terms.is_vanilla:
                is_heavy = self.tails.is_heavy(group.steps)
                keeps_parity = is_heavy | self.method.ems
                mean = np.maximum(mean, np.where(keeps_parity, group.parity, 0))
                # No path is drawn far enough to stand for the upper tail where that is heavy.
                eligible = (keeps_parity | (group.parity <= 0)) & ~(is_heavy & (group.strike > group.forward))
                mean, error = with_wings(daily, group, mean, error, eligible, self._draws(estimate.paths))
            if ((mean == 0) & (error == 0)).any():
                notes += (_NO_PATH_PAYS,)
            found[GIVEN, VALUE][:, positions] = mean, error
            used, warnings = max(used, estimate.paths), warnings + alarms
        return Sensitivities(
            np.arange(len(batch)),
            found,
            found,
            paths=used,
            notes=notes,
            warnings=warnings,
            keeps_parity=False,
        )

    def _draws(self, paths: int) -> Draws:
        method, absorbing = self.method, self.tails.absorbing
        scheme: Literal["principal", "pseudo"] = "principal" if method.sobol else "pseudo"
        return Draws(paths, method.seed, scheme, 0, method.antithetic, self.threads, absorbing=absorbing)

    def _simulate(self, run: Run) -> Simulated:
        batch = run.batch
        paths = self.method.paths
        exact = self.shadow and Exact.of(self.shadow.beside(run.dynamics), batch, self._draws(paths))
        one_round = self._vanilla(run.dynamics, batch, exact) if batch.terms.is_vanilla else self._exotic(run)
        has_control = self.method.control is True or exact is not None
        unit = (
            _engine.SOBOL_UNIT if self.method.sobol or self.method.tolerance else 1 + self.method.antithetic
        )
        series = len(np.unique(batch.steps)) * (1 + has_control)
        largest = max(_ROUND_VALUES // series // _engine.SOBOL_UNIT, 1) * _engine.SOBOL_UNIT
        affordable = _engine.MAX_PATH_STEPS // max(int(batch.steps.max()), 8)
        cap = max(min(self.method.max_paths, affordable) // unit, 1) * unit
        wanted = min(_FIRST_ROUND, cap) if self.method.tolerance else -(-paths // unit) * unit
        if wanted > affordable:
            raise LimitError(
                f"{wanted:,} paths of {batch.steps.max()} days are above the limit of "
                f"{_engine.MAX_PATH_STEPS:.0e} path-days; use fewer paths, "
                "with sobol=True for the same accuracy"
            )
        draws = self._draws(0)
        total: Groups | None = None
        while True:
            left = wanted - draws.skipped
            # A last sliver is not left to stand alone, as EMS needs many paths.
            count = left if left < 1.5 * largest else largest
            more, warnings, unseen = one_round(replace(draws, paths=count))
            total = more if total is None else total.extended(more)
            draws = replace(draws, skipped=draws.skipped + count)
            if draws.skipped == wanted:
                estimate = Groups(total.sizes, total.values[:, : len(batch)])
                if has_control:
                    estimate = estimate.controlled(
                        total.values[:, len(batch) :], (-1, 1) if exact else (0, 2)
                    )
                excess = estimate.stderr.max() / self.method.tolerance if self.method.tolerance else 0.0
                if excess <= 1 or wanted == cap:
                    return Simulated(estimate, warnings, unseen)
                # Sobol errors fall faster than the root, so the estimate of what is needed runs high.
                growth = min(max(min(excess, 4) ** (1.7 if self.method.sobol else 2), 1.25), 8)
                wanted = min(math.ceil(wanted * growth / unit) * unit, cap)

    def _vanilla(self, dynamics: Dynamics, batch: Batch, exact: Exact | None) -> Round:
        days, expiry = np.unique(batch.steps, return_inverse=True)
        moneyness, scale = batch.strike / batch.forward, batch.discount * batch.forward
        is_heavy = self.tails.is_heavy(days)
        # The side out of the money is summed, or else the bounded one, and parity gives the other.
        is_call, ems = (moneyness > 1) & ~is_heavy[expiry], ~is_heavy & self.method.ems & (exact is None)
        is_call &= ~exact.serves if exact else True
        side = np.where(is_call, 1.0, -1.0)
        options = Vanillas(expiry.tolist(), moneyness, side)
        # Puts without EMS are sound whatever the tail.
        trusts_tail = exact is None or np.bincount(expiry, is_call) > 0
        vols = _control_volatilities(dynamics, batch, days) if self.method.control is True else None

        def run(draws: Draws) -> Simulated:
            paths = simulation(dynamics, "Q", int(days[-1]), batch.carry, draws)
            control: Any = vols
            if self.shadow and exact:
                control = (
                    simulation(self.shadow.beside(dynamics), "Q", int(days[-1]), 0.0, draws),
                    self.shadow.shocks,
                )
            with explaining(dynamics, "Q"):
                found = paths.european(days.tolist(), options, ems.tolist(), control)
            self.tails.check(dynamics, found, days, trusts_tail)
            sizes = np.array(found.sizes, dtype=float)
            payoffs, prices = found.payoffs / sizes[:, None], found.prices / sizes[:, None]
            warnings = ruin_warnings(dynamics, found.ruined / draws.paths)

            def own_side(series: int) -> Floats:
                is_exact = is_heavy[expiry] | self.method.ems | (exact is not None)
                price = np.where(is_exact, 1.0, prices[:, series * len(days) + expiry])
                sums = payoffs[:, series * len(batch) : (series + 1) * len(batch)]
                return np.asarray(sums + (batch.sign != side) * batch.sign * (price - moneyness))

            if exact:
                known = exact.rows[ESTIMATE] + np.maximum(batch.sign * (1 - moneyness), 0)
                # In place of EMS, the values are regressed on the gap between the two mean prices.
                gaps = np.subtract(*np.hsplit(prices, 2))
                gaps = (gaps * ~misses(Groups(sizes, gaps), 0.0))[:, expiry] * exact.serves
                values = np.hstack([own_side(0) - exact.serves * (own_side(1) - known), gaps])
                unseen = exact.serves * exact.rows[1:] * scale
                return Simulated(Groups(sizes, values * np.tile(scale, 2)), warnings, unseen)
            if vols is None:
                return Simulated(Groups(sizes, own_side(0) * scale), warnings)
            known = _engine.black_price(moneyness, (vols * np.sqrt(days))[expiry], batch.sign)
            values = np.hstack([own_side(0) * scale, (own_side(1) - known) * scale])
            return Simulated(Groups(sizes, values), warnings)

        return run

    def _exotic(self, job: Run) -> Round:
        _, dynamics, line, batch = job
        terms, spot = batch.terms, batch.market.spot
        if self.method.control is True:
            raise InputError("the control variate is for plain calls and puts; use sobol=True instead")
        if self.method.paths < _FEWEST_EXOTIC_PATHS and not self.method.sobol:
            raise InputError(
                f"the error of this payoff comes from replications; use at least {_FEWEST_EXOTIC_PATHS} paths"
            )
        drift = np.log(batch.forward / spot) / line.times[batch.steps]
        options = Exotics(batch.steps.tolist(), drift, batch.strike / spot, batch.sign, batch.barrier / spot)
        scale = batch.discount * (1.0 if terms.pays_cash else spot)

        is_bounded = terms.pays_cash or terms.name == "up-and-out" or bool((batch.sign < 0).all())
        horizon = batch.steps.max(keepdims=True)
        ems = self.method.ems and not (is_bounded and self.tails.is_heavy(horizon)[0])

        def run(draws: Draws) -> Simulated:
            draws = replace(draws, absorbing=draws.absorbing and is_bounded)
            paths = simulation(dynamics, "Q", int(horizon[0]), batch.carry, draws)
            with explaining(dynamics, "Q"):
                found = paths.exotic(terms.name, options, line.times[1:], ems)
                sizes = np.array(found.sizes, dtype=float)
                if not is_bounded:
                    _check_martingale(Groups(sizes, found.prices / sizes[:, None]))
            warnings = ruin_warnings(dynamics, found.ruined / draws.paths)
            if is_bounded:
                self.tails.check(dynamics, found, horizon)
            elif has_heavy_tail(dynamics, found)[0]:
                warnings += (_UNBOUNDED,)
            return Simulated(Groups(sizes, found.payoffs / sizes[:, None] * scale), warnings)

        return run


def _control_volatilities(dynamics: Dynamics, batch: Batch, days: np.ndarray) -> Floats:
    """The daily volatility with the same expected variance up to each expiry, from a small pilot."""
    pilot = pilot_variances(dynamics, batch.carry, int(days[-1]), 512, seed=2**63)
    variances = np.minimum(pilot, 1.0).mean(axis=1)
    return np.asarray(np.sqrt(np.cumsum(variances)[days - 1] / days))


def _check_martingale(prices: Groups) -> None:
    """An exploding variance hides the mean in paths too rare to draw, and EMS would paper over it."""
    missing = 1 - prices.mean
    if np.any(~(np.abs(missing) < np.maximum(0.05, 6 * prices.stderr))):
        raise NumericalError(f"the mean simulated price misses the forward by {np.abs(missing).max():.0%}")


#: The default of `pm.price` for European payoffs without a closed form.
BEST: MonteCarlo = MonteCarlo(1 << 17, sobol=True, control="shadow")
