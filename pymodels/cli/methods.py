"""The flags that choose a pricing method and its settings."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Annotated, Any

import pymodels as pm
from pymodels.cli.options import flag, stated
from pymodels.errors import InputError

_CLASSES = {"monte-carlo": "MonteCarlo", "closed-form": "ClosedForm"}


def describe_method(method: Any) -> dict[str, Any]:
    name = next(name for name, title in _CLASSES.items() if title == type(method).__name__)
    return {"name": name, **asdict(method)}


@dataclass(frozen=True)
class MethodChoice:
    method: Annotated[
        str | None, flag("Method", "NAME", f"{', '.join(_CLASSES)}; by default the best that applies.")
    ] = None
    paths: Annotated[int | None, flag("Method", None, "How many to simulate.")] = None
    seed: Annotated[int | None, flag("Method", None, "The same seed gives the same prices.")] = None
    tolerance: Annotated[float | None, flag("Method", None, "The error to reach, in price.")] = None
    max_paths: Annotated[int | None, flag("Method", None, "The most to spend on the tolerance.")] = None
    ems: Annotated[bool | None, flag("Method", None, "Empirical martingale simulation.")] = None
    antithetic: Annotated[bool | None, flag("Method", None, "Mirror each path.")] = None
    control: Annotated[bool | None, flag("Method", None, "The Black-Scholes control variate.")] = None
    sobol: Annotated[bool | None, flag("Method", None, "Scrambled Sobol points.")] = None
    threads: Annotated[int | None, flag("Method", None, "By default every core.")] = None

    def __post_init__(self) -> None:
        if self.method not in (None, *_CLASSES):
            raise InputError(f"--method must be one of {', '.join(_CLASSES)}, got {self.method!r}")

    def get(self, process: "pm.Process", contract: Any, market: "pm.Market") -> Any:
        """The named method, or else the library's choice, with the settings given."""
        from pymodels.pricing.monte_carlo import BEST
        from pymodels.pricing.pricer import choose_method
        from pymodels.pricing.terms import resolve

        settings = stated(**asdict(self))
        if settings.pop("method", None):
            kind = getattr(pm, _CLASSES[str(self.method)])
            return kind(**self._accepted(kind, str(self.method), settings))
        if not settings:
            return None
        best: Any = choose_method(process, resolve(contract, market), None)
        best = BEST if isinstance(best, pm.ClosedForm) else best
        return replace(best, **self._accepted(best, describe_method(best)["name"], settings))

    @staticmethod
    def _accepted(method: Any, name: str, settings: dict[str, Any]) -> dict[str, Any]:
        for setting in sorted(settings.keys() - {field.name for field in fields(method)}):
            raise InputError(
                f"--{setting.replace('_', '-')} is not a setting of the method {name}; "
                "leave it out, or choose another with --method"
            )
        return settings
