"""The model under test, at parameters that resemble a market's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.mixture_states import mixture_states
from pymodels.concurrency import cached_property
from pymodels.data.known import Known
from pymodels.data.sample import Sample
from pymodels.declare.fields import Parameter
from pymodels.errors import PymodelsError, keyword
from pymodels.estimation.fitting import estimate
from pymodels.lookup import get_model
from pymodels.model import Model, Process, dynamics_of, programs_of
from pymodels.pricing.market import Market, clock_of
from pymodels.pricing.simulation import simulate
from pymodels.registry import BUNDLED
from pymodels.runtime.held import start_states

#: Daily; about 16% a year.
VARIANCE = 1e-4
MARKET = Market(100.0, rate=0.05, dividend=0.01)
CARRY = clock_of(MARKET).carry(MARKET.rate, MARKET.dividend)
_INPUT_DAYS = 5000


class Failed(Exception):
    """The check found a fault. The message says how to mend it."""


class Skipped(Exception):
    """The check does not apply. The message says why."""


def listed(params: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.4g}" for name, value in params.items())


def specify(model: Model, params: Mapping[str, float], variance: float | None = VARIANCE) -> Process:
    residuals = (
        np.random.default_rng(0).standard_t(8, 2000) if programs_of(model).parts.shocks.resamples else None
    )
    if variance is not None and programs_of(model).parts.is_mixture:
        # Its states may not reach that variance.
        variance_states = mixture_states(programs_of(model).parts).variance_states
        starts = start_states(programs_of(model).parts, programs_of(model).validate(params), variance)
        return model.specify(
            params, states={name: starts[name] for name in variance_states}, known=_inputs(model)
        )
    return model.specify(params, variance=variance, residuals=residuals, known=_inputs(model))


@lru_cache(maxsize=16)
def _inputs(model: Model) -> dict[str, Floats]:
    """For each known input, a slow wave with daily noise around its typical level."""
    random, days, inputs = np.random.default_rng(3), np.arange(_INPUT_DAYS), {}
    for name, declared in programs_of(model).parts.known.items():
        wave = np.sin(days / random.uniform(30, 90)) / 2 + random.uniform(-0.5, 0.5, _INPUT_DAYS)
        inputs[name] = declared.typical + wave * (abs(declared.typical) / 2 or 1.0)
    return inputs


def simulated_sample(process: Process, days: int, seed: int) -> Sample:
    paths = simulate(process, MARKET, days, 1, measure="P", seed=seed)
    observed = {name: np.ascontiguousarray(column[0]) for name, column in paths.observed.items()}
    return Sample(
        paths.returns[0], np.full(days, CARRY), observed, None, known=dynamics_of(process).state.known
    )


def _size(parameter: Parameter) -> float:
    if parameter.unit == "log-variance":
        return 1.0
    return max(map(abs, parameter.starts(VARIANCE))) or 0.1 * parameter.unit_size(VARIANCE)


@dataclass(frozen=True)
class UnderTest:
    model: Model
    given: Mapping[str, float]

    @cached_property
    def sizes(self) -> Floats:
        """How far each parameter moves before it matters."""
        return np.array([_size(slot.declared) for slot in programs_of(self.model).parts.slots])

    @cached_property
    def process(self) -> Process:
        """Near the declared starts but not on them, so that a fit has something to find."""
        slots = programs_of(self.model).parts.slots
        starts = np.array([np.mean(slot.declared.starts(VARIANCE)) / slot.share for slot in slots])
        # A parameter near 1 is a persistence, which moves the level a lot.
        steps = (
            np.where(np.abs(np.abs(starts) - 0.9) < 0.11, 0.02, 0.2) * self.sizes / [s.share for s in slots]
        )
        steps[1::2] *= -1
        for share in (1.0, -1.0, 0.25, -0.25, 0.05, -0.05, 0.0):
            params = {**dict(zip(self.model.parameters, starts + share * steps, strict=True)), **self.given}
            if self._is_realistic(params):
                return specify(self.model, params, None)
        if self.given.keys() >= set(self.model.parameters):
            return specify(self.model, self.given)
        return specify(self.model, self._fitted())

    def _is_realistic(self, params: Mapping[str, float]) -> bool:
        try:
            resting = specify(self.model, params, None)
            return abs(math.log10(resting.variance / VARIANCE)) < 1 and resting.persistence("Q") < 0.998
        except PymodelsError:
            return False

    def _fitted(self) -> Mapping[str, float]:
        """For a model whose starts are no guide: its estimates on a market-like series."""
        market = get_model(f"{BUNDLED}:realized-garch").specify(
            {"omega": -0.2, "beta": 0.6, "gamma": 0.36, "xi": -0.5, "phi": 1.0}
            | {"tau1": -0.1, "tau2": 0.07, "sigma": 0.5, "lam": 0.03}
        )
        days = simulated_sample(market, 3000, seed=0)
        observed = dict.fromkeys(self.model.observes, days.observed["rv"])
        try:
            sample = Sample(
                days.returns,
                days.carry,
                observed,
                None,
                known={name: Known(x) for name, x in _inputs(self.model).items()},
            )
            return programs_of(self.model).validate(estimate(self.model, sample, fixed=self.given).params)
        except PymodelsError as error:
            raise Failed(
                f"no realistic parameters were found ({error}). Give each pm.param a typical "
                f"{keyword('start')}, "
                f"or give the values to test with as {keyword('params')}"
            ) from None
