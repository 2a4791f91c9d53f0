"""`pm.calibrate`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, FrozenDict, choice, number, whole
from pymodels.calibration import solver
from pymodels.calibration.history import known_days
from pymodels.calibration.moves import Moves, dated_events
from pymodels.calibration.notes import notes_on
from pymodels.calibration.objective import problem_for
from pymodels.calibration.result import Calibration, Inputs
from pymodels.calibration.states import states_on
from pymodels.calibration.steps import LeastSquaresProblem, Steps
from pymodels.calibration.targets import LOSSES, Target, errors_of
from pymodels.calibration.unknowns import VARIANCE, Unknowns, chosen, idle, information
from pymodels.data.calendars import WEEKDAYS
from pymodels.data.clock import USUAL_CALENDAR
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError, LimitError, NumericalError, keyword, warn
from pymodels.estimation.joint import PREMIUM
from pymodels.model import Model, Process, dynamics_of
from pymodels.pricing.methods.monte_carlo import BEST, MonteCarlo
from pymodels.quotes.carry import Carry
from pymodels.quotes.chain import OptionChain, Underlying, model_values
from pymodels.quotes.completion import as_dividends, complete
from pymodels.quotes.instants import calendar_of
from pymodels.quotes.soundness import require_chains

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
        paths: The most Sobol paths for a trial, for a model that has to be simulated.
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

    quotes = tidy_quotes(quotes)
    if loss == "spread" and not {"bid", "ask"} <= set(quotes.columns):
        raise InputError(f"{keyword('loss', 'spread')} needs the columns bid and ask; choose another loss")
    calendar = calendar_of(quotes, dynamics.state.clock, calendar)
    later, closes = known_days(fit, history, quotes, rate or 0.0, dividend or 0.0)
    underlying = Underlying(calendar, as_dividends(dividends), dated_events(events), threads)
    completed = complete(
        quotes,
        underlying,
        spot=closes if spot is None else spot,
        rate=rate,
        dividend=dividend,
        forwards=forwards,
    )
    if loss == "spread":
        completed.loc[(completed["unusable"] == "") & ~(completed["ask"] > completed["bid"]), "unusable"] = (
            "no spread"
        )
    if completed["date"].nunique() > MAX_DATES:
        raise LimitError(f"the quotes span more than {MAX_DATES} dates; select some, or use pm.backtest")
    chains, dropped = require_chains(completed, underlying)
    earlier = fit if prior is None else prior
    sizes = Moves(underlying.events, chains, earlier.events if isinstance(earlier, Calibration) else ())
    at_start = sizes.events(np.zeros(len(sizes)))
    states = states_on([chain.european.clock for chain in chains], fit, later, at_start)
    anchor, known = states.first if prior is None else dynamics_of(prior), information(fit)
    held = idle(states.first, names, chains[-1].european)
    names = tuple(name for name in names if name not in held) or names
    unknowns = Unknowns(states, anchor, names, known, sizes)
    problem = problem_for(
        unknowns, [Target.of(chain, loss) for chain in chains], simulation, shrinkage, limit
    )
    start = np.zeros(len(unknowns.units))
    count = sum(map(len, chains))
    if count < len(start) and not shrinkage:
        raise InputError(
            f"{count} quotes cannot settle {len(start)} unknowns; give more, name fewer with "
            f"{keyword('free')}, "
            f"or set {keyword('shrinkage')}"
        )
    trail, converged = solver.minimise(problem, _feasible(problem, start, unknowns, limit), iterations)
    if not converged:
        warn(
            f"the calibration is still improving after {iterations} iterations; raise max_iterations, "
            f"or set {keyword('shrinkage')}"
            if len(trail) > iterations
            else f"the calibration stopped where its next step cannot be priced; "
            f"set {keyword('shrinkage')} or {keyword('free')}"
        )
    x, values = _last_priceable(trail, unknowns, chains, threads)
    binding = [text for text, margin in unknowns.margins(x, limit).items() if margin < _BINDING]
    if x is not trail[-1]:
        binding.append("a variance that does not explode")
    sized, dated = unknowns.events(x), [unknowns.dynamics(x, date) for date in range(len(chains))]
    last, physical = dated[-1], states.under(states.first.under("P"), sized)[-1]
    if calendar != WEEKDAYS:
        last = replace(
            last, state=replace(last.state, clock=replace(last.state.clock, calendar=calendar, holidays=()))
        )
    notes = [f"no price depends on {name}, so it keeps its value" for name in held if free is not None]
    if PREMIUM in names and len(names) > 1 + (VARIANCE in names):
        notes += ["quotes hardly tell a premium from a rescaled recursion; use pm.fit(quotes=, premium=True)"]
    if "rate" not in quotes and len(implied := chains[-1].rows["rate"][lambda x: x != (rate or 0)]):
        notes += [
            f"parity refutes a rate of {rate or 0:.2%}, so its own is used: about {implied.median():.2%}"
        ]
    return Calibration(
        Process(replace(last, physical=physical), Carry.of(chains[-1]).market(sized)),
        names,
        converged,
        (*unknowns.on_bounds(x), *binding),
        FrozenDict(dropped),
        pd.concat(errors_of(chain, own, sized) for chain, own in zip(chains, values, strict=True)),
        Process(unknowns.dynamics(start, -1)),
        known,
        sized,
        (*notes_on(chains[-1], sizes), *notes),
        Inputs(
            pd.concat(chain.rows for chain in chains),
            underlying.dividends,
            calendar,
            tuple(map(Process, dated)),
        ),
    )


def check_settings(loss: str, shrinkage: float, max_persistence: float) -> None:
    choice("loss", loss, LOSSES)
    if number("shrinkage", shrinkage) < 0:
        raise InputError(f"shrinkage must be at least 0, got {shrinkage!r}")
    number("max_persistence", max_persistence, above=0)


def _feasible(problem: LeastSquaresProblem, start: Floats, unknowns: Unknowns, limit: float) -> Floats:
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
    trail: list[Floats], unknowns: Unknowns, chains: list[OptionChain], threads: int | None
) -> tuple[Floats, list[Floats]]:
    """The best point that `pm.price` accepts, and its prices.

    Its many paths expose a variance that explodes too rarely for the search to see, and any luck in
    the search's own paths.
    """
    x, values = trail[-1], []
    try:
        for date, chain in enumerate(chains):
            dynamics, options = unknowns.dynamics(x, date), chain.with_events(unknowns.events(x))
            values.append(model_values(dynamics, options, None, replace(BEST, threads=threads)).value)
        return x, values
    except NumericalError:
        if len(trail) == 1:
            raise
        return _last_priceable(trail[: len(trail) * 3 // 4], unknowns, chains, threads)
