"""Pricing by simulation: one set of paths for a whole chain."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints, boolean, choice, number, whole
from pymodels.errors import InputError, LimitError, NumericalError, keyword
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import (
    Scenario,
    Sensitivities,
    Threaded,
)
from pymodels.pricing.methods.estimates import GIVEN, VALUE, Groups, Simulated, error_of
from pymodels.pricing.methods.european import EuropeanPricer
from pymodels.pricing.methods.heavy_tails import TailFallback
from pymodels.pricing.methods.on_expiries import OnExpiries
from pymodels.pricing.methods.on_paths import OnPaths
from pymodels.pricing.methods.shadow import Shadow
from pymodels.pricing.methods.wings import with_wings
from pymodels.pricing.runs import Run, runs
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws

_FIRST_ROUND = 1 << 15
_FEWEST_PATHS = 64
_FEWEST_IN_REPLICATES = 4096
_NO_PATH_PAYS = (
    "No path pays where the value and its error are both 0: that payoff is out of the model's reach, "
    "or too rare to draw."
)

T = TypeVar("T")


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
    spot_step, takes_cash = 0.15, True

    def __init__(
        self, method: MonteCarlo, tails: TailFallback | None = None, shadow: Shadow | None = None
    ) -> None:
        super().__init__(method)
        self.tails, self.shadow = tails or TailFallback(), shadow

    def _settled(self, given: Scenario, job: Callable[["MonteCarloPricer"], T]) -> T:
        """The job, with a shadow for that scenario and as few fallbacks as its tails allow."""
        tails, shadow = self.tails, None
        if self.method.control == "shadow" and _is_plain(given.batch):
            shadow = Shadow.of(runs(*given)[0])
        while True:
            try:
                return job(MonteCarloPricer(self.method, tails, shadow))
            except NumericalError as error:
                tails = tails.after(error)

    def starts_from_spot(self, batch: Batch) -> bool:
        return not _is_plain(batch)

    def rows(self, dynamics: Dynamics, batch: Batch) -> Iterator[tuple[Ints, Floats]]:
        for run in runs(dynamics, batch):
            yield run.positions, self._simulate(Scenario(dynamics, batch), run).rows

    def estimates(self, scenarios: Sequence[Scenario], orders: int) -> Floats:
        # Scenarios are differenced, so all of them need the same estimator.
        return self._settled(
            scenarios[GIVEN], lambda pricer: EuropeanPricer.estimates(pricer, scenarios, orders)
        )

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        dynamics, batch = scenarios[GIVEN]
        if len(scenarios) == orders == 1:
            # Bounds and wings are not smooth, so only a value that stands alone gets them.
            found = self._settled(
                scenarios[GIVEN], lambda pricer: pricer.bounded(dynamics, self.reduced(batch))
            )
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
        notes = self.tails.notes(batch.terms)
        warnings: tuple[str, ...] = ()
        for run in runs(dynamics, batch):
            positions, daily, _, group = run
            estimate, alarms, unseen = self._simulate(Scenario(dynamics, batch), run)
            # Rounding or a control can take an estimate past a bound that the true value respects.
            mean, error = (
                np.maximum(estimate.mean, 0) if batch.terms.has_strike else estimate.mean,
                np.hypot(estimate.stderr, np.linalg.norm(unseen, axis=0)),
            )
            if _is_plain(batch):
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

    def _rounds(self, given: Scenario, run: Run) -> OnExpiries | OnPaths:
        method = self.method
        if _is_plain(given.batch):
            control = self.shadow or method.control is True
            return OnExpiries(run, self.tails, method.ems, control, self._draws(method.paths))
        if method.control is True:
            raise InputError(
                f"the control variate is for plain calls and puts; use {keyword('sobol', True)} instead"
            )
        if method.paths < _FEWEST_IN_REPLICATES and not method.sobol:
            raise InputError(
                "the error of this payoff comes from replications; use at least "
                f"{_FEWEST_IN_REPLICATES} paths"
            )
        return OnPaths(given, run, self.tails, method.ems)

    def _simulate(self, given: Scenario, run: Run) -> Simulated:
        batch, one_round = run.batch, self._rounds(given, run)
        unit = (
            _engine.SOBOL_UNIT if self.method.sobol or self.method.tolerance else 1 + self.method.antithetic
        )
        largest = max(one_round.most_paths // _engine.SOBOL_UNIT, 1) * _engine.SOBOL_UNIT
        affordable = _engine.MAX_PATH_STEPS // max(int(batch.steps.max()), 8)
        cap = max(min(self.method.max_paths, affordable) // unit, 1) * unit
        wanted = min(_FIRST_ROUND, cap) if self.method.tolerance else -(-self.method.paths // unit) * unit
        if wanted > affordable:
            raise LimitError(
                f"{wanted:,} paths of {batch.steps.max()} days are above the limit of "
                f"{_engine.MAX_PATH_STEPS:.0e} path-days; use fewer paths, "
                f"with {keyword('sobol', True)} for the same accuracy"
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
                if one_round.slopes:
                    estimate = estimate.controlled(total.values[:, len(batch) :], one_round.slopes)
                excess = estimate.stderr.max() / self.method.tolerance if self.method.tolerance else 0.0
                if excess <= 1 or wanted == cap:
                    return Simulated(estimate, warnings, unseen)
                # Sobol errors fall faster than the root, so the estimate of what is needed runs high.
                growth = min(max(min(excess, 4) ** (1.7 if self.method.sobol else 2), 1.25), 8)
                wanted = min(math.ceil(wanted * growth / unit) * unit, cap)


def _is_plain(batch: Batch) -> bool:
    """Whether the price at the expiry is all that counts, and is in proportion to its forward."""
    return batch.terms.is_vanilla and not batch.has_cash


#: The default of `pm.price` for European payoffs without a closed form.
BEST: MonteCarlo = MonteCarlo(1 << 17, sobol=True, control="shadow")
