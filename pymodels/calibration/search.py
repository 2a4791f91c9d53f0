"""`pm.calibrate`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, FrozenDict, choice, number, whole
from pymodels.calibration import solver
from pymodels.calibration.carry import Carry
from pymodels.calibration.chains import LOSSES, Chain, chains_of, errors_frame
from pymodels.calibration.history import known_days
from pymodels.calibration.moves import Moves, dated_events
from pymodels.calibration.notes import notes_on
from pymodels.calibration.objective import problem_for
from pymodels.calibration.result import Calibration, Inputs
from pymodels.calibration.states import states_on
from pymodels.calibration.steps import Problem, Steps
from pymodels.calibration.unknowns import Unknowns, chosen, information
from pymodels.data.calendars import WEEKDAYS, canonical_name
from pymodels.data.clock import CALENDAR_DAYS_PER_YEAR, USUAL_CALENDAR, Clock, DefaultName
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError, LimitError, NumericalError, warn
from pymodels.model import Model, Process, dynamics_of
from pymodels.pricing.listed import model_values
from pymodels.pricing.methods.monte_carlo import BEST, MonteCarlo
from pymodels.pricing.quotes import as_dividends, complete

MAX_DATES = 500
_BINDING = 1e-4


def calibrate(
    fit: Any,
    quotes: pd.DataFrame,
    *,
    free: Sequence[str] | None = None,
    loss: str = "price",
    shrinkage: float = 0.0,
    prior: Any = None,
    max_persistence: float = 0.9995,
    history: "pd.DataFrame | pd.Series[float] | None" = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    dividends: Any = None,
    events: Any = None,
    forwards: str = "auto",
    calendar: str = USUAL_CALENDAR,
    paths: int = 8192,
    seed: int = 0,
    threads: int | None = None,
    max_iterations: int = 100,
) -> Calibration:
    """Move a model's parameters until it prices the option quotes of one or several dates.

    American quotes are those whose column `exercise` says so. The search removes their premium for early
    exercise, and the errors that it reports are those of true American prices.

    Args:
        fit: A fit, a process or an earlier calibration, where the search starts.
        quotes: From `pm.read_quotes`, or any frame with `date`, `expiry`, `type`, `strike`, and `price` or
            `bid` and `ask`. Their own `underlying`, `rate`, `dividend` and `forward` come first.
        free: Any parameters, "variance" (today's, one for each date) and "variance_premium". By default
            the variance and all parameters but the shock law's.
        loss: Errors in "price" or "implied-vol", or in price divided by the "vega" or the "spread".
        shrinkage: The pull toward the prior: 0.1 is mild, and 1 moderate.
        prior: A fit, a process or a calibration of the same model to start from instead of `fit`.
        max_persistence: The limit on the persistence under Q.
        history: Daily closes, which bring the state up to the quotes and supply missing spots. By
            default those of the fit.
        spot: The underlying's price, for quotes without their own.
        rate: Annual, decimal and continuously compounded, for quotes without their own.
        dividend: The yield and any cost of borrowing, likewise. Left out, the quotes imply it.
        dividends: Discrete dividends: a list of `pm.Dividend`, or cash amounts by ex-date.
        events: Dates of earnings or other news, or a list of `pm.Event`. A date is that of the day whose
            return carries the news. Each missing size is found, if some option spans the event.
        forwards: From put-call "parity", from the "carry", or by "auto": the quotes' own, else the carry
            if a yield is known, else parity.
        calendar: The exchange whose trading days count, such as "XNYS". By default that of the fit.
        paths: Sobol paths for each trial, for a model that has to be simulated.
        seed: Their seed.
        threads: By default every core.
        max_iterations: The most that the search may take.

    Returns:
        A `Calibration`, which goes wherever a process does.

    Examples:
        >>> import pandas as pd
        >>> import pymodels as pm
        >>> market = pm.Market(100, 0.04, date="2026-07-01", events=[pm.Event("2026-07-15", 0.05)])
        >>> puts = pm.Option("put", [95, 100], expiry=[["2026-07-10"], ["2026-07-24"]], exercise="american")
        >>> process = pm.get_model("constant").specify({"variance": 2e-4})
        >>> chain = pm.price(process, puts, market).to_frame()
        >>> quotes = chain[["expiry", "type", "strike"]].assign(
        ...     date="2026-07-01", price=chain["value"], exercise="american"
        ... )
        >>> start = pm.constant_volatility(0.3)
        >>> found = pm.calibrate(start, quotes, spot=100, rate=0.04, events=["2026-07-15"])
        >>> round(found.params["variance"], 5), round(found.events[0].move, 3)
        (0.0002, 0.05)
    """
    dynamics = dynamics_of(fit)
    names = chosen(Model(dynamics.parts), free)
    check_settings(loss, shrinkage, max_persistence)
    limit = float(max_persistence)
    iterations = whole("max_iterations", max_iterations, most=10_000)
    simulation = MonteCarlo(paths, seed, sobol=True, threads=threads)
    if prior is not None and dynamics_of(prior).parts != dynamics.parts:
        raise InputError(f"the prior is of {dynamics_of(prior).parts}; give one of {dynamics.parts}")

    calendar = _calendar(dynamics.state.clock, calendar, quotes)
    later, closes = known_days(fit, history, quotes, rate or 0.0, dividend or 0.0)
    paid, scheduled = as_dividends(dividends), dated_events(events)
    completed = complete(
        quotes,
        spot=closes if spot is None else spot,
        rate=rate,
        dividend=dividend,
        forwards=forwards,
        calendar=calendar,
        dividends=paid,
        events=scheduled,
    )
    if completed["date"].nunique() > MAX_DATES:
        raise LimitError(f"the quotes span more than {MAX_DATES} dates; select some, or use pm.backtest")
    chains, dropped = chains_of(completed, calendar, loss, paid, threads, scheduled)
    earlier = fit if prior is None else prior
    sizes = Moves(scheduled, chains, earlier.events if isinstance(earlier, Calibration) else ())
    at_start = sizes.events(np.zeros(len(sizes)))
    states = states_on([chain.date for chain in chains], fit, later, calendar, at_start)
    anchor, known = states.first if prior is None else dynamics_of(prior), information(fit)
    unknowns = Unknowns(states, anchor, names, known, sizes)
    problem = problem_for(unknowns, chains, simulation, shrinkage, limit)
    start = np.zeros(len(unknowns.units))
    count = sum(len(chain.prices) for chain in chains)
    if count < len(start) and not shrinkage:
        raise InputError(
            f"{count} quotes cannot settle {len(start)} unknowns; give more, name fewer with free=, "
            "or set shrinkage="
        )
    trail, converged = solver.minimise(problem, _feasible(problem, start, unknowns, limit), iterations)
    if not converged:
        warn(
            f"the calibration is still improving after {iterations} iterations; raise max_iterations, "
            "or set shrinkage="
            if len(trail) > iterations
            else "the calibration stopped where its next step cannot be priced; set shrinkage= or free="
        )
    x, values = _last_priceable(trail, unknowns, chains, threads)
    if len(sizes):
        chains = [chain.timed_by(unknowns.events(x)) for chain in chains]
    binding = [text for text, margin in unknowns.margins(x, limit).items() if margin < _BINDING]
    if x is not trail[-1]:
        binding.append("a variance that does not explode")
    last, market = (
        unknowns.dynamics(x)[-1],
        Carry.of(chains[-1].rows, chains[-1].options).market(unknowns.events(x)),
    )
    if calendar != WEEKDAYS:
        clock = replace(last.state.clock, calendar=calendar, holidays=())
        last = replace(last, state=replace(last.state, clock=clock))
    return Calibration(
        Process(last, market),
        names,
        converged,
        (*unknowns.on_bounds(x), *binding),
        FrozenDict(dropped),
        errors_frame(chains, values),
        Process(unknowns.dynamics(start)[-1]),
        known,
        unknowns.events(x),
        notes_on(chains[-1], sizes),
        Inputs(
            pd.concat(chain.rows for chain in chains),
            paid,
            calendar,
            tuple(map(Process, unknowns.dynamics(x))),
        ),
    )


def _calendar(clock: Clock, given: str, quotes: Any) -> str:
    """The given one, or else that of the data."""
    if not isinstance(given, DefaultName):
        return clock.steps_on(canonical_name(given))
    rows = tidy_quotes(quotes) if clock.holidays else None
    if rows is None or rows.empty:
        return str(clock.steps_on(given))
    first = rows["date"].min()
    return str(clock.steps_on(given, first, (rows["expiry"].max() - first).days / CALENDAR_DAYS_PER_YEAR))


def check_settings(loss: str, shrinkage: float, max_persistence: float) -> None:
    choice("loss", loss, LOSSES)
    if number("shrinkage", shrinkage) < 0:
        raise InputError(f"shrinkage must be at least 0, got {shrinkage!r}")
    number("max_persistence", max_persistence, above=0)


def _feasible(problem: Problem, start: Floats, unknowns: Unknowns, limit: float) -> Floats:
    if all((margins(start) > 0).all() for margins in problem.constraints):
        return start
    found = Steps(problem, start).inside()
    if found is None:
        missed = [text for text, margin in unknowns.margins(start, limit).items() if not margin > 0]
        raise InputError(
            f"the start misses {' and '.join(missed)}, and what is free cannot mend that; "
            "free more parameters, or raise max_persistence"
        )
    return found


def _last_priceable(
    trail: list[Floats], unknowns: Unknowns, chains: list[Chain], threads: int | None
) -> tuple[Floats, list[Floats]]:
    """The best point that `pm.price` accepts, and its prices.

    Its many paths expose a variance that explodes too rarely for the search to see, and any luck in
    the search's own paths.
    """
    x, values = trail[-1], []
    try:
        for chain, dynamics in zip(chains, unknowns.dynamics(x), strict=True):
            options = chain.options.with_events(unknowns.events(x))
            values.append(model_values(dynamics, options, None, replace(BEST, threads=threads)).value)
        return x, values
    except NumericalError:
        if len(trail) == 1:
            raise
        return _last_priceable(trail[: len(trail) * 3 // 4], unknowns, chains, threads)
