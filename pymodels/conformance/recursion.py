"""Checks of what the declaration says, day by day."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pymodels.arguments import Floats
from pymodels.compiler.layouts import Measure
from pymodels.compiler.mixture import by_normal
from pymodels.compiler.parts import with_known, with_states
from pymodels.compiler.step import Rule, ask, observed, physical, risk_neutral
from pymodels.conformance import direct
from pymodels.conformance.under_test import (
    CARRY,
    MARKET,
    VARIANCE,
    Failed,
    Skipped,
    UnderTest,
    listed,
    specify,
)
from pymodels.data.sample import Sample
from pymodels.declare.base import Mean
from pymodels.errors import InputError
from pymodels.lookup import get_model
from pymodels.model import Process, dynamics_of, programs_of
from pymodels.pricing.simulation import simulate
from pymodels.registry import BUNDLED
from pymodels.runtime.filter import Problem
from pymodels.runtime.tables import law_fault, quadrature

_ROUNDING = 1e-8
_PARAMETER_SETS = 48
#: Daily variances outside this range have exploded or died out, which no recursion need survive.
_SANE = (1e-12, 0.1)


def _normals(process: Process, paths: int, days: int) -> Floats:
    return np.random.default_rng(1).standard_normal((paths, days, programs_of(process.model).structure.draws))


def _series(
    process: Process, normals: Floats, rule: Callable[..., Rule], inputs: Floats
) -> dict[str, Floats]:
    """Each quantity as (paths, days), when `rule` is fed a column of `inputs` each day."""

    def rule_on(day: int, previous: Any) -> Rule:
        is_drawn = programs_of(process.model).parts.is_mixture and rule is not observed
        choice = {"choice": by_normal(direct.values(normals[:, day, -1]))} if is_drawn else {}
        return rule(direct.values(inputs[:, day]), CARRY, previous, **choice)

    days = list(direct.run(process, normals, rule_on))
    found = {
        "variance": [outcome.move.scale**2 * outcome.variance for outcome, _ in days],
        "return": [outcome.move.log_return for outcome, _ in days],
        "shock": [outcome.move.shock for outcome, _ in days],
        "next variance": [outcome.next_variance for outcome, _ in days],
    }
    if days[0][0].move.log_density is not None:
        found["log density"] = [outcome.move.log_density for outcome, _ in days]
    for name in process.states:
        found[f"state {name}"] = [outcome.next_states[name] for outcome, _ in days]
    for index, name in enumerate(process.model.observes):
        found[f"column {name}"] = [day.observed[index] for _, day in days]
    return {name: direct.stacked(values, len(normals)) for name, values in found.items()}


def _gap(found: Any, wanted: Any) -> float:
    """The largest difference, relative to the values' size."""
    with np.errstate(all="ignore"):
        gaps = np.abs(found - wanted) / (np.abs(wanted) + np.median(np.abs(wanted)) + 1e-300)
    return float(np.max(np.where(np.isnan(found) & np.isnan(wanted), 0.0, np.nan_to_num(gaps, nan=np.inf))))


def states(tested: UnderTest) -> str:
    """Each declared state is updated, under P and under Q."""
    if not programs_of(tested.model).parts.states:
        raise Skipped("the model declares none")
    normals = _normals(tested.process, 8, 30)
    for measure, rule in (("p", physical), ("q", risk_neutral)):
        series = _series(tested.process, normals, rule, normals[..., 0])
        for name, start in tested.process.states.items():
            if np.all(series[f"state {name}"] == start):
                raise Failed(
                    f"{name} never changes {_where(tested, name, measure)}; "
                    f"assign tomorrow's value to self.{name}, or make it a parameter"
                )
    return f"{', '.join(tested.process.states)} updated under P and Q"


def _where(tested: UnderTest, state: str, measure: str) -> str:
    return "in update" if programs_of(tested.model).parts.owners[state].part else f"in {measure}_recursion"


def allowed(tested: UnderTest) -> Iterator[Process]:
    """Processes across the bounds and constraints: each parameter at each extreme, then several at once."""
    slots, random = programs_of(tested.model).parts.slots, np.random.default_rng(2)
    centre = np.array(list(tested.process.params.values()))
    low = np.maximum([slot.declared.lower for slot in slots], centre - 4 * tested.sizes)
    high = np.minimum([slot.declared.upper for slot in slots], centre + 4 * tested.sizes)
    each = [
        np.where(np.arange(len(slots)) == k, end, centre) for k in range(len(slots)) for end in (low, high)
    ]
    # A day of many components takes that much longer.
    count = _PARAMETER_SETS // max(programs_of(tested.model).structure.branches, 1)
    mixed = [
        np.choose(random.integers(4, size=len(slots)), [low, high, centre, random.uniform(low, high)])
        for _ in range(count if slots else 0)
    ]
    yield tested.process
    for target in each + mixed:
        # A point beyond a constraint is drawn back toward the centre.
        for share in (0.999, 0.7, 0.4, 0.2, 0.1, 0.03):
            params = dict(zip(tested.model.parameters, centre + share * (target - centre), strict=True))
            try:
                yield specify(tested.model, params, VARIANCE * 10 ** random.uniform(-1, 1))
                break
            except InputError:
                continue


