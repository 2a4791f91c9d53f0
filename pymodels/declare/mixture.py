"""Models whose day's return is a mixture: regimes, jumps, and laws that change under Q."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

from pymodels.declare.base import Mean, VolatilityModel
from pymodels.declare.functions import exp, log, sqrt
from pymodels.declare.traced import refuse
from pymodels.records import Recorded

MOST_COMPONENTS = 64


@dataclass(frozen=True, eq=False)
class Component(Recorded):
    """One way in which a day's return can come about, in a `pm.MixtureModel`.

    It follows the model's shock law. For a law of its own, subclass it and override `log_density`,
    `outcomes` and `log_moment`, each of which describes the return less its mean.

    Args:
        weight: Its probability. The weights of a day sum to 1.
        variance: The daily variance of the ordinary move, to which the model's mean equation applies.
        shift: The mean of a jump in the log price, on top of that move.
        shift_variance: The variance of that jump.
        jump_count: How many separate jumps that is. In a part of a day each is rarer, and no smaller.

    Examples:
        >>> import pymodels as pm
        >>> pm.Component(0.01, 1e-4, shift=-0.04, shift_variance=0.05**2).total_variance
        0.0026000000000000003
    """

    weight: float
    variance: float
    shift: float = 0.0
    shift_variance: float = 0.0
    jump_count: int = field(default=1, kw_only=True, repr=False)

    @property
    def total_variance(self) -> float:
        """That of the ordinary move and the jump together."""
        return self.variance + self.shift_variance

    def log_density(self, e: float) -> float:
        """The log density of `e`, the return less its mean."""
        return -0.5 * (e**2 / self.total_variance + log(self.total_variance) + math.log(2 * math.pi))

    def outcomes(self, normal: float) -> Sequence[tuple[float, float]]:
        """How a standard normal becomes `e`: pairs of a chance and a value, the chances summing to 1."""
        return [(1.0, sqrt(self.total_variance) * normal)]

    def log_moment(self) -> float:
        """ln E[exp(e)], which the drift under Q makes up for."""
        return self.total_variance / 2


def has_jump(component: Component) -> bool:
    sizes = (component.shift, component.shift_variance)
    return not all(isinstance(size, float | int) and size == 0 for size in sizes)


class MixtureModel(VolatilityModel):
    """A model whose day's return comes from one of a few components, unseen.

    It has `components` and `update` in place of `p_recursion`. All that it carries overnight is in its
    `pm.state`s, and the day's variance is that of the whole mixture.

    Examples:
        >>> import pymodels as pm
        >>> class TwoNormals(pm.MixtureModel):
        ...     name = "two-normals"
        ...     calm: float = pm.param(gt=0, start=0.5, unit="variance")
        ...     def components(self):
        ...         return [pm.Component(0.9, self.calm), pm.Component(0.1, 11 * self.calm)]
        >>> round(pm.get_model(TwoNormals).specify({"calm": 5e-5}).variance, 12)
        0.0001
    """

    default_mean: ClassVar[str | type[Mean]] = "risk-neutral"

    def components(self) -> Sequence[Component]:
        """Today's components, from the parameters and today's states."""
        raise NotImplementedError

    def update(self, e: float, posterior: Sequence[float]) -> None:
        """Assign tomorrow's states.

        `e` is the return less its mean under P, and `posterior` each component's probability given it.
        """

    def q_components(self) -> Sequence[Component]:
        """Today's components under Q; by default those under P. The drift is set to match the forward."""
        return self.components()

    def q_update(self, e: float, posterior: Sequence[float]) -> None:
        """`update` under Q, where `posterior` is that of `q_components`; by default `update` itself."""
        self.update(e, posterior)


def jumps(variance: float, intensity: float, mean: float, sd: float, most: int = 10) -> list[Component]:
    """The components of a day with a Poisson number of normal jumps, one for each count from 0.

    Args:
        variance: The daily variance without jumps.
        intensity: The expected number of jumps in the day.
        mean: A jump's mean in the log price.
        sd: A jump's standard deviation.
        most: The largest count. The weights are scaled to sum to 1 without those beyond it.

    Examples:
        >>> import pymodels as pm
        >>> [round(one.weight, 4) for one in pm.jumps(1e-4, 0.1, -0.04, 0.05, most=3)]
        [0.9048, 0.0905, 0.0045, 0.0002]
    """
    if not isinstance(most, int) or not 1 <= most < MOST_COMPONENTS:
        refuse(
            f"pm.jumps needs a whole number from 1 to {MOST_COMPONENTS - 1} for most, got {most!r}; "
            "use a pm.option"
        )
    odds = [1.0]
    for count in range(1, most + 1):
        odds.append(odds[-1] * (intensity / count))
    share, spread = 1 / sum(odds), sd**2
    jumped = [
        Component(share * odds[n], variance, n * mean, n * spread, jump_count=n) for n in range(1, most + 1)
    ]
    return [Component(share, variance), *jumped]


def esscher(components: Sequence[Component], tilt: float) -> list[Component]:
    """The components with the law of their jumps multiplied by `exp(tilt * jump)`, for `q_components`.

    Args:
        components: Those under P.
        tilt: Minus the aversion to jump risk. Below 0, falls become likelier and deeper.

    Examples:
        >>> import pymodels as pm
        >>> crash = [pm.Component(0.99, 1e-4), pm.Component(0.01, 1e-4, shift=-0.1)]
        >>> [round(float(one.weight), 4) for one in pm.esscher(crash, -5)]
        [0.9836, 0.0164]
    """
    odds = [one.weight * exp(tilt * one.shift + tilt**2 * one.shift_variance / 2) for one in components]
    share = 1 / sum(odds)
    return [
        replace(
            one,
            weight=share * own,
            shift=one.shift + tilt * one.shift_variance,
            jump_count=one.jump_count * has_jump(one),
        )
        for one, own in zip(components, odds, strict=True)
    ]
