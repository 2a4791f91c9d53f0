"""The three parts of a model that a plugin can supply."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import numpy.typing as npt

from pymodels.declare.functions import exp, sqrt
from pymodels.declare.traced import is_value, refuse

Complex = npt.NDArray[np.complex128]


class Declaration:
    """Inside its methods, parameters and states are attributes, and stand for floats."""

    name: ClassVar[str]

    def __init__(self, *args: Any, **values: Any) -> None:
        if args or values:
            refuse(
                f"{type(self).__name__} takes no values itself; use pm.get_model({type(self).__name__}, "
                "...) for options, and its specify(...) for parameters"
            )

    def constraints(self) -> Mapping[str, bool | Sequence[bool]]:
        """Inequalities across parameters, each under the text that an error message shows."""
        return {}

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in vars(self).get("_assignable", ()):
            if hasattr(self, name):
                refuse(f"self.{name} cannot be assigned here; only a state can, within the recursion")
            refuse(
                f"self.{name} is assigned but is not a state, so the value would be lost overnight; "
                f"declare `{name}: float = pm.state()` on the class, or use a local variable"
            )
        if not is_value(value):
            refuse(f"the state {name} holds one number, not {value!r:.60}; declare a state for each")
        vars(self)[name] = value
        vars(self).setdefault("_assigned", set()).add(name)


class Mean(Declaration):
    """The expected log return of a day under P.

    `h` is the day's variance, `carry` the daily rate less the dividend yield, and `previous`
    yesterday's log return.

    Examples:
        >>> import pymodels as pm
        >>> class Sharpe(pm.Mean):
        ...     name = "sharpe"
        ...     ratio: float = pm.param(start=0.03)
        ...     def expected_return(self, h, carry, previous):
        ...         return carry + self.ratio * pm.sqrt(h) - h / 2
        >>> pm.get_model("garch", mean=Sharpe).parameters
        ('omega', 'alpha', 'beta', 'ratio')
    """

    def expected_return(self, h: float, carry: float, previous: float) -> float:
        raise NotImplementedError

    def risk_price(self, h: float, carry: float, previous: float) -> float:
        """The shift of the shock from P to Q. Override it only with a simpler form of the same."""
        return (self.expected_return(h, carry, previous) - carry + h / 2) / sqrt(h)


class ShockLaw(Declaration):
    """The law of the shock `z`, with mean 0 and variance 1. All else follows from its density.

    Examples:
        >>> import pymodels as pm
        >>> class Laplace(pm.ShockLaw):
        ...     name = "laplace"
        ...     def log_density(self, z):
        ...         return -pm.sqrt(2) * abs(z) - pm.log(2) / 2
        >>> process = pm.get_model("constant", mean="zero", shocks=Laplace).specify({"variance": 1e-4})
        >>> round(process.quantile(0.01), 4)
        -0.0277
    """

    #: Simulate from the fit's residuals; the density then serves estimation only.
    resamples: ClassVar[bool] = False
    #: The density is the standard normal's, so that simulation needs no table.
    is_normal: ClassVar[bool] = False

    def log_density(self, z: float) -> float:
        raise NotImplementedError

    def mean_abs(self) -> float:
        """E|z|, by the trapezoid rule in log |z|. Override it where there is a formula."""
        step = 0.1
        sizes = np.exp(np.arange(-9, 14, step)).tolist()
        return sum(step * z * z * (exp(self.log_density(z)) + exp(self.log_density(-z))) for z in sizes)


class VolatilityModel(Declaration):
    """A variance recursion. Only `name`, the parameters and `p_recursion` are required.

    Its methods run once, on values that record what is done to them, so use `pm.where` in place of `if`.
    The variance `h` is daily and decimal, and the shock `z` has mean 0 and variance 1.

    Examples:
        >>> import pymodels as pm
        >>> class Mine(pm.VolatilityModel):
        ...     name = "mine"
        ...     omega: float = pm.param(gt=0, start=0.7, unit="variance")
        ...     alpha: float = pm.param(ge=0, lt=1, start=0.3)
        ...     def p_recursion(self, h, z):
        ...         return self.omega + self.alpha * h * z**2
        >>> pm.get_model(Mine).parameters
        ('omega', 'alpha', 'lam')
    """

    #: The mean used unless the caller names another: a registered name or a `Mean` class.
    default_mean: ClassVar[str | type[Mean]] = "duan"
    #: Likewise the shock law, for a recursion that reads parameters of one.
    default_shocks: ClassVar[str | type[ShockLaw]] = "normal"
    #: Why `q_recursion` is not the LRNVR shift, if that is intended.
    departs_from_lrnvr: ClassVar[str] = ""

    #: The mean and the shock law in use, with their parameters.
    mean: Mean
    shocks: ShockLaw
    #: Today's log return, inside the two recursions.
    log_return: float

    def p_recursion(self, h: float, z: float) -> float:
        """Tomorrow's variance from today's variance and shock."""
        raise NotImplementedError

    def q_recursion(self, h: float, z: float, risk_price: float) -> float:
        """The same from today's risk-neutral shock; by default Duan's LRNVR."""
        return self.p_recursion(h, z - risk_price)

    def draw_variance(self, expected: float) -> float:
        """Today's variance from yesterday's forecast. Override it, with `pm.observe`, if it is random."""
        return expected

    def persistence(self, z: float) -> float | None:
        """A function of the shock whose mean is the persistence; by default the recursion's slope."""
        return None

    def log_mgf(self, u: Complex, days: int, variance: float) -> Complex | None:
        """ln E[(S / F)^u] under Q with normal shocks, where it is known, for closed-form prices.

        Parameters and states are plain floats here, and `variance` is that of the first day. It is used
        only where it agrees with the recursion over the first days.
        """
        return None
