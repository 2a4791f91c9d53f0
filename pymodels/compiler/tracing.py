"""The kinds of day that record a declaration."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pymodels.compiler.identity import verify
from pymodels.compiler.mixture import Branch
from pymodels.compiler.observations import law_of
from pymodels.compiler.parts import Parts, with_known
from pymodels.compiler.step import TracedStep, advance, physical, risk_neutral
from pymodels.compiler.tape import leaf
from pymodels.declare import functions
from pymodels.declare.base import VolatilityModel
from pymodels.declare.day import GAMMA, Day, Observable
from pymodels.declare.series import Series
from pymodels.declare.traced import leaf_kinds, lift, refuse, walk
from pymodels.errors import DeclarationError


class LiveDay(Day):
    """A day with a past. `sample(index, mean, sd)` supplies its observations."""

    def __init__(self, reach: int, sample: Callable[[int, Any, Any], Any]) -> None:
        super().__init__(reach)
        self.weights: list[list[float]] = []
        self._sample = sample

    def recall(self, index: int, x: Any, polynomial: Series, terms: int | None, start: Any) -> Any:
        now, *earlier = polynomial.coefficients(terms or self.reach + 1)
        self.weights.append(earlier)
        return now * x + leaf("recall", index)

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        return self._sample(index, mean, sd)


class SteadyDay(Day):
    """A day whose past was all like itself, and whose observations come as expected."""

    def __init__(self, reach: int, *, use_starts: bool = True, averages: Sequence[Any] = ()) -> None:
        super().__init__(reach)
        self.to_average: list[Any] = []
        self._averages = averages
        self.past: list[Any] = []
        self._use_starts = use_starts

    def recall(self, index: int, x: Any, polynomial: Series, terms: int | None, start: Any) -> Any:
        self.past.append(start if self._use_starts and start is not None else x)
        if terms is None and self._use_starts:
            return lift(0.0)
        return lift(sum(polynomial.coefficients(terms or self.reach + 1)) * self.past[-1])

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        return lift(mean)

    def average(self, x: Any) -> Any:
        self.to_average.append(x)
        return self._averages[len(self.to_average) - 1] if self._averages else x


class ProbeDay(Day):
    """Notes what is asked for without expanding any weights."""

    def __init__(self) -> None:
        super().__init__(reach=0)
        self.polynomials: list[tuple[Series, int | None]] = []
        self.distributions: list[tuple[Any, Any]] = []
        self.uses_averages = False

    def average(self, x: Any) -> Any:
        self.uses_averages = True
        return x

    def recall(self, index: int, x: Any, polynomial: Series, terms: int | None, start: Any) -> Any:
        if leaf_kinds(*polynomial.coefficients(min(terms or 32, 32))) - {"parameter"}:
            refuse("lag weights may depend on parameters alone; move what varies into the lagged value")
        if start is not None and leaf_kinds(start) - {"parameter"}:
            refuse("a lag's start may depend on parameters alone; leave it out to start from a steady past")
        self.polynomials.append((polynomial, terms))
        return leaf("recall", index)

    def draw(self, index: int, mean: Any, sd: Any) -> Any:
        if self.observables[index].law not in ("normal", GAMMA):
            # A fault in the law shows here, with the author's line.
            law_of(self.observables[index], self.shapes[index])
        self.distributions.append((mean, sd))
        return leaf("input", 1 + index, self.observables[index].label)


def traced_model(parts: Parts) -> VolatilityModel:
    verify(parts)
    return parts.bind([leaf("parameter", k, name) for k, name in enumerate(parts.names)])


def setting(parts: Parts, index: int) -> Any:
    """A number that a tape takes after the model's parameters."""
    return leaf("parameter", len(parts.names) + index)


def named_states(parts: Parts, first: int) -> dict[str, Any]:
    return {name: leaf("state", first + k, name) for k, name in enumerate(parts.states)}


