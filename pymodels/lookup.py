"""From a name or a class to a model, and from a volatility to a process."""

from typing import Any, TypeVar

from pymodels.arguments import number
from pymodels.compiler.identity import identified
from pymodels.compiler.parts import Parts, resolve_options
from pymodels.compiler.programs import programs
from pymodels.data.clock import DAYS_PER_YEAR
from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.mistakes import check_class
from pymodels.errors import InputError
from pymodels.model import Model, Process, programs_of
from pymodels.registry import registry
from pymodels.runtime.dynamics import ConstantVolatility

D = TypeVar("D", bound=Declaration)
ModelLike = Model | str | type[VolatilityModel] | VolatilityModel


def _resolve(given: Any, base: type[D], *, is_default: bool = False) -> type[D]:
    if not isinstance(given, str | type | base):
        raise InputError(
            f"expected a name or a pm.{base.__name__} class, got a {type(given).__name__}; "
            "the model comes first, as in pm.fit('gjr', history)"
        )
    if not isinstance(given, str):
        return check_class(type(given) if isinstance(given, base) else given, base)
    return registry().find_default(base, given) if is_default else registry().find(base, given)


def get_model(
    model: ModelLike,
    /,
    *,
    mean: str | type[Mean] | None = None,
    shocks: str | type[ShockLaw] | None = None,
    **options: Any,
) -> Model:
    """A model by name or from its class, with a mean and a shock law.

    Args:
        model: One of `pm.list_models()`, a class, or a `pm.Model` to change.
        mean: "duan", "risk-neutral", "ar1", "constant", "zero" or a plugin's; by default the model's own.
        shocks: "normal", "t", "skew-t", "ged", "empirical" or a plugin's.
        **options: The model's structural choices, such as the orders `p` and `q`.

    Returns:
        A `pm.Model`.

    Examples:
        >>> import pymodels as pm
        >>> pm.get_model("garch", mean="zero", p=2).parameters
        ('omega', 'alpha', 'alpha2', 'beta')
    """
    if isinstance(model, Model):
        if mean is None and shocks is None and not options:
            return model
        was = programs_of(model).parts
        return get_model(
            was.recursion, mean=mean or was.mean, shocks=shocks or was.shocks, **{**model.options, **options}
        )
    recursion = _resolve(model, VolatilityModel)
    # A plugin from before `default_shocks` may have a field of that name.
    law = recursion.default_shocks if isinstance(recursion.default_shocks, str | type) else "normal"
    parts = Parts(
        recursion,
        resolve_options(recursion, options),
        _resolve(mean or recursion.default_mean, Mean, is_default=mean is None),
        _resolve(shocks or law, ShockLaw, is_default=shocks is None),
    )
    # Tracing now reports a faulty declaration where the model is asked for.
    return Model(programs(identified(parts)).parts)


def constant_volatility(volatility: float) -> Process:
    """The process of Black, Scholes and Merton, in continuous time.

    Args:
        volatility: Annual and decimal, on any day count.

    Returns:
        A `pm.Process`.

    Examples:
        >>> import pymodels as pm
        >>> process, put = pm.constant_volatility(0.2), pm.Option("put", 100, years=1)
        >>> round(pm.price(process, put, pm.Market(100, 0.05)).value, 4)
        5.5735
    """
    volatility = number("volatility", volatility, above=0)
    if volatility >= 5:
        raise InputError(
            f"volatility is {volatility:g}, but it is a decimal; "
            f"for {volatility:g}% give {volatility / 100:g}"
        )
    variance = volatility**2 / DAYS_PER_YEAR
    return Process(ConstantVolatility.of(variance, variance, annual=volatility))
