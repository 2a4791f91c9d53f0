"""The law of a day's return under a `MixtureModel`: its variance, its density, and draws from it."""

import dis
import math
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pymodels.compiler.tape import leaf
from pymodels.concurrency import cached_property
from pymodels.declare.base import ShockLaw
from pymodels.declare.fields import StateField
from pymodels.declare.fields import fields as fields_of
from pymodels.declare.functions import exp, log, maximum, minimum, sqrt, where
from pymodels.declare.mistakes import blaming
from pymodels.declare.mixture import MOST_COMPONENTS, Component, MixtureModel, has_jump
from pymodels.declare.traced import authors_line, is_value, leaf_kinds
from pymodels.errors import DeclarationError, InputError

#: How far the weights' sum may be from 1, and a weight below 0.
SUM_TOLERANCE, WEIGHT_TOLERANCE = 1e-6, 1e-12
#: In the log: the density of a component without weight counts as no further than this above the others.
_HIGHEST = 300.0
#: Under Q, tabulated shocks move the log price up by no more than the larger of these: a number, and a
#: multiple of the volatility. Otherwise one day in millions would set the drift after a large event.
_LARGEST_RISE, _LARGEST_SHOCK = 2.0, 4.0


def capped(vol: Any, z: Any, larger: Any = maximum, smaller: Any = minimum) -> Any:
    return smaller(vol * z, larger(_LARGEST_SHOCK * vol, _LARGEST_RISE))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Shaped(Component):
    """A component with the model's shock law, where that is not the normal."""

    shocks: ShockLaw
    #: ln E[exp(vol z)] from vol. Only simulation under Q has it.
    moment: Callable[[Any], Any] | None

    def log_density(self, e: float) -> float:
        return self.shocks.log_density(e / sqrt(self.total_variance)) - log(self.total_variance) / 2

    def outcomes(self, normal: float) -> Sequence[tuple[float, float]]:
        return [(1.0, capped(sqrt(self.total_variance), normal))] if self.moment else super().outcomes(normal)

    def log_moment(self) -> Any:
        return super().log_moment() if self.moment is None else self.moment(sqrt(self.total_variance))


class Branch(NamedTuple):
    """One way for a normal draw to become a return, which is `carry + drift + noise`."""

    chance: Any
    drift: Any
    noise: Any
    #: Whether it was taken at random, by its chance.
    is_drawn: bool = False


