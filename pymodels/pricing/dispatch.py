"""Which method prices a batch."""

from dataclasses import dataclass
from typing import Any

from pymodels.errors import InputError
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.base import (
    Method,
    Pricer,
)
from pymodels.pricing.methods.closed_form import ClosedForm, ClosedFormPricer
from pymodels.pricing.methods.exercise.lattice import Lattice, LatticePricer
from pymodels.pricing.methods.exercise.least_squares import LeastSquares, LeastSquaresPricer
from pymodels.pricing.methods.exercise.tree import Tree, TreePricer
from pymodels.pricing.methods.fourier import Fourier, FourierPricer
from pymodels.pricing.methods.monte_carlo import BEST, MonteCarlo, MonteCarloPricer
from pymodels.pricing.methods.plain import european_pricers
from pymodels.runtime.dynamics import Dynamics

_PRICERS: dict[type[Method], type[Pricer[Any]]] = {
    ClosedForm: ClosedFormPricer,
    Fourier: FourierPricer,
    MonteCarlo: MonteCarloPricer,
    Lattice: LatticePricer,
    LeastSquares: LeastSquaresPricer,
    Tree: TreePricer,
}


def choose(
    dynamics: Dynamics, batch: Batch, method: Method | None = None, simulation: MonteCarlo = BEST
) -> Pricer[Any]:
    """For the given method, or else the first that applies, with `simulation` to fall back on."""
    candidates: list[Pricer[Any]]
    if method is None:
        candidates = list(european_pricers(simulation))
        if batch.terms.is_vanilla:
            # Simulation takes cash dividends too, but the lattice is exact.
            candidates.insert(0 if batch.has_cash else len(candidates), LatticePricer(Lattice()))
    else:
        candidates = [pricer(method) for kind, pricer in _PRICERS.items() if isinstance(method, kind)]
    obstacle: str | None = (
        f"method must be an instance such as pm.MonteCarlo() or pm.Lattice(), got {method!r}"
    )
    for candidate in candidates:
        if (obstacle := candidate.obstacle(dynamics, batch)) is None:
            return candidate
    raise InputError(obstacle)


@dataclass(frozen=True)
class FromSurface(Method):
    """What `Price.method` shows for an anchored surface."""
