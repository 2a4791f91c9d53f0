"""`pm.price`, and its choice of method."""

import warnings
from typing import Any

import numpy as np

from pymodels.errors import InputError, NumericalError, PymodelsWarning
from pymodels.pricing.contracts import Contract, Option
from pymodels.pricing.exercise.base import EarlyExercise
from pymodels.pricing.exercise.lattice import Lattice
from pymodels.pricing.jets import best_european
from pymodels.pricing.market import Market
from pymodels.pricing.method import Method
from pymodels.pricing.monte_carlo import BEST
from pymodels.pricing.result import Price
from pymodels.pricing.terms import Terms, resolve
from pymodels.process import Process, as_process


def choose_method(process: Process, terms: Terms, method: Method | None) -> Method:
    is_vanilla = isinstance(terms.contract, Option)
    is_early = isinstance(terms.contract, Option) and terms.contract.exercise != "european"
    if method is None:
        if is_early or (is_vanilla and terms.has_cash):
            return Lattice()
        method = best_european(process) if is_vanilla else BEST
    if not isinstance(method, Method):
        raise InputError(
            f"method must be an instance such as pm.MonteCarlo() or pm.Lattice(), got {method!r}"
        )
    if not isinstance(method, EarlyExercise):
        name = type(method).__name__
        if is_early:
            raise InputError(f"pm.{name} has no early exercise; use pm.Lattice() or pm.LeastSquares()")
        if terms.has_cash:
            remedy = "use pm.Lattice() or pm.LeastSquares(), or " * is_vanilla
            raise InputError(f"pm.{name} has no cash dividends; {remedy}give them as fractions")
    return method


def price(process: Any, option: Contract, market: Market, method: Method | None = None) -> Price:
    """Price contracts under a process, a fit or a calibration, by the best method unless one is given."""
    process, terms = as_process(process), resolve(option, market)
    method = choose_method(process, terms, method)
    valuation = method._value(process, terms)
    if not (np.isfinite(valuation.value).all() and np.isfinite(valuation.stderr).all()):
        raise NumericalError(
            "the price overflowed; check the units of the spot, the strike, the rates and the variance"
        )
    for message in valuation.warnings:
        warnings.warn(message, PymodelsWarning, stacklevel=2)
    return Price(method, terms, valuation, process)