@dataclass(frozen=True)
class Mixture:
    components: tuple[Component, ...]

    @classmethod
    def of(
        cls, model: MixtureModel, method: str = "components", moment: Callable[[Any], Any] | None = None
    ) -> "Mixture":
        """What that method of the model declares, for the states that the model holds."""
        with blaming(model.name):
            given = getattr(model, method)()
        is_list = isinstance(given, list | tuple) and all(map(_is_component, given))
        if not (is_list and 0 < len(given) <= MOST_COMPONENTS):
            raise DeclarationError(
                f"{model.name}.{method} returned {given!r:.60}; it must return a list of 1 to "
                f"{MOST_COMPONENTS} pm.Component, each made of single numbers "
                f"(at {returning_line(type(model), method)})"
            )
        if model.shocks.resamples:
            raise InputError(
                f"{model.name} is a mixture, whose residuals do not show its components' shocks; "
                "use shocks='normal' or 't'"
            )
        if fields_of(type(model.shocks), StateField):
            raise InputError(
                f"{model.name} is a mixture, and takes no shock law with states such as {model.shocks.name}; "
                "use shocks='t' or 'skew-t'"
            )
        if model.shocks.is_normal:
            return cls(tuple(given))
        if any(type(one) is not Component for one in given):
            raise InputError(f"the components of {model.name} have a law of their own; leave shocks= out")
        return cls(tuple(_Shaped(**vars(one), shocks=model.shocks, moment=moment) for one in given))

    @property
    def weights(self) -> list[Any]:
        return [one.weight for one in self.components]

    def average(self, values: Sequence[Any]) -> Any:
        return _total([weight * value for weight, value in zip(self.weights, values, strict=True)])

    @cached_property
    def has_jumps(self) -> bool:
        return any(map(has_jump, self.components))

    @cached_property
    def _mean_shift(self) -> Any:
        return self.average([one.shift for one in self.components])

    @cached_property
    def variance(self) -> Any:
        if not self.has_jumps:
            return self.average([one.variance for one in self.components])
        squares = [one.variance + (one.shift_variance + one.shift**2) for one in self.components]
        return self.average(squares) - self._mean_shift**2

    @cached_property
    def is_sound(self) -> Any:
        """1 where the weights are probabilities, else 0. A negative one adds to the sum of sizes."""
        return abs(_total([abs(weight) for weight in self.weights]) - 1) < SUM_TOLERANCE

    def _paired(self, values: Sequence[Any]) -> list[tuple[Component, Any]]:
        return list(zip(self.components, values, strict=True))

    @cached_property
    def is_scalable(self) -> bool:
        """Whether each law of its own follows the field `variance`, through which a step is changed."""
        own = [one for one in self.components if type(one) not in (Component, _Shaped)]
        probes = (replace(one, variance=leaf("probe", 0)).log_density(leaf("input", 0)) for one in own)
        return all("probe" in leaf_kinds(one) for one in probes)

    def _check_scalable(self) -> None:
        if not self.is_scalable:
            raise InputError(
                "a component has a law of its own that never reads its field `variance`, so events and a "
                "variance premium cannot reach it; write the law with `self.total_variance`"
            )

    def widened(self, extra: Any) -> "Mixture":
        """With more variance in each component."""
        self._check_scalable()
        return Mixture(tuple(replace(one, variance=one.variance + extra) for one in self.components))

    def scaled(self, scale: Any) -> "Mixture":
        """With every move multiplied by `scale`."""
        self._check_scalable()
        wider = [replace(one, variance=scale**2 * one.variance) for one in self.components]
        if self.has_jumps:
            wider = [
                replace(one, shift=scale * one.shift, shift_variance=scale**2 * one.shift_variance)
                for one in wider
            ]
        return Mixture(tuple(wider))

    def thinned(self, share: Any) -> "Thinned":
        """Over a share of the day: ordinary moves have that share of their variance, and jumps are rarer."""
        components = self.components
        counts = [one.jump_count * has_jump(one) for one in components]
        calm = [k for k, count in enumerate(counts) if not count]
        shorter = [replace(one, variance=share * one.variance) for one in components]
        if len(calm) in (0, len(components)):
            if not calm:
                # Where every component has a shift, it is a drift and not a jump.
                shorter = [
                    replace(one, shift=share * one.shift, shift_variance=share * one.shift_variance)
                    for one in shorter
                ]
            return Thinned(Mixture(tuple(shorter)), [])
        flows = []
        for whole, (one, count) in enumerate(zip(components, counts, strict=True)):
            alike = [k for k, other in enumerate(components) if _same(other.variance, one.variance)]
            # Each of the day's jumps falls within the share by its own chance.
            for kept in range(count + 1):
                mass = one.weight * math.comb(count, kept)
                mass = math.prod([share] * kept + [1 - share] * (count - kept), start=mass)
                seen = [whole] if kept == count else [k for k in alike if counts[k] == kept] or calm
                total = _total([components[k].weight for k in seen]) + 1e-300
                flows += [
                    (whole, k, mass if len(seen) == 1 else mass * components[k].weight / total) for k in seen
                ]
        weights = [_total([mass for _, k, mass in flows if k == seen]) for seen in range(len(components))]
        return Thinned(
            Mixture(tuple(replace(one, weight=w) for one, w in zip(shorter, weights, strict=True))), flows
        )

    def means(self, expected_return: Callable[[Any], Any]) -> list[Any]:
        """Each component's mean return under P, given the mean equation as a function of the variance."""
        if not self.has_jumps:
            return [expected_return(one.variance) for one in self.components]
        # The jumps count by the variance that has their effect on the mean price. So a risk-neutral
        # mean compensates them exactly, and a constant one stays the mean of the whole return.
        growth = self.average([exp(one.shift + one.shift_variance / 2) for one in self.components])
        extra = 2 * (log(growth) - self._mean_shift)
        return [
            expected_return(one.variance + extra) - self._mean_shift + one.shift for one in self.components
        ]

    def neutral_drifts(self) -> list[Any]:
        """Each component's mean return under Q, less the carry."""
        if not self.has_jumps:
            return [-one.log_moment() for one in self.components]
        ordinary = [replace(one, shift_variance=0.0).log_moment() for one in self.components]
        # A normal jump's part is known apart, which spares an exponential on each day.
        jumps = [
            one.shift_variance / 2 if type(one) is Component else one.log_moment() - own
            for one, own in self._paired(ordinary)
        ]
        growth = [exp(one.shift + jump) for one, jump in self._paired(jumps)]
        compensator = log(self.average(growth))
        return [one.shift - own - compensator for one, own in self._paired(ordinary)]

    def weigh(self, deviations: Sequence[Any]) -> tuple[Any, tuple[Any, ...]]:
        """The log density and the posterior, of a return that lies this far from each component's mean."""
        if len(self.components) == 1:
            return self.components[0].log_density(deviations[0]), (1.0,)
        heights, powers = zip(*(_density(one, e) for one, e in self._paired(deviations)), strict=True)
        # Far out in the tails every density would underflow, and the highest may have no weight.
        top = reduce(maximum, [where(w > 0, x, -1e300) for w, x in zip(self.weights, powers, strict=True)])
        terms = [
            w * height * exp(minimum(x - top, _HIGHEST))
            for w, height, x in zip(self.weights, heights, powers, strict=True)
        ]
        total = _total(terms)
        share = 1 / total
        return top + log(total), tuple(term * share for term in terms)

    def posterior_of_draw(self, deviations: Sequence[Any]) -> tuple[Any, ...]:
        """The posterior of `weigh` in fewer steps, for a return drawn from the mixture: none underflows."""
        if len(self.components) == 1:
            return (1.0,)
        if [type(one) for one in self.components] == [Component, Component]:
            (u, v), (e, f) = (one.total_variance for one in self.components), deviations
            odds = sqrt(v) * exp(0.5 * (f * f * u - e * e * v) / (u * v))
            second = self.weights[1] * sqrt(u)
            second = second / (self.weights[0] * odds + second)
            return 1 - second, second
        densities = [_density(one, e) for one, e in self._paired(deviations)]
        terms = [one.weight * height * exp(power) for one, (height, power) in self._paired(densities)]
        share = 1 / _total(terms)
        return tuple(term * share for term in terms)

    def branches(self, drifts: Sequence[Any], shock: Any) -> list[Branch]:
        return [
            Branch(one.weight * chance, drift, noise)
            for one, drift in self._paired(drifts)
            for chance, noise in one.outcomes(shock)
        ]