def positive_variance(tested: UnderTest) -> str:
    """The variance stays positive and finite over the allowed parameters, on calm and on wild paths."""
    normals = _normals(tested.process, 48, 16)
    shocks = normals[..., 0]
    shocks[16:] = np.clip(shocks[16:] * 2.5, -6, 6)
    shocks[32:40, 2:] = 0
    shocks[40:] = np.array([0, 0.1, 1, -1, 3, -3, 5, -5])[:, None]
    count = 0
    for count, process in enumerate(allowed(tested), 1):
        measure, rule = ("P", physical) if count % 2 else ("Q", risk_neutral)
        series = _series(process, normals, rule, shocks)
        today, following = series["variance"], series["next variance"]
        before = np.column_stack([np.full(len(normals), process.variance), following[:, :-1]])
        is_sane = np.logical_and.accumulate((before > _SANE[0]) & (before < _SANE[1]), axis=1)
        wrong = is_sane & ~((today > 0) & (following > 0) & np.isfinite(today + following))
        if wrong.any():
            day, path = np.argwhere(wrong.T)[0]
            raise Failed(
                f"with {listed(process.params)}, a variance of {before[path, day]:.3g} and a shock of "
                f"{shocks[path, day]:.2f} lead to a variance of {following[path, day]:.3g} (day {day + 1} "
                f"under {measure}). Bound the parameters in pm.param, add an inequality to constraints(), "
                "or model the log variance"
            )
    return f"{count} sets of parameters, {len(normals)} paths each"


def risk_price(tested: UnderTest) -> str:
    """The mean's risk price is the one that its expected return implies."""
    parts = programs_of(tested.model).parts
    # Away from their starts, where a term in a state or an input may vanish.
    moved = {name: x + 0.01 for name, x in tested.process.states.items()}
    model = with_states(parts.bind(list(tested.process.params.values())), moved)
    mean = with_known(model, {name: one.typical + 0.1 for name, one in parts.known.items()}).mean
    if type(mean).risk_price is Mean.risk_price:
        return "derived from the expected return"
    h, previous = map(direct.values, np.meshgrid(VARIANCE * np.array([0.3, 1, 9]), [-0.02, 0.0, 0.01]))
    found, wanted = ask(mean, "risk_price", h, CARRY, previous), Mean.risk_price(mean, h, CARRY, previous)
    if not np.allclose(np.asarray(found), np.asarray(wanted), rtol=_ROUNDING, atol=1e-10):
        has_wrong_sign = np.allclose(np.asarray(found), -np.asarray(wanted))
        raise Failed(
            f"{mean.name}.risk_price {'has the wrong sign' if has_wrong_sign else 'is wrong'}: it must equal "
            "(expected_return - carry + h / 2) / sqrt(h). Correct it, or remove it to get that formula"
        )
    return "it agrees with the expected return"


def lrnvr(tested: UnderTest) -> str:
    """Given the same returns, the Q recursion gives the same variances as the P recursion."""
    model, process = tested.model, tested.process
    if reason := programs_of(model).parts.recursion.departs_from_lrnvr:
        raise Skipped(f"a departure is declared: {reason}")
    if programs_of(model).parts.is_mixture:
        raise Skipped("a mixture declares its law under Q by its components")
    candidates = [process]
    try:
        # The model's own mean may have no risk price to get wrong.
        priced = get_model(model, mean=f"{BUNDLED}:duan")
        own = [slot for slot in programs_of(model).parts.slots if slot.part != 1]
        kept = iter(process.params[slot.name] for slot in own)
        params = {
            slot.name: 0.2 if slot.part == 1 else next(kept) for slot in programs_of(priced).parts.slots
        }
        programs_of(priced).verify()
        candidates.append(specify(priced, params))
    except (InputError, TypeError):
        pass  # The recursion reads parameters of its own mean.
    for candidate in candidates:
        _compare_measures(candidate)
    return "P and Q give the same variances on the same returns"


