"""A study's settings, and the presets that supply them."""

import math
from dataclasses import dataclass
from typing import Any

from pymodels.arguments import boolean, choice, number, whole
from pymodels.calibration.moves import dated_events
from pymodels.data.calendars import as_day, canonical_name
from pymodels.errors import InputError, keyword
from pymodels.pricing.methods.base import Method
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.quotes.chain import Underlying
from pymodels.quotes.completion import FORWARDS, as_dividends

Range = tuple[float | None, float | None]

#: Where no closed form applies and no method is named.
SIMULATION = MonteCarlo(1 << 15, sobol=True)

PRESETS: dict[str, dict[str, Any]] = {
    "ubukata-watanabe": {
        "models": (
            *("black-scholes", "garch", "egarch", "fiegarch", "arfima", "arfimax"),
            *("garch(mean=duan)", "egarch(mean=duan)", "fiegarch(mean=duan)"),
        ),
        "mean": "risk-neutral",
        "window": 1200,
        "type": "put",
        "calendar_days": (28, 31),
        "dividend": 0.005,
        "method": MonteCarlo(10_000, control=True),
    },
    "wig20": {
        "models": ("gjr", "black-scholes(250)", "black-scholes(500)", "black-scholes(1000)"),
        "mean": "ar1",
        "window": 1000,
        "days": (5, None),
        "rate": 0.045,
        "dividend": 0.025,
    },
}


@dataclass(frozen=True)
class Settings:
    models: Any = None
    mean: str | None = None
    shocks: str | None = None
    window: int = 1000
    refit: int = 1
    warm_start: bool = True
    intraday: bool = False
    start: Any = None
    end: Any = None
    type: str = "both"
    days: Range = (None, None)
    calendar_days: Range = (None, None)
    moneyness: Range = (None, None)
    min_price: float = 0.0
    zero_bids: bool = False
    rate: Any = None
    dividend: Any = None
    dividends: Any = None
    events: Any = None
    known: Any = None
    forwards: str = "auto"
    calendar: str = "weekdays"
    method: Method | None = None
    hedge: bool = False
    scale_rv: bool = True

    def __post_init__(self) -> None:
        if self.models is None:
            raise InputError(
                f"name the models with {keyword('models')}, such as black-scholes and gjr, or give "
                f"{keyword('preset')}"
            )
        checked = {
            "window": whole("window", self.window, least=20),
            "refit": whole("refit", self.refit),
            "type": choice("type", self.type, ("call", "put", "both")),
            "min_price": number("min_price", self.min_price),
            "forwards": choice("forwards", self.forwards, FORWARDS),
            "calendar": canonical_name(self.calendar),
            "events": dated_events(self.events),
            "dividends": as_dividends(self.dividends),
        }
        if any(one.date is None for one in checked["dividends"]):
            raise InputError(
                f"a study has many dates, so each dividend needs its own; give it {keyword('date')}"
            )
        for name in ("days", "calendar_days", "moneyness"):
            checked[name] = _range(name, getattr(self, name))
        for name in ("start", "end"):
            checked[name] = None if getattr(self, name) is None else as_day(getattr(self, name), name)
        for name in ("warm_start", "intraday", "zero_bids", "hedge", "scale_rv"):
            checked[name] = boolean(name, getattr(self, name))
        if self.method is not None and not isinstance(self.method, Method):
            raise InputError(f"method must be an instance such as pm.MonteCarlo(40_000), got {self.method!r}")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def underlying(self) -> Underlying:
        return Underlying(self.calendar, self.dividends, self.events, threads=1)


def settle(preset: str | None, given: dict[str, Any]) -> Settings:
    """What was given, then the preset, then the defaults."""
    base = {} if preset is None else PRESETS[choice("preset", preset, tuple(PRESETS))]
    return Settings(**{**base, **{name: value for name, value in given.items() if value is not None}})


def _range(name: str, given: Any) -> Range:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"{name} must be a pair (least, most), either of which may be None, got {given!r}")
    low, high = (None if end is None or end in (math.inf, -math.inf) else number(name, end) for end in given)
    if low is not None and high is not None and low > high:
        raise InputError(f"{name} runs from {low:g} down to {high:g}; give the smaller first")
    return low, high
