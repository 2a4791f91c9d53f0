"""`pm.Fourier`: European prices from the characteristic function of any model with one state."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, Ints, number
from pymodels.errors import LimitError, NumericalError, call
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import Scenario, Sensitivities, Threaded
from pymodels.pricing.methods.estimates import GIVEN, VALUE, error_of
from pymodels.pricing.methods.european import EuropeanPricer
from pymodels.pricing.runs import Run, runs
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import explaining
from pymodels.runtime.transform import Horizons, has_transform, invert, start_of, walk_of

#: The default tolerances: as a share of the spot, and of a digital's payment.
_TOLERANCE, _DIGITAL_TOLERANCE = 1e-5, 1e-4
#: A value and its deviations.
_ROWS = 4


@dataclass(frozen=True)
class Fourier(Threaded):
    """European calls, puts and digitals by Fourier inversion, for any model with one state.

    The characteristic function is stepped from day to day on a grid of variances, so the model needs no
    closed form, and one pass prices all strikes and expiries. It is the default wherever it applies.
    The result's `stderr` is its estimate of the error.

    Args:
        tolerance: The error allowed, in the units of the price. By default 1e-5 of the spot, and 1e-4 for
            a digital. Grids are refined until it is met, and a warning says if it is not.
        threads: By default every core. The result does not depend on it.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.05}
        >>> process = pm.get_model("gjr").specify(params, variance=1e-4)
        >>> put = pm.Option("put", [80, 120], days=21)
        >>> pm.price(process, put, pm.Market(100), pm.Fourier(tolerance=1e-5)).value.round(4).tolist()
        [0.0025, 20.0]
    """

    tolerance: float | None = None
    _: KW_ONLY
    threads: int | None = None

    def __post_init__(self) -> None:
        self._check_threads()
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", number("tolerance", self.tolerance, above=0))


class FourierPricer(EuropeanPricer[Fourier]):
    bump = 1e-3

    def __init__(self, method: Fourier, fallback: EuropeanPricer[Any] | None = None) -> None:
        """The `fallback` takes over where the grids cannot hold the model or meet the tolerance."""
        super().__init__(method)
        self.fallback = fallback

    def obstacle(self, dynamics: Dynamics, batch: Batch) -> str | None:
        if batch.terms.follows_path:
            return f"{call('pm.Fourier')} prices calls, puts and digitals only; use {call('pm.MonteCarlo()')}"
        if not has_transform(dynamics):
            return (
                f"{call('pm.Fourier')} needs a model with one state, and {dynamics.parts} remembers "
                "more of the past; "
                f"use {call('pm.MonteCarlo()')}"
            )
        return super().obstacle(dynamics, batch)

    def evaluate(self, scenarios: Sequence[Scenario], orders: int) -> Iterator[Sensitivities]:
        """The transform's result if it is sound, else the fallback's, else the best that there is."""
        found = None
        try:
            (found,) = super().evaluate(scenarios, orders)
            found = replace(
                found, warnings=self._shortfall(scenarios[0].batch, error_of(found.holding[GIVEN, VALUE]))
            )
        except (NumericalError, LimitError):
            if self.fallback is None:
                raise
        if self.fallback is not None and (found is None or found.warnings):
            try:
                (other,) = self.fallback.evaluate(scenarios, orders)
                note = "Simulated, since the transform cannot meet its tolerance here."
                found = replace(other, method=self.fallback.method, notes=(note, *other.notes))
            except NumericalError:
                if found is None:
                    raise
        assert found is not None
        yield found

    def estimates(self, scenarios: Sequence[Scenario], orders: int) -> Floats:
        """Runs and scenarios that differ in the state, the forwards or the steps come from one pass."""
        found = np.zeros((len(scenarios), orders, _ROWS, len(scenarios[0].batch)))
        passes: dict[tuple[float, float], list[Run]] = {}
        for run in runs(*scenarios[0]):
            passes.setdefault((run.dynamics.variance, run.batch.carry), []).append(run)
        for given in passes.values():
            at, jobs = np.concatenate([run.positions for run in given]), [(GIVEN, run) for run in given]
            for index, (dynamics, batch) in enumerate(scenarios[1:], 1):
                jobs += [
                    (index, run._replace(positions=at[run.positions])) for run in runs(dynamics, batch[at])
                ]
            with explaining(scenarios[0].dynamics, "Q"):
                self._solve(jobs, found)
        return found

    def _solve(self, jobs: Sequence[tuple[int, Run]], found: Floats) -> None:
        """Fills in each run of each scenario, on the grids of the first so that differences are smooth."""
        horizons, orders = Horizons(), found.shape[1]
        indices = [
            horizons.add(run.dynamics, run.batch.steps, self._allowed(run.batch) / _error_scale(run.batch))
            for _, run in jobs
        ]
        starts = list(dict.fromkeys(start_of(run.dynamics) for _, run in jobs))
        varies = frozenset[str]().union(*(run.dynamics.varies for _, run in jobs))
        spectra: dict[tuple[float, ...], _engine.Spectrum] = {}
        # Bounds and wings are not smooth, so what they add to the given scenario they add to all.
        added = np.zeros(found.shape[2:])
        for (scenario, (at, dynamics, _, batch)), horizon in zip(jobs, indices, strict=True):
            walk = walk_of(dynamics, "Q", batch.carry, starts, self.threads, varies)
            key = tuple(walk.parameters)
            if not spectra:
                order = int(batch.terms.pays_cash)
                spectra[key] = base = _engine.Spectrum(walk, horizons.all, order=order, curvature=orders > 1)
            elif key not in spectra:
                spectra[key] = base.moved(walk)
            curves = Curves(spectra[key], horizon, starts.index(start_of(dynamics)), batch)
            plain = curves.rows(1)[VALUE] if len(found) > 1 else 0.0
            if scenario == GIVEN:
                found[GIVEN][..., at] = rows = curves.rows(orders, is_final=True)
                added[:, at] = rows[VALUE] - plain
            else:
                found[scenario, VALUE][:, at] = plain + added[:, at]
        if not np.isfinite(found).all():
            raise NumericalError("no grid holds the state")

    def _allowed(self, batch: Batch) -> Floats:
        if self.method.tolerance is not None:
            return np.full(len(batch), self.method.tolerance)
        # The error grows without bound toward absurd strikes, and the default grows with it.
        if batch.terms.pays_cash:
            return _DIGITAL_TOLERANCE * np.maximum(_error_scale(batch) / 2, 1)
        return _TOLERANCE * np.maximum(_error_scale(batch) / 2, batch.market.spot)

    def _shortfall(self, batch: Batch, errors: Floats) -> tuple[str, ...]:
        allowed = self._allowed(batch)
        worst = np.argmax(errors / allowed)
        if errors[worst] <= allowed[worst]:
            return ()
        return (
            f"The transform stopped at its finest grid with an error of {errors[worst]:.2g}, above the "
            f"tolerance of {allowed[worst]:.2g}; raise the tolerance, or use {call('pm.MonteCarlo()')}.",
        )


def _error_scale(batch: Batch) -> Floats:
    """A price's error over that of the transform at the money, on a forward of 1."""
    if batch.terms.pays_cash:
        return np.asarray(batch.discount * np.sqrt(batch.forward / batch.strike))
    return np.asarray(batch.discount * np.sqrt(batch.forward) * np.sqrt(batch.strike))


