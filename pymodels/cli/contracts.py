"""The flags that say which contracts to price."""

from dataclasses import dataclass
from typing import Annotated, Any

import pymodels as pm
from pymodels.cli.options import flag, items, numbers
from pymodels.errors import InputError

_BARRIERS = ("up-and-out", "up-and-in", "down-and-out", "down-and-in")
_PAYOFFS = ("vanilla", "digital", "asian", *_BARRIERS)


@dataclass(frozen=True)
class Chain:
    """Every type at every expiry and strike."""

    type: Annotated[str, flag("Contracts", "call,put", "Either or both.")] = "call,put"
    strike: Annotated[list[str] | None, flag("Contracts", "K,...", "The strikes.")] = None
    moneyness: Annotated[
        list[str] | None, flag("Contracts", "M,...", "Or strikes over the spot; by default 1.")
    ] = None
    days: Annotated[list[str] | None, flag("Contracts", "N,...", "Trading days to expiry.")] = None
    expiry: Annotated[list[str] | None, flag("Contracts", "DATE,...", "Or expiry dates.")] = None
    years: Annotated[list[str] | None, flag("Contracts", "T,...", "Or years.")] = None
    exercise: Annotated[str, flag("Contracts", "STYLE", "european, american or bermudan.")] = "european"
    exercise_days: Annotated[list[str] | None, flag("Contracts", "N,...", "A Bermudan's schedule.")] = None
    exercise_dates: Annotated[list[str] | None, flag("Contracts", "DATE,...", "Or as dates.")] = None
    exercise_years: Annotated[list[str] | None, flag("Contracts", "T,...", "Or in years.")] = None
    payoff: Annotated[str, flag("Contracts", "NAME", f"{', '.join(_PAYOFFS)}.")] = "vanilla"
    barrier: Annotated[float | None, flag("Contracts", "PRICE", "The level that knocks in or out.")] = None

    def __post_init__(self) -> None:
        if sum(bool(items(times)) for times in (self.days, self.expiry, self.years)) != 1:
            raise InputError("give the time to expiry with one of --days, --expiry and --years")
        if self.strike and self.moneyness:
            raise InputError("give either --strike or --moneyness, not both")
        if self.payoff not in _PAYOFFS:
            raise InputError(f"--payoff must be one of {', '.join(_PAYOFFS)}, got {self.payoff!r}")
        if (self.payoff in _BARRIERS) != (self.barrier is not None):
            raise InputError(f"--barrier goes with a --payoff among {', '.join(_BARRIERS)}; give both")
        if self.payoff != "vanilla" and (self.exercise != "european" or any(self._schedule().values())):
            raise InputError(f"--payoff {self.payoff} has no early exercise; leave --exercise out")

    def _schedule(self) -> dict[str, Any]:
        return {
            "exercise_days": numbers("--exercise-days", self.exercise_days) or None,
            "exercise_years": numbers("--exercise-years", self.exercise_years) or None,
            "exercise_dates": items(self.exercise_dates) or None,
        }

    def get(self, spot: float) -> Any:
        import numpy as np

        from pymodels.arguments import numbers as checked

        if self.strike:
            strikes = np.array(numbers("--strike", self.strike))
        else:
            ratios = checked("--moneyness", numbers("--moneyness", self.moneyness or "1"), above=0)
            if (ratios >= 20).any():
                raise InputError("--moneyness is the strike over the spot, such as 0.9; or give --strike")
            strikes = spot * ratios
        clock = "days" if self.days else "years" if self.years else "expiry"
        times = items(self.expiry) or numbers(f"--{clock}", self.days or self.years)
        terms: dict[str, Any] = {
            "type": np.array(items(self.type))[:, None, None],
            clock: np.array(times)[:, None],
            "strike": strikes,
        }
        if self.barrier is not None:
            return pm.Barrier(**terms, barrier=self.barrier, kind=self.payoff)
        if self.payoff == "vanilla":
            return pm.Option(**terms, exercise=self.exercise, **self._schedule())
        return (pm.Digital if self.payoff == "digital" else pm.Asian)(**terms)
