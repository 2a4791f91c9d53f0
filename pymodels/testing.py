"""The conformance kit: named checks that a model is sound, with or without pytest.

@pytest.mark.parametrize("check", pm.testing.CHECKS)
def test_my_model(check):
    pm.testing.assert_conforms(MyModel, check)
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from pymodels.arguments import choice, number
from pymodels.compiler.step import StaleStateError
from pymodels.conformance import derived, estimation, laws, mixture, pricing, recursion, steps
from pymodels.conformance.under_test import Failed, Skipped, UnderTest
from pymodels.declare.base import Mean, ShockLaw
from pymodels.errors import DeclarationError, InputError, PymodelsError, muted
from pymodels.lookup import ModelLike, get_model
from pymodels.model import programs_of

__all__ = ["CHECKS", "Result", "assert_conforms", "run_checks"]

_CHECKS: dict[str, Callable[[UnderTest], str]] = {
    "states": recursion.states,
    "positive-variance": recursion.positive_variance,
    "shock-law": recursion.shock_law,
    "mixture": mixture.mixture,
    "one-law": laws.one_law,
    "risk-price": recursion.risk_price,
    "lrnvr": recursion.lrnvr,
    "martingale": pricing.martingale,
    "engine": recursion.engine,
    "persistence": derived.persistence,
    "held-variance": derived.held_variance,
    "scores": estimation.scores,
    "recovery": estimation.recovery,
    "closed-form": pricing.closed_form,
    "transform": pricing.transform,
    "lattice": pricing.lattice,
    "events": steps.events,
    "part-day": steps.part_day,
    "premium": steps.premium,
    "forecasts": steps.forecasts,
    "other-shocks": steps.other_shocks,
    "greeks": pricing.sensitivities,
    "pickling": pricing.pickling,
}

#: The names of the checks, in the order in which they run. Later releases may add more.
CHECKS: tuple[str, ...] = ("declaration", *_CHECKS)


@dataclass(frozen=True)
class Result:
    """What one check found.

    Examples:
        >>> import pymodels as pm
        >>> (result,) = pm.testing.run_checks("garch", "lrnvr")
        >>> result.check, result.status
        ('lrnvr', 'passed')
    """

    check: str
    status: Literal["passed", "failed", "skipped"]
    #: What was measured, how to mend the fault, or why the check does not apply.
    detail: str


def run_checks(
    model: ModelLike,
    *checks: str,
    params: Mapping[str, float] | None = None,
    mean: str | type[Mean] | None = None,
    shocks: str | type[ShockLaw] | None = None,
    options: Mapping[str, Any] | None = None,
) -> list[Result]:
    """Run conformance checks on a model. They are seeded, so the results repeat.

    Args:
        model: A name, a class, or a model from `pm.get_model`.
        *checks: Names from `pm.testing.CHECKS`; by default all.
        params: Values to test with. The rest are taken near the declared starts.
        mean: The mean equation, as in `pm.get_model`.
        shocks: The shock law, likewise.
        options: The model's structural options, such as {"p": 2}.

    Returns:
        A `Result` for each check. If the model cannot be traced, that failure comes first and the rest are
        skipped.

    Examples:
        >>> import pymodels as pm
        >>> [one.status for one in pm.testing.run_checks("garch", "lrnvr", "states")]
        ['passed', 'skipped']
    """
    names = [choice("a check", name, CHECKS) for name in dict.fromkeys(checks or CHECKS)]
    try:
        resolved = get_model(model, mean=mean, shocks=shocks, **(options or {}))
        programs_of(resolved).verify()
    except DeclarationError as error:
        failed = "states" if isinstance(error, StaleStateError) else "declaration"
        skipped = [Result(name, "skipped", f"mend {failed} first") for name in names if name != failed]
        return [Result(failed, "failed", str(error)), *skipped]
    given = {name: number(f"params {name}", value) for name, value in (params or {}).items()}
    for unknown in sorted(given.keys() - set(resolved.parameters)):
        raise InputError(
            f"params names {unknown!r}, but {resolved.name} has {', '.join(resolved.parameters)}"
        )
    for slot in programs_of(resolved).parts.slots:
        if slot.name in given and not slot.declared.allows(given[slot.name]):
            raise InputError(
                f"params {slot.name} is {given[slot.name]:g}; it must be {slot.declared.describe()}"
            )
    if len(given) == len(resolved.parameters):
        programs_of(resolved).validate(given)
    tested = UnderTest(resolved, given)
    traced = Result("declaration", "passed", "it traces under P and Q")
    return [_run(name, partial(_CHECKS[name], tested)) if name in _CHECKS else traced for name in names]


def _run(name: str, check: Callable[[], str]) -> Result:
    try:
        with muted():
            return Result(name, "passed", check())
    except Skipped as reason:
        return Result(name, "skipped", str(reason))
    except (Failed, PymodelsError) as fault:
        return Result(name, "failed", str(fault))


def assert_conforms(
    model: ModelLike,
    *checks: str,
    params: Mapping[str, float] | None = None,
    mean: str | type[Mean] | None = None,
    shocks: str | type[ShockLaw] | None = None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Run conformance checks, and raise an `AssertionError` that lists the failures.

    Args:
        model: A name, a class, or a model from `pm.get_model`.
        *checks: Names from `pm.testing.CHECKS`; by default all.
        params: Values to test with. The rest are taken near the declared starts.
        mean: The mean equation, as in `pm.get_model`.
        shocks: The shock law, likewise.
        options: The model's structural options, such as {"p": 2}.

    Examples:
        >>> import pymodels as pm
        >>> pm.testing.assert_conforms("garch", "lrnvr", "engine")
    """
    __tracebackhide__ = True
    results = run_checks(model, *checks, params=params, mean=mean, shocks=shocks, options=options)
    if failures := [f"{one.check}: {one.detail}" for one in results if one.status == "failed"]:
        raise AssertionError("\n".join(failures))
