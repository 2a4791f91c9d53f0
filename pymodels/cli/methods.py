"""The flags that choose a pricing method and its settings."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Annotated, Any

import pymodels as pm
from pymodels.cli.options import flag, stated
from pymodels.errors import InputError

_CLASSES = {
    "monte-carlo": "MonteCarlo",
    "closed-form": "ClosedForm",
    "fourier": "Fourier",
    "lattice": "Lattice",
    "least-squares": "LeastSquares",
}
_TREES = ("crr", "log-binomial", "log-trinomial")
_NAMES = (*_CLASSES, *_TREES)


def describe_method(method: Any) -> dict[str, Any]:
    settings = asdict(method)
    names = {title: name for name, title in _CLASSES.items()} | {"FromSurface": "the surface"}
    return {"name": settings.pop("kind", None) or names[type(method).__name__], **settings}


@dataclass(frozen=True)
class MethodChoice:
    method: Annotated[
        str | None, flag("Method", "NAME", f"{', '.join(_NAMES)}; by default the best that applies.")
    ] = None
    paths: Annotated[int | None, flag("Method", None, "How many to simulate.")] = None
    seed: Annotated[int | None, flag("Method", None, "The same seed gives the same prices.")] = None
    tolerance: Annotated[float | None, flag("Method", None, "The error to reach, in price.")] = None
    max_paths: Annotated[int | None, flag("Method", None, "The most to spend on the tolerance.")] = None
    ems: Annotated[bool | None, flag("Method", None, "Empirical martingale simulation.")] = None
    antithetic: Annotated[bool | None, flag("Method", None, "Mirror each path.")] = None
    control: Annotated[bool | None, flag("Method", None, "The Black-Scholes control variate.")] = None
    sobol: Annotated[bool | None, flag("Method", None, "Scrambled Sobol points.")] = None
    steps: Annotated[int | None, flag("Method", None, "Of a tree.")] = None
    up: Annotated[float | None, flag("Method", None, "A crr tree's factor, in place of the volatility.")] = (
        None
    )
    down: Annotated[float | None, flag("Method", None, "Likewise.")] = None
    dx: Annotated[float | None, flag("Method", None, "A log-trinomial tree's step.")] = None
    interest: Annotated[str | None, flag("Method", "continuous|simple", "On a tree's step.")] = None
    threads: Annotated[int | None, flag("Method", None, "By default every core.")] = None

    def __post_init__(self) -> None:
        if self.method not in (None, *_NAMES):
            raise InputError(f"--method must be one of {', '.join(_NAMES)}, got {self.method!r}")

    def get(self, process: "pm.Process", contract: Any, market: "pm.Market") -> Any:
        """The named method, or else the library's choice, with the settings given."""
        from pymodels.model import dynamics_of
        from pymodels.pricing.batch import resolve
        from pymodels.pricing.dispatch import choose
        from pymodels.pricing.methods.monte_carlo import BEST

        settings = stated(**asdict(self))
        name = settings.pop("method", None)
        if name in _TREES:
            return pm.Tree(name, **self._accepted(pm.Tree, name, settings))
        if name:
            kind = getattr(pm, _CLASSES[name])
            return kind(**self._accepted(kind, name, settings))
        best: Any = choose(dynamics_of(process), resolve(contract, market)).method
        if isinstance(best, pm.ClosedForm | pm.Fourier) and not settings.keys() <= {"threads", "tolerance"}:
            # The other settings ask for simulation.
            best = BEST
        elif isinstance(best, pm.ClosedForm):
            # A formula meets any tolerance, on any number of threads.
            return best
        return replace(best, **self._accepted(best, describe_method(best)["name"], settings))

    @staticmethod
    def _accepted(method: Any, name: str, settings: dict[str, Any]) -> dict[str, Any]:
        for setting in sorted(settings.keys() - {field.name for field in fields(method)}):
            raise InputError(
                f"--{setting.replace('_', '-')} is not a setting of the method {name}; "
                "leave it out, or choose another with --method"
            )
        return settings
