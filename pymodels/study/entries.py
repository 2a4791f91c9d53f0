"""What takes part in a study: Black and Scholes's formula, and models fitted to returns."""

import contextlib
import inspect
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pymodels.arguments import Floats, FrozenDict, Ints
from pymodels.compiler.display import equations
from pymodels.compiler.parts import Fingerprint
from pymodels.declare.mistakes import blaming
from pymodels.errors import InputError, NumericalError, PymodelsError, muted
from pymodels.estimation.degeneracy import degeneracy
from pymodels.estimation.fitting import estimate
from pymodels.estimation.result import Fit, problem_of
from pymodels.model import Model, Process, dynamics_of, programs_of
from pymodels.pricing.hedge import min_variance_delta
from pymodels.pricing.subject import Subject
from pymodels.quotes.chain import model_values
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.filter import Problem, carry_forward, hansen_lunde
from pymodels.study.dates import Memory, Outcome, QuoteDate

NO_EARLIER_QUOTES = "there are no earlier quotes"
FIT_ALONE = "priced from the fit alone: "

#: Days after which a filter has forgotten how it began.
_FEWEST_TO_FILTER = 250


class Entry:
    #: It needs the quotes of the previous quote date.
    learns: ClassVar[bool] = False
    #: Of those it needs every expiry, and not only the ones to be priced.
    sees_every_expiry: ClassVar[bool] = False
    #: Whether its hedge is corrected by how the hedges of earlier dates did.
    learns_hedge: ClassVar[bool] = False

    @property
    def observes(self) -> tuple[str, ...]:
        return ()

    @property
    def inputs(self) -> tuple[str, ...]:
        """Those known in advance."""
        return ()

    @property
    def is_one_chain(self) -> bool:
        """Each date builds on the one before, so that the dates cannot be shared out."""
        return False

    @property
    def fingerprint(self) -> Fingerprint:
        """That of its model, if it has one."""
        return ()

    def identity(self) -> str:
        """Changes with anything in the model that could change a price."""
        return repr(self)

    def view(self, day: QuoteDate, window: int) -> QuoteDate:
        """As much of the day as it needs."""
        raise NotImplementedError

    def returns_needed(self, window: int) -> int:
        """Before a quote date."""
        raise NotImplementedError

    def run(self, day: QuoteDate, memory: Memory) -> Outcome:
        """A failure is part of the outcome, beside whatever was found before it."""
        outcome = Outcome()
        try:
            # What a single date warns of is in its notes.
            with np.errstate(all="ignore"), muted():
                value, stderr = self.price(day, memory, outcome)
            if not (np.isfinite(value).all() and np.isfinite(stderr).all()):
                raise NumericalError("a price overflowed; check the data in this window")
            outcome.prices, outcome.stderr = value.tolist(), stderr.tolist()
        except (PymodelsError, ArithmeticError, np.linalg.LinAlgError) as error:
            outcome.failure, outcome.variance = str(error) or type(error).__name__, None
        return outcome

    def price(self, day: QuoteDate, memory: Memory, outcome: Outcome) -> tuple[Floats, Floats]:
        """Values and their errors. Anything else that it finds goes into `outcome`."""
        raise NotImplementedError


@dataclass(frozen=True)
class BlackScholes(Entry):
    returns: int = 20

    def returns_needed(self, window: int) -> int:
        return self.returns - 1

    def view(self, day: QuoteDate, window: int) -> QuoteDate:
        return replace(day, history=day.history[-self.returns - (not day.intraday) :], estimation_rows=0)

    def price(self, day: QuoteDate, memory: Memory, outcome: Outcome) -> tuple[Floats, Floats]:
        variance = np.empty(len(day.batch))
        for positions, history in day.endings():
            variance[positions] = np.diff(np.log(history.closes)).var(ddof=1)
        if not variance.min() > 1e-24:
            raise InputError(f"the last {self.returns} returns are all equal; take more of them")
        outcome.variance = float(variance.mean())
        return day.options.value(np.sqrt(variance * day.batch.days / day.batch.years)), np.zeros(
            len(variance)
        )


