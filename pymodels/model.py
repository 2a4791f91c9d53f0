"""A model ready to be fitted or given parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import pydantic

from pymodels.arguments import FrozenDict
from pymodels.declare.base import Declaration, Mean, ShockLaw, VolatilityModel
from pymodels.declare.fields import describe_invalid
from pymodels.declare.parts import Parts, check_class, resolve_options
from pymodels.declare.programs import Programs, programs
from pymodels.errors import InputError
from pymodels.registry import BUNDLED, registry

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from pymodels.process import Process

D = TypeVar("D", bound=Declaration)

#: Estimates may sit on a constraint, to within rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class Model:
    """A variance recursion with its options, a mean and a shock law. Get one from `pm.get_model`."""

    _parts: Parts

    @property
    def name(self) -> str:
        return self._parts.recursion.name

    @property
    def mean(self) -> str:
        return self._parts.mean.name

    @property
    def shocks(self) -> str:
        return self._parts.shocks.name

    @property
    def options(self) -> Mapping[str, Any]:
        return FrozenDict(self._parts.options)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the estimated parameters."""
        return self._parts.names

    @property
    def observes(self) -> tuple[str, ...]:
        """The columns, besides the close, that a history must have."""
        return tuple(observable.name for observable in self._programs.structure.observables)

    @property
    def _programs(self) -> Programs:
        return programs(self._parts)

    def __repr__(self) -> str:
        settings = {"mean": self.mean, "shocks": self.shocks, **self.options}
        return f"Model({self.name!r}, {', '.join(f'{key}={value!r}' for key, value in settings.items())})"

    def specify(
        self,
        params: Mapping[str, float],
        *,
        variance: float | None = None,
        states: Mapping[str, float] | None = None,
        previous_return: float = 0.0,
        variance_premium: float = 0.0,
        residuals: "ArrayLike | None" = None,
    ) -> "Process":
        """A process with these parameters, after a steady past.

        `variance` is the daily variance of the first simulated day, and the level of that past; by
        default the level at which the recursion rests under P. `states` overrides the start of named
        states, and `residuals` are the shocks that `shocks="empirical"` resamples.
        """
        from pymodels.process import specify

        return specify(self, params, variance, states or {}, previous_return, variance_premium, residuals)

    def _validate(self, params: Mapping[str, float]) -> FrozenDict[float]:
        """The values in the model's order, within their bounds and constraints."""
        if not hasattr(params, "items"):
            raise InputError(f"params must map the names {', '.join(self.parameters)} to numbers")
        try:
            values = self._programs.schema.model_validate(dict(params.items())).model_dump(by_alias=True)
        except pydantic.ValidationError as error:
            raise InputError(
                f"invalid parameters for {self.name}: {describe_invalid(error)}. "
                f"With mean={self.mean!r} and shocks={self.shocks!r} it takes {', '.join(self.parameters)}"
            ) from None
        constraints, formula = self._programs.margins
        for constraint, (margin,) in zip(
            constraints, formula.evaluate(list(values.values()), [], []), strict=True
        ):
            if not (margin > 0 if constraint.strict else margin >= -_ROUNDING):
                raise InputError(
                    f"invalid parameters for {self.name}: they miss the constraint {constraint.text!r} "
                    f"by {-margin:.3g}; change them so that it holds"
                )
        return FrozenDict(values)


ModelLike = Model | str | type[VolatilityModel] | VolatilityModel


def _resolve(given: Any, base: type[D], *, is_default: bool = False) -> type[D]:
    if not isinstance(given, str | type | base):
        raise InputError(
            f"expected a name or a pm.{base.__name__} class, got a {type(given).__name__}; "
            "the model comes first, as in pm.fit('gjr', history)"
        )
    if not isinstance(given, str):
        return check_class(type(given) if isinstance(given, base) else given, base)
    known = registry()
    # A default names the bundled part, whatever else is installed.
    return known.find(
        base, f"{BUNDLED}:{given}" if is_default and known.claims(base, f"{BUNDLED}:{given}") else given
    )


def get_model(
    model: ModelLike,
    /,
    *,
    mean: str | type[Mean] | None = None,
    shocks: str | type[ShockLaw] | None = None,
    **options: Any,
) -> Model:
    """A model by name or from its class, with a mean, a shock law and structural options such as `p`.

    Given a `Model`, it returns one that differs in what is named.
    """
    if isinstance(model, Model):
        if mean is None and shocks is None and not options:
            return model
        was = model._parts
        return get_model(
            was.recursion, mean=mean or was.mean, shocks=shocks or was.shocks, **{**model.options, **options}
        )
    recursion = _resolve(model, VolatilityModel)
    parts = Parts(
        recursion,
        resolve_options(recursion, options),
        _resolve(mean or recursion.default_mean, Mean, is_default=mean is None),
        _resolve(shocks or "normal", ShockLaw, is_default=shocks is None),
    )
    # Tracing now reports a faulty declaration where the model is asked for.
    return Model(programs(parts).parts)
