"""The methods for Europeans without cash dividends, best first. Early exercise builds on them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pymodels.arguments import Floats
from pymodels.errors import LimitError, NumericalError
from pymodels.pricing.methods.base import (
    Scenario,
)
from pymodels.pricing.methods.closed_form import ClosedForm, ClosedFormPricer
from pymodels.pricing.methods.estimates import GIVEN
from pymodels.pricing.methods.european import EuropeanPricer
from pymodels.pricing.methods.fourier import Fourier, FourierPricer
from pymodels.pricing.methods.monte_carlo import MonteCarlo, MonteCarloPricer


def european_pricers(simulation: MonteCarlo) -> list[EuropeanPricer[Any]]:
    simulated = MonteCarloPricer(simulation)
    transform = FourierPricer(Fourier(threads=simulation.threads), fallback=simulated)
    return [ClosedFormPricer(ClosedForm()), transform, simulated]


def european_estimates(scenarios: Sequence[Scenario], orders: int, simulation: MonteCarlo) -> Floats:
    """Of the scenarios' European equivalents, by the best method that can value them."""
    scenarios = [Scenario(dynamics, batch.as_european()) for dynamics, batch in scenarios]
    *exact, simulated = european_pricers(simulation)
    for pricer in exact:
        if pricer.obstacle(*scenarios[GIVEN]) is None:
            with suppress(NumericalError, LimitError):
                return pricer.estimates(scenarios, orders)
    return simulated.estimates(scenarios, orders)