def _compare_measures(process: Process) -> None:
    normals = _normals(process, 16, 10)

    def shifted(sign: int) -> Callable[..., Rule]:
        def rule(normal: Any, carry: float, previous: Any) -> Rule:
            def move(model: Any, h: Any) -> Any:
                shock = normal - sign * ask(model.mean, "risk_price", h, carry, previous)
                neutral = risk_neutral(normal, carry, previous)(model, h)
                return neutral._replace(shock=shock, risk_price=None)

            return move

        return rule

    under_q = _series(process, normals, risk_neutral, normals[..., 0])
    compared = [name for name in under_q if name != "shock"]

    def gap(sign: int) -> float:
        under_p = _series(process, normals, shifted(sign), normals[..., 0])
        return max(_gap(under_q[name], under_p[name]) for name in compared)

    if gap(1) > _ROUNDING:
        causes = {-1: "it adds the risk price, which has to be subtracted", 0: "it ignores the risk price"}
        cause = next(
            (text for sign, text in causes.items() if gap(sign) <= _ROUNDING), f"off by {gap(1):.2%}"
        )
        raise Failed(
            f"q_recursion(h, z, risk_price) is not p_recursion(h, z - risk_price): {cause}. Correct it, "
            'remove it, or if this is meant, say why with `departs_from_lrnvr = "..."` on the class'
        )


def shock_law(tested: UnderTest) -> str:
    """The shock's density has mass 1, mean 0 and variance 1, and `mean_abs` is its E|z|."""
    parts, values = programs_of(tested.model).parts, list(tested.process.params.values())
    if fault := law_fault(parts, values):
        raise Failed(f"{fault}; shift, scale and normalise it in log_density")
    law, (z, weights) = parts.bind(values).shocks, quadrature(parts, values)
    stated, summed = ask(law, "mean_abs"), float(weights @ np.abs(z))
    if not abs(stated - summed) < 1e-3:
        raise Failed(
            f"{law.name}.mean_abs gives {stated:.5g} and its density {summed:.5g}; correct or remove it"
        )
    if law.is_normal and abs(weights @ z**4 - 3) + abs(weights @ z**3) > 1e-3:
        raise Failed(f"{law.name} is not the normal law, yet sets is_normal; set `is_normal = False`")
    return "mass 1, mean 0, variance 1"


def engine(tested: UnderTest) -> str:
    """The engine's simulator and filter give what the plugin's Python gives when it is run directly."""
    process, model = tested.process, tested.model
    normals, gaps = _normals(process, 8, 40), {}
    is_tabulated = programs_of(model).parts.is_tabulated
    # Non-normal shocks come from tables that only the engine has; their returns stand in.
    measures: tuple[Measure, ...] = ("P",) if is_tabulated else ("Q", "P")
    for measure in measures:
        paths = simulate(process, MARKET, 40, measure=measure, normals=normals)
        rule = observed if is_tabulated else physical if measure == "P" else risk_neutral
        series = _series(process, normals, rule, paths.returns if is_tabulated else normals[..., 0])
        gaps[f"variance under {measure}"] = _gap(paths.variances, series["variance"])
        gaps[f"return under {measure}"] = _gap(paths.returns, series["return"])
        for name, column in paths.observed.items():
            gaps[f"{name} under {measure}"] = _gap(column, series[f"column {name}"])
    columns = {name: series[f"column {name}"][0].copy() for name in model.observes}
    sample = Sample(
        series["return"][0].copy(), np.full(40, CARRY), columns, None, known=dynamics_of(process).state.known
    )
    filtered = Problem(programs_of(model).parts, sample, {}).run(process.params, dynamics_of(process).state)
    # Each day's states are those that the day before left.
    states = {
        name: direct.values(np.append(x, series[f"state {name}"][0, :-1]))
        for name, x in process.states.items()
    }
    law = with_states(programs_of(model).parts.bind(list(process.params.values())), states).shocks
    densities = ask(law, "log_density", direct.values(series["shock"][0])) - np.log(series["variance"][0]) / 2
    densities = series.get("log density", densities[None])[0]
    gaps["filtered variance"] = _gap(filtered.variances, series["variance"][0])
    gaps["log-likelihood"] = _gap(filtered.return_loglik, np.asarray(densities).sum())
    for name, gap in gaps.items():
        if gap > _ROUNDING:
            raise Failed(
                f"the engine's {name} is off by {gap:.2g} of the value that the Python gives. The recursion "
                "is traced once, so it must not draw random numbers, count its calls, change outside "
                "variables or ask for a value's type; carry values with pm.state"
            )
    return f"equal to {max(gaps.values()):.0e}"