@dataclass(frozen=True)
class Fitted(Entry):
    model: Model

    @property
    def observes(self) -> tuple[str, ...]:
        return self.model.observes

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(programs_of(self.model).parts.known)

    @property
    def fingerprint(self) -> Fingerprint:
        return programs_of(self.model).parts.fingerprint

    def identity(self) -> str:
        parts = programs_of(self.model).parts
        with blaming(self.model.name):
            starts = [(slot.declared.starts(1e-4), slot.declared.search_range(1e-4)) for slot in parts.slots]
        # The equations show what the classes take from elsewhere, and the source what the equations omit.
        texts = [repr(self), repr(starts), *equations(parts, "P"), *equations(parts, "Q")]
        for declared in dict.fromkeys(base for part in parts.classes for base in part.__mro__):
            if not declared.__module__.startswith(("pymodels.", "builtins")):
                with contextlib.suppress(OSError, TypeError, SyntaxError):
                    for member in filter(inspect.isfunction, vars(declared).values()):
                        texts.append(inspect.getsource(member))
        return "\n".join(texts)

    def returns_needed(self, window: int) -> int:
        return window

    def view(self, day: QuoteDate, window: int) -> QuoteDate:
        return replace(
            day, history=day.history[day.estimation_rows - window - 1 :], estimation_rows=window + 1
        )

    def refit(self, day: QuoteDate, memory: Memory, outcome: Outcome) -> Fit:
        """The fit of the day's window, which the memory already holds between refits."""
        window = day.history[: day.estimation_rows]
        sample, through = window.sample(), str(window.dates[-1])[:10]
        events, scale = tuple(day.batch.market.events), None if day.scale_rv else False
        if memory.fitted_through == through:
            parts = programs_of(self.model).parts
            problem = Problem(parts, sample, hansen_lunde(parts, sample, scale), events=events)
            fit = Fit(self.model, FrozenDict(memory.estimates), np.nan, memory.converged, (), (), problem)
        else:
            start = memory.estimates if day.warm_start and memory.converged else None
            fit = estimate(self.model, sample, start=start, scale_rv=scale, events=events)
        outcome.memory = Memory(fitted_through=through, estimates=dict(fit.params), converged=fit.converged)
        if not fit.converged:
            outcome.notes.append("the fit did not converge")
        outcome.notes += degeneracy(problem_of(fit), fit.params)
        return fit

    def price(self, day: QuoteDate, memory: Memory, outcome: Outcome) -> tuple[Floats, Floats]:
        return price_from(self.refit(day, memory, outcome).process, day, outcome)


@dataclass(frozen=True)
class Given(Fitted):
    """A fit or a process, whose parameters are held while its state is filtered through the history."""

    process: Process

    def identity(self) -> str:
        own = dynamics_of(self.process)
        held = (
            own.values,
            own.variance_premium,
            dict(own.scales),
            None if own.residuals is None else own.residuals.tolist(),
        )
        return f"{Fitted(self.model).identity()}\n{held}"

    def returns_needed(self, window: int) -> int:
        return min(window, _FEWEST_TO_FILTER)

    def view(self, day: QuoteDate, window: int) -> QuoteDate:
        return day

    def price(self, day: QuoteDate, memory: Memory, outcome: Outcome) -> tuple[Floats, Floats]:
        own, sample = dynamics_of(self.process).daily(), day.history[: day.estimation_rows].sample()
        found = (
            Problem(own.parts, sample, own.scales, events=tuple(day.batch.market.events))
            .run(own.params)
            .dynamics
        )
        outcome.memory = Memory(estimates=dict(own.params), converged=True)
        return price_from(
            Process(replace(own, state=found.state, scheduled=found.scheduled, physical=None)), day, outcome
        )


def price_from(
    process: Process, day: QuoteDate, outcome: Outcome, spot: float | None = None, response: float = 1.0
) -> tuple[Floats, Floats]:
    """Bring a process up to the day and price its quotes. `spot` is where it stands, if not at a close."""
    assert process.date is not None
    start = process.date.to_datetime64()
    dynamics = dynamics_of(process)
    value, stderr, variance, hedges = np.empty((4, len(day.batch)))
    for positions, history in day.endings():
        history = history if spot is None else history.with_spot(start, spot, unobserved=False)
        today = carry_forward(dynamics, history[history.before(start) :].sample())
        if response != 1:
            today = today.with_variance(today.variance**response * process.variance ** (1 - response))
        found = model_values(today, day.options[positions], day.method, day.simulation)
        value[positions], stderr[positions] = found.value, found.stderr
        variance[positions] = today.variance * (1 + today.variance_premium)
        outcome.notes += found.warnings
        if day.hedge:
            hedges[positions] = _hedges(today, day, positions)
    outcome.hedges = hedges.tolist() if day.hedge else []
    outcome.variance = float(variance.mean())
    return value, stderr


def _hedges(dynamics: Dynamics, day: QuoteDate, positions: Ints) -> Floats:
    """Of the European equivalents, each against its own spot."""
    options = day.options[positions]
    ratios = min_variance_delta(Subject(dynamics, None, day.simulation), options.european, day.method)
    return np.asarray(ratios * options.scale)