class Curves(NamedTuple):
    """Where in a spectrum each contract of a batch is."""

    spectrum: _engine.Spectrum
    horizon: Ints
    start: Any
    batch: Batch

    def rows(self, orders: int, *, is_final: bool = False) -> Floats:
        """By order of derivative in the spot, row and contract.

        Final values keep within the bounds that true ones do, and far wings follow the smile.
        """
        batch, is_digital = self.batch, self.batch.terms.pays_cash
        strike, spot = batch.strike / batch.forward, batch.market.spot
        log_strike = np.log(strike)
        found = invert(
            self.spectrum, self.horizon, self.start, log_strike, orders + is_digital, wings=is_final
        )
        is_put = log_strike < 0
        if is_final:
            found[0, 0] = np.clip(found[0, 0], 0, np.minimum(strike, 1))
            found[1:2, 0] = np.clip(found[1:2, 0], is_put - 1.0, is_put)
        # Parity gives the option that is in the money.
        sign = np.where(is_put == (batch.sign > 0), batch.sign, 0)
        found[0, 0] += sign * (1 - strike)
        found[1:2, 0] -= sign
        if is_digital:
            unit, (value, *more) = -batch.sign * batch.discount, found[1:]
            moved = [-strike * more[0], strike * (2 * more[0] + strike * more[1])] if more else []
        else:
            unit, (value, *more) = batch.discount * batch.forward, found
            moved = [value - strike * more[0], strike**2 * more[1]] if more else []
        return np.array([unit * rows / spot**order + 0.0 for order, rows in enumerate([value, *moved])])
