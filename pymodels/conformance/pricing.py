"""Checks of the prices that follow from the model."""

import pickle
import tempfile
from pathlib import Path

import numpy as np

from pymodels.conformance.under_test import CARRY, MARKET, Failed, Skipped, UnderTest, listed
from pymodels.errors import InputError, call, muted
from pymodels.model import dynamics_of
from pymodels.pricing.contracts import Option
from pymodels.pricing.methods.closed_form import ClosedForm
from pymodels.pricing.methods.exercise.lattice import Lattice
from pymodels.pricing.methods.exercise.least_squares import LeastSquares
from pymodels.pricing.methods.fourier import Fourier
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.pricing.prices import Price, price
from pymodels.pricing.sensitivities import greeks
from pymodels.pricing.simulation import simulate
from pymodels.records import strictly
from pymodels.runtime.mgf import declares_mgf, mgf_fault
from pymodels.runtime.transform import has_transform
from pymodels.storage import load

_DAYS = 21
#: Standard errors allowed.
_ERRORS = 4.5
_SIMULATION = MonteCarlo(1 << 16, seed=5, sobol=True)


def _puts(tested: UnderTest, exercise: str = "european") -> Option:
    """At the money and one standard deviation to each side."""
    spread = np.sqrt(tested.process.variance * _DAYS) * np.array([-1.0, 0.0, 1.0])
    return Option("put", MARKET.spot * np.exp(spread), days=_DAYS, exercise=exercise)


def _disagreement(one: Price, other: Price, share: float = 0.0) -> str | None:
    """The worst pair of values, if it is beyond their errors and that share of the price."""
    allowed = np.maximum(_ERRORS * np.hypot(one.stderr, other.stderr), share * other.value) + 1e-9
    worst = np.argmax(np.abs(one.value - other.value) / allowed)
    if abs(one.value[worst] - other.value[worst]) <= allowed[worst]:
        return None
    return f"{one.value[worst]:.5g} against {other.value[worst]:.5g} +- {other.stderr[worst]:.2g}"


def _largest_gap(one: Price, other: Price) -> str:
    return f"{np.max(np.abs(one.value / other.value - 1)):.2%}"


def martingale(tested: UnderTest) -> str:
    """Under Q the mean simulated price is the forward, without the help of EMS."""
    prices = simulate(tested.process, MARKET, _DAYS, 40_000, seed=6).prices[:, 1:]
    ratios = prices / (MARKET.spot * np.exp(CARRY * np.arange(1, _DAYS + 1)))
    misses = np.abs(ratios.mean(axis=0) - 1) / (ratios.std(axis=0) / np.sqrt(len(ratios)))
    if not misses.max() < _ERRORS:
        raise Failed(
            f"with {listed(tested.process.params)} the mean price on day {np.argmax(misses) + 1} misses the "
            f"forward by {misses.max():.1f} standard errors. The variance grows too fast under Q: add a "
            "constraint that keeps it stationary, or damp its response to large shocks"
        )
    return f"within {misses.max():.1f} standard errors over {_DAYS} days"


def closed_form(tested: UnderTest) -> str:
    """A declared `log_mgf` gives the prices that simulation does."""
    if not declares_mgf(dynamics_of(tested.process)):
        raise Skipped("the model has none")
    if fault := mgf_fault(dynamics_of(tested.process), CARRY):
        raise Failed(f"{fault}, so it is not used. Correct it, or return None where it does not hold")
    exact, simulated = (
        price(tested.process, _puts(tested), MARKET, by) for by in (ClosedForm(), _SIMULATION)
    )
    if found := _disagreement(exact, simulated):
        raise Failed(
            f"log_mgf and simulation price a put at {found}. It must be ln E[(S / F)^u] under Q, with "
            "`variance` that of the first day; return None for a mean that it does not cover"
        )
    return f"within {_largest_gap(exact, simulated)} of simulation"


def sensitivities(tested: UnderTest) -> str:
    """Delta and vega by the default method are those of simulation."""
    found, simulated = (greeks(tested.process, _puts(tested), MARKET, by) for by in (None, _SIMULATION))
    for name in ("delta", "vega"):
        one, other = getattr(found, name), getattr(simulated, name)
        errors = _ERRORS * np.hypot(found.stderr[name], simulated.stderr[name])
        if not (np.abs(one - other) <= errors + 0.03 * np.abs(other) + 1e-9).all():
            raise Failed(
                f"{name} is {one[1]:.4g}, but simulation gives {other[1]:.4g}. A log_mgf must start from its "
                "argument `variance`, and the recursion must be smooth in today's"
            )
    return "delta and vega agree with simulation"


def transform(tested: UnderTest) -> str:
    """`pm.Fourier` gives the prices that simulation does."""
    if not has_transform(dynamics_of(tested.process)):
        raise Skipped("the model has more than one state")
    with muted():
        inverted, simulated = (
            price(tested.process, _puts(tested), MARKET, by) for by in (Fourier(), _SIMULATION)
        )
    if inverted.notes:
        raise Skipped("no grid meets the tolerance, so prices are simulated")
    if found := _disagreement(inverted, simulated):
        raise Failed(
            f"the transform and simulation price a put at {found}. Its grid needs a next state that is "
            f"smooth in today's; smooth the recursion, or price this model with {call('pm.MonteCarlo()')}"
        )
    return f"within {_largest_gap(inverted, simulated)} of simulation"


def lattice(tested: UnderTest) -> str:
    """The lattice gives the prices that simulation does.

    With more than one state it takes its European from simulation, so there the Americans are compared.
    """
    is_exact = has_transform(dynamics_of(tested.process))
    puts = _puts(tested, "european" if is_exact else "american")
    methods = Lattice(), _SIMULATION if is_exact else LeastSquares(1 << 15, seed=5)
    gridded, simulated = (price(tested.process, puts, MARKET, method) for method in methods)
    if found := _disagreement(gridded, simulated, 0.002 if is_exact else 0.02):
        remedy = (
            "Its grid needs a recursion without jumps in the variance; smooth them"
            if is_exact
            else "It sees only the price and the next day's variance; let that carry what matters"
        )
        raise Failed(
            f"the lattice and simulation price a put at {found}. {remedy}, or price this model's "
            f"Americans with {call('pm.LeastSquares()')}"
        )
    return f"{puts.exercise.capitalize()} puts within {_largest_gap(gridded, simulated)} of simulation"


def pickling(tested: UnderTest) -> str:
    """A process comes back from pickle, and from a saved file, with the same prices."""
    process = tested.process
    try:
        with strictly():
            copies = [pickle.loads(pickle.dumps(process))]
    except InputError as error:
        raise Failed(
            f"{error}. A class that reads a lock or an open file cannot be sent to another process; "
            "define it at the top level of a module, under its own name"
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        process.save(Path(folder, "process.json"))
        copies.append(load(Path(folder, "process.json"), model=tested.model))
    wanted, *found = (price(one, _puts(tested), MARKET, MonteCarlo(256)).value for one in (process, *copies))
    if not all(np.array_equal(wanted, values) for values in found):
        raise Failed("a copy gives other prices; keep every number in a parameter, an option or a state")
    return "copies give the same bits"