class Thinned(NamedTuple):
    """A mixture over a part of the day."""

    mixture: Mixture
    #: The chance that the whole day has one component and the part another, with their numbers.
    flows: list[tuple[int, int, Any]]

    def posterior(self, seen: tuple[Any, ...]) -> tuple[Any, ...]:
        """The whole day's, from the part's. The rest of the day may still bring jumps."""
        if not self.flows:
            return seen
        odds = [chance / (weight + 1e-300) for chance, weight in zip(seen, self.mixture.weights, strict=True)]
        return tuple(
            _total([mass * odds[part] for k, part, mass in self.flows if k == whole])
            for whole in range(len(seen))
        )


def _same(first: Any, second: Any) -> bool:
    return first is second or (type(first) is type(second) is float and first == second)


def _density(component: Component, e: Any) -> tuple[Any, Any]:
    """As `height * exp(power)`. For a normal that spares a logarithm, the dearest step of a day."""
    if type(component) is not Component:
        return 1.0, component.log_density(e)
    height = (2 * math.pi) ** -0.5 / sqrt(component.total_variance)
    return height, -math.pi * (e * height) ** 2


def _is_component(one: Any) -> bool:
    return isinstance(one, Component) and all(
        is_value(getattr(one, field.name)) for field in fields(Component)
    )


def _total(values: Sequence[Any]) -> Any:
    return sum(values[1:], values[0])


#: Takes one of a day's branches.
Choice = Callable[[Sequence[Branch]], Branch]


def by_normal(normal: Any) -> Choice:
    """Each branch with its chance: the first whose cumulative chance passes the normal's fraction."""

    def choose(branches: Sequence[Branch]) -> Branch:
        if len(branches) == 1:
            return branches[0]
        # It is uniform to within 5e-9, and costs a tenth of the normal's distribution function.
        uniform, (reached, drift, noise, _) = normal - np.floor(normal), branches[0]
        for branch in branches[1:]:
            is_past = uniform > reached
            drift, noise = where(is_past, branch.drift, drift), where(is_past, branch.noise, noise)
            reached = reached + branch.chance
        return Branch(1.0, drift, noise, is_drawn=True)

    return choose


def by_number(number: Any) -> Choice:
    """The branch of that number, from 0, with its own chance."""

    def choose(branches: Sequence[Branch]) -> Branch:
        taken = branches[0]
        for k, branch in enumerate(branches[1:]):
            pairs = zip(branch[:3], taken[:3], strict=True)
            chance, drift, noise = (where(number > k, new, old) for new, old in pairs)
            taken = Branch(chance, drift, noise)
        return taken

    return choose


def returning_line(recursion: type, method: str) -> str:
    """Where that method returns its components."""
    function = getattr(recursion, method)
    if function is getattr(MixtureModel, method):
        function = getattr(recursion, "components")  # noqa: B009
    code = getattr(function, "__code__", None)
    if code is None:
        return "an unknown line"
    returns = [one.positions for one in dis.get_instructions(code) if one.opname.startswith("RETURN")]
    line = max((at.lineno or 0 for at in returns if at), default=code.co_firstlineno)
    return authors_line([traceback.FrameSummary(code.co_filename, line, method)])