@dataclass(frozen=True)
class Structure:
    """What the engine has to provide for a model."""

    #: The recursion ends in an exponential, so the log variance is carried and never recomputed.
    in_logs: bool
    observables: tuple[Observable, ...]
    #: The number of weights on each lagged value; None for the whole sample.
    terms: tuple[int | None, ...]
    uses_previous_return: bool
    #: The variance depends on nothing but parameters.
    is_constant: bool
    named_states: int
    uses_averages: bool
    #: The ways in which a mixture turns a normal draw into a return; 0 for any other model.
    branches: int = 0
    #: A lag reaches the variance or a named state, and is not merely scored.
    reads_lags: bool = True
    #: The positions of the observables that do.
    read_observables: tuple[int, ...] = ()
    #: It reads inputs that are known in advance, so that its days differ.
    reads_inputs: bool = False

    @classmethod
    def of(cls, parts: Parts) -> "Structure":
        model, day = traced_model(parts), ProbeDay()
        h, previous = leaf("state", 0, "h"), leaf("previous", 0)
        branches: list[Branch] = []

        def note(offered: Sequence[Branch]) -> Branch:
            branches.extend(offered)
            return Branch(1.0, sum(one.drift for one in offered), offered[0].noise)

        rule = physical(leaf("input", 0, "z"), leaf("parameter", len(parts.names), "carry"), previous, note)
        outcome = advance(model, day, h, named_states(parts, 1), rule)
        following = lift(outcome.next_variance)
        reads_lags, observables = (
            _read_by_state(parts, outcome) if day.observables or day.polynomials else (False, ())
        )
        return cls(
            in_logs=following.op == "exp" or (following.op == "pow" and following.args[1].op != "constant"),
            observables=tuple(day.observables),
            terms=tuple(terms for _, terms in day.polynomials),
            uses_previous_return=any(node is previous for node in walk([lift(outcome.move.drift)])),
            is_constant=outcome.variance is h
            and leaf_kinds(following) <= {"parameter"}
            and not (parts.known or parts.law_states),
            named_states=len(parts.states),
            uses_averages=day.uses_averages,
            branches=len(branches),
            reads_lags=reads_lags,
            read_observables=observables,
            reads_inputs=bool(parts.known),
        )

    @property
    def is_markov_in_variance(self) -> bool:
        """Tomorrow's variance follows from today's and the return's shock alone."""
        return not (self.has_history or self.read_observables or self.named_states or self.branches)

    @property
    def has_scalar_state(self) -> bool:
        """Tomorrow inherits one number at most, which the transform and the lattice can put on a grid.

        That is a mixture's only named state, or the variance, which one observed column may move too.
        """
        if self.has_history:
            return False
        if self.branches:
            return self.named_states <= 1 and not self.read_observables
        return not self.named_states and len(self.read_observables) <= 1

    @property
    def has_history(self) -> bool:
        """A day depends on more than its draws, the variance and the named states."""
        return self.reads_lags or self.uses_previous_return or self.reads_inputs

    @property
    def draws(self) -> int:
        """Normals a day: the return's, each observable's, then one to choose among a mixture's branches."""
        return 1 + len(self.observables) + (self.branches > 1)

    def reach(self, days: int) -> int:
        """Weights enough for that many days. Powers of two, so that few tapes serve all lengths."""
        return max(256, 1 << (days - 1).bit_length()) if None in self.terms else 0

    def encode(self, variance: Any) -> Any:
        """The variance as the engine carries it. A mixture has no need to, as its states give it."""
        if self.branches:
            return 1.0
        return functions.log(variance) if self.in_logs else variance

    def decode(self, carried: Any) -> Any:
        if not self.in_logs:
            return carried
        # In this form the engine finds both the root and the log without computing them.
        vol = functions.exp(0.5 * carried)
        return vol * vol


structure_of = lru_cache(maxsize=128)(Structure.of)


def _read_by_state(parts: Parts, under_p: TracedStep) -> tuple[bool, tuple[int, ...]]:
    """Whether the variance or a named state reads a lag under P or Q, and which observables it reads."""
    rule = risk_neutral(leaf("input", 0), setting(parts, 0), leaf("previous", 0))
    try:
        under_q = advance(traced_model(parts), ProbeDay(), leaf("state", 0), named_states(parts, 1), rule)
    except DeclarationError:
        # It is reported where Q is needed, and must not stop a fit.
        return True, ()
    carried = (
        lift(x)
        for one in (under_p, under_q)
        for x in (one.variance, one.next_variance, *one.next_states.values())
    )
    nodes = list(walk(carried))
    observables = {int(node.number) - 1 for node in nodes if node.op == "input" and node.number}
    return any(node.op == "recall" for node in nodes), tuple(sorted(observables))


def steady_past(
    parts: Parts,
    structure: Structure,
    variance: Any,
    carry: Any,
    averages: Sequence[Any] = (),
    known: Mapping[str, Any] | None = None,
) -> tuple[Any, list[Any]]:
    """The carried variance after, and each lagged value during, a long run of days at this variance.

    Half of those days rose and half fell by one standard deviation, so that the squared residual
    equals the variance and asymmetric terms get half their weight. Known inputs are typical unless given.
    """
    model = with_known(traced_model(parts), known or {})
    days = [SteadyDay(0, averages=averages), SteadyDay(0, averages=averages)]
    # Traced although known: on plain numbers, ~ and a branch that is not taken behave differently.
    rules = [physical(lift(z), lift(carry), lift(0.0)) for z in (1.0, -1.0)]
    outcomes: list[TracedStep] = [
        advance(model, day, variance, parts.start_states(model, variance), rule)
        for day, rule in zip(days, rules, strict=True)
    ]
    following = sum(structure.encode(outcome.next_variance) for outcome in outcomes) / 2
    return following, [(up + down) / 2 for up, down in zip(days[0].past, days[1].past, strict=True)]
