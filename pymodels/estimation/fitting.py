"""`pm.fit`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymodels.arguments import boolean, number, whole
from pymodels.data.calendars import canonical_name
from pymodels.data.checks import check_returns
from pymodels.data.clock import USUAL_CALENDAR, USUAL_YEAR, Clock
from pymodels.data.sample import Sample, make_sample
from pymodels.data.scheduled import Event, as_events, counted_after
from pymodels.errors import InputError, keyword, warn
from pymodels.estimation.events import with_estimated_move
from pymodels.estimation.joint import Joint
from pymodels.estimation.result import Fit, problem_of
from pymodels.estimation.search import Search
from pymodels.lookup import ModelLike, get_model
from pymodels.model import Model, dynamics_of, programs_of
from pymodels.runtime.filter import Problem, hansen_lunde, needs_of
from pymodels.runtime.steady import daily_variance, may_mislead, warn_of_model
from pymodels.runtime.tables import warn_of_law

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def fit(
    model: ModelLike,
    history: "pd.DataFrame | pd.Series[float] | ArrayLike | None" = None,
    *,
    returns: "ArrayLike | None" = None,
    observed: "Mapping[str, ArrayLike] | None" = None,
    rate: "float | pd.Series[float]" = 0.0,
    dividend: "float | pd.Series[float]" = 0.0,
    days_per_year: float = USUAL_YEAR,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    presample: float | None = None,
    scale_rv: bool | None = None,
    max_iterations: int = 2000,
    events: Any = (),
    known: "Mapping[str, ArrayLike] | None" = None,
    calendar: str | None = None,
    vix: Any = None,
    vix_errors: str = "iid",
    quotes: Any = None,
    dividends: Any = None,
    premium: bool = False,
    target_variance: bool | float = False,
) -> Fit:
    """Fit a model by maximum likelihood: to returns, and with them to the VIX or to option quotes.

    Args:
        model: A name such as "gjr", a class, or a model from `pm.get_model`.
        history: Daily closes: a Series, an array, or a table with `close` and any observed columns.
        returns: Decimal log returns, in place of a history.
        observed: Further columns by name, such as {"rv": ...}.
        rate: The annual interest rate, as a decimal or a dated series. Most means are relative to it.
        dividend: The dividend yield, likewise.
        days_per_year: The trading days in a year; by default 252, or 365 where the dates include weekends.
        fixed: Parameters to hold at given values.
        start: Where to begin the search.
        presample: The daily variance before the first day; by default the mean squared residual.
        scale_rv: Whether to apply the Hansen-Lunde factor; by default where RV is the day's variance.
        max_iterations: The most that the search may take.
        events: `pm.Event`s or their dates. Those without a size share one, which is estimated.
        known: The inputs that the model knows in advance. Their values beyond the data serve for pricing.
        calendar: The exchange, such as "XNYS", which tells the trading days ahead. By default the one whose
            holidays the dates show, or else weekdays.
        vix: The VIX in points, by date. The model's is compared with it after each close.
        vix_errors: "iid", or "ar1" for errors that follow an autoregression.
        quotes: Option quotes of any dates of the history, as for `pm.calibrate`. Errors are divided by vega.
        dividends: Discrete dividends, for the quotes of a stock.
        premium: Whether to estimate a variance premium too, which needs the VIX or quotes.
        target_variance: Whether to set the model's resting variance to the sample's, or a daily one to set.

    Returns:
        A `pm.Fit`. One that does not converge, or ends on a bound, warns and says so in `notes`.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> closes = pm.simulate(process, pm.Market(100), 3000, 1, measure="P", seed=1).prices[0]
        >>> fit = pm.fit("gjr", closes)
        >>> round(fit.params["gamma"], 1), round(fit.persistence(), 2)
        (0.1, 0.98)
    """
    model, events = get_model(model), as_events(events)
    sample = make_sample(
        needs_of(programs_of(model).parts),
        history,
        returns,
        observed,
        rate,
        dividend,
        days_per_year,
        None if calendar is None else Clock.usual(canonical_name(calendar)),
        known,
        events,
    )
    if calendar is not None:
        sample = replace(sample, clock=replace(sample.clock, holidays=()))
    if any(one.days is not None and one.days <= 0 for one in events):
        # They are those of an earlier fit, counted from its last day.
        events = counted_after(events, -len(sample))
    if history is not None:
        check_returns(sample.returns, sample.index)
    result = estimate(
        model,
        sample.checked(),
        fixed=fixed,
        start=start,
        presample=None if presample is None else number("presample", presample, above=0),
        scale_rv=scale_rv,
        max_iterations=whole("max_iterations", max_iterations, most=1_000_000),
        events=events,
    )
    problem, data = problem_of(result), list[Any]()
    if vix is not None:
        from pymodels.estimation.market_data import Vix

        data.append(Vix.of(vix, problem.sample, vix_errors))
    if quotes is not None:
        from pymodels.estimation.market_data import Quotes

        # A rate or a yield of 0 is the default, and leaves the quotes to their own.
        rates = {name: x for name, x in (("rate", rate), ("dividend", dividend)) if np.ndim(x) == 0 and x}
        data.append(Quotes.read(quotes, problem, calendar or USUAL_CALENDAR, dividends, **rates))
    if boolean("premium", premium) and not data:
        raise InputError(
            f"returns say nothing of a variance premium; give {keyword('vix')} or {keyword('quotes')} too"
        )
    if (vix is None and vix_errors != "iid") or (quotes is None and dividends is not None):
        raise InputError(
            f"{keyword('vix_errors')} needs {keyword('vix')}, and {keyword('dividends')} needs "
            f"{keyword('quotes')}; give those, or leave these out"
        )
    if data or target_variance is not False:
        target = None if target_variance is False else _target(problem, target_variance)
        result = _jointly(result, Joint(problem, data, 0.0, premium, target), fixed, start, max_iterations)
    for name in {*(observed or ())} - {*model.observes, *programs_of(model).parts.known}:
        warn(
            f"{model.name} does not observe {name!r}, so it is left out; the VIX is given as {keyword('vix')}"
        )
    warn_of_law(programs_of(model).parts, list(result.params.values()))
    # The state takes a further pass over the data, which most models have no need of yet.
    if may_mislead(programs_of(model).parts):
        warn_of_model(dynamics_of(result))
    if result.notes:
        warn(f"{model.name}: {' '.join(result.notes)}")
    return result


def _target(problem: Problem, given: float) -> float:
    return problem.variance if given is True else daily_variance(given)


def _jointly(first: Fit, joint: Joint, fixed: Any, start: Any, iterations: int) -> Fit:
    """From the fit to returns alone. With market data, the parameters that only Q uses are free too."""
    held, given = _by_position(first.model, "fixed", fixed), _by_position(first.model, "start", start)
    search = Search(joint.problem, held, iterations)
    values = [
        given.get(k, x) if k in search.fixed and k not in held else x
        for k, x in enumerate(first.params.values())
    ]
    search.fixed = held if joint.data else search.fixed
    peak, joint = joint.climb(values, search.free(search.fixed), iterations)
    texts = [one.text for one in joint.problem.programs.margins[0]] + ["the level that gives the target"] * 2
    return replace(search.fit_at(peak, texts), _joint=joint)


def estimate(
    model: Model,
    sample: Sample,
    *,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    presample: float | None = None,
    scale_rv: bool | None = None,
    max_iterations: int = 2000,
    events: tuple[Event, ...] = (),
) -> Fit:
    """`fit` on a checked sample, without warnings."""
    held, first = _by_position(model, "fixed", fixed), _by_position(model, "start", start)
    problem = _problem(model, sample, len(model.parameters) - len(held), presample, scale_rv)
    if any(one.move is None for one in events):
        return with_estimated_move(problem, events, held, first, max_iterations)
    return Search(replace(problem, events=events), held, max_iterations).run(first)


def _by_position(model: Model, role: str, given: Mapping[str, float] | None) -> dict[int, float]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{role} must map parameter names to numbers, such as {{'beta': 0.9}}")
    positions = {}
    for name, value in () if given is None else given.items():
        if name not in model.parameters:
            raise InputError(f"{role} names {name!r}, but {model.name} has {', '.join(model.parameters)}")
        position = model.parameters.index(name)
        declared, value = programs_of(model).parts.slots[position].declared, number(f"{role} {name}", value)
        if not declared.lower <= value <= declared.upper or value in (declared.gt, declared.lt):
            raise InputError(f"{role} {name} is {value:g}, but it must be {declared.describe()}")
        positions[position] = value
    return positions


def _problem(
    model: Model, sample: Sample, free: int, presample: float | None, scale_rv: bool | None
) -> Problem:
    fewest = max(2 * free, 2)
    counts = {"returns": len(sample)} | {
        f"days with {name}": np.sum(~np.isnan(x)) for name, x in sample.observed.items()
    }
    for what, count in counts.items():
        if count < fewest:
            raise InputError(
                f"{count} {what} are too few to estimate {free} parameters of {model.name}; "
                f"give at least {fewest}, and for a usable fit several hundred"
            )
    if sample.returns.std() < 1e-12:
        raise InputError(
            "the series is constant, so it has no variance to model; check the column and the period"
        )
    parts = programs_of(model).parts
    return Problem(parts, sample, hansen_lunde(parts, sample, scale_rv), presample)
