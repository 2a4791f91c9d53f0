"""Checks of a mixture's weights, and of components with a law of their own."""

from typing import cast

import numpy as np

from pymodels.compiler.mixture import Mixture, by_normal
from pymodels.compiler.mixture_states import mixture_states
from pymodels.compiler.parts import with_states
from pymodels.compiler.step import physical, risk_neutral
from pymodels.conformance import direct
from pymodels.conformance.under_test import CARRY, Failed, Skipped, UnderTest, listed
from pymodels.declare.mixture import Component, MixtureModel
from pymodels.model import dynamics_of

_PATHS, _DAYS = 8, 20
_TOLERANCE = 1e-4


def mixture(tested: UnderTest) -> str:
    """The weights stay probabilities on calm and wild paths, and each component draws from its density."""
    dynamics = dynamics_of(tested.process)
    if not dynamics.parts.is_mixture:
        raise Skipped("the model is not one")
    normals = np.random.default_rng(7).standard_normal((_PATHS, _DAYS, dynamics.programs.structure.draws))
    normals[_PATHS // 2 :] *= 2
    for measure, rule in (("P", physical), ("Q", risk_neutral)):
        days = direct.run(
            tested.process,
            normals,
            lambda k, y, rule=rule: rule(  # type: ignore[misc]
                direct.values(normals[:, k, 0]), CARRY, y, choice=by_normal(direct.values(normals[:, k, -1]))
            ),
        )
        for day, (outcome, _) in enumerate(days, 1):
            if not outcome.next_states:
                break
            for row in direct.stacked(list(outcome.next_states.values()), _PATHS).tolist():
                states = dict(zip(outcome.next_states, row, strict=True))
                if fault := dynamics.holding.fault(states):
                    raise Failed(
                        f"after {day} days under {measure} the states are {listed(states)}, and {fault}. "
                        "Keep each state in its range in update, by bounds or constraints()"
                    )
    today = with_states(cast(MixtureModel, dynamics.parts.bind(dynamics.values)), dynamics.state.named)
    for method in ("components", "q_components"):
        for one in Mixture.of(today, method).components:
            if dynamics.parts.shocks.is_normal and type(one) is not Component:
                _check_law(one)
    return f"{mixture_states(dynamics.parts).count} weights stay probabilities under P and Q"


def _check_law(component: Component) -> None:
    """Its density, its draws and its stated moments describe one law."""
    variance, title = component.total_variance, type(component).__name__
    normals, step = np.linspace(-40, 40, 32_001, retstep=True)
    e = np.sqrt(variance) * normals
    with np.errstate(all="ignore"):
        density = np.exp(np.asarray(component.log_density(direct.values(e)))) * np.sqrt(variance) * step
        outcomes = component.outcomes(direct.values(normals))
    chances = np.concatenate([np.exp(-(normals**2) / 2) * chance for chance, _ in outcomes])
    drawn = np.concatenate([x + 0 * normals for _, x in outcomes])
    laws = {"log_density": (density, e), "outcomes": (chances * step / np.sqrt(2 * np.pi), drawn)}
    skewness = []
    for method, (weights, x) in laws.items():
        z = np.asarray(x) / np.sqrt(variance)
        skewness.append(weights @ z**3)
        moments = {
            "mass": (weights.sum(), 1.0),
            "mean": (weights @ z, 0.0),
            "variance, over the stated one,": (weights @ z**2, 1.0),
            "ln E[exp(e)], over log_moment,": (np.log1p(weights @ np.expm1(x)) / component.log_moment(), 1.0),
            "skewness": (skewness[-1], skewness[0]),
        }
        for name, (found, wanted) in moments.items():
            if not abs(found - wanted) < _TOLERANCE:
                raise Failed(
                    f"by {title}.{method} the {name} is {found:.6g}, not {wanted:.6g}; log_density, outcomes "
                    "and log_moment must describe one law, with mean 0 and the component's variance"
                )
