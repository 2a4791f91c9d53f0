"""A model with one state that follows a larger one on the same shocks, to serve as its control variate.

The transform prices the shadow's options, so only the difference between the two has to be simulated. A poor
shadow costs time and no accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pymodels import _engine
from pymodels.arguments import Flags, Floats, FrozenDict
from pymodels.compiler.identity import identified
from pymodels.compiler.parts import Parts
from pymodels.declare.base import Mean, ShockLaw, VolatilityModel
from pymodels.declare.day import observe
from pymodels.declare.fields import option, param, state
from pymodels.declare.functions import exp, log, minimum, sqrt, where
from pymodels.declare.mixture import Component, MixtureModel
from pymodels.errors import LimitError, NumericalError
from pymodels.pricing.batch import Batch
from pymodels.pricing.methods.estimates import error_of
from pymodels.pricing.runs import Run
from pymodels.registry import BUNDLED, registry
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.simulate import Draws, record, simulation
from pymodels.runtime.state import State
from pymodels.runtime.tables import risk_price_today
from pymodels.runtime.transform import Horizons, has_transform, invert, start_of, walk_of

#: Over fewer days, plain simulation is done before a shadow is fitted.
_FEWEST_DAYS = 15
#: The pilot: its paths, its longest horizon, and the spans of days whose returns are compared.
_PATHS, _MOST_DAYS, _SPANS = 256, 504, 16
_MOST_TRIALS = 56
#: A shadow must leave less than this share of what a constant volatility leaves unexplained.
_WORTHWHILE = 0.5
#: The transform's error, as a share of the forward.
_TOLERANCE = 3e-6
#: On fewer paying paths than this, the error of the control would not be seen.
_FEW_PAYING = 200
#: Where the search starts, in levels and in logs.
_LEVEL_START = {"floor": -3.0, "memory": -0.12, "fall": 0.35, "rise": 0.25, "centre": 0.0}
_LOG_START = {"floor": 0.0, "memory": 0.96, "fall": 0.0, "rise": 0.0, "centre": 0.0}


class _Recursion(VolatilityModel):
    """GJR with a movable kink, or EGARCH with a square, around a `typical` variance."""

    name = "shadow"
    in_logs: bool = option(False)

    typical: float = param()
    floor: float = param()
    memory: float = param()
    fall: float = param()
    rise: float = param()
    centre: float = param()

    def following(self, h: float, z: float, news: float = 0.0) -> float:
        # The cap keeps every path finite. A price that meets it is as good as zero.
        if self.in_logs:
            response = self.centre * z + self.fall * (abs(z) - 0.8) + self.rise * (z * z - 1) + news
            level = log(self.typical)
            return exp(minimum(level + self.floor / 10 + self.memory * (log(h) - level) + response, 0.0))
        e = z - self.centre
        response = where(e < 0, self.fall**2, self.rise**2) * e * e
        return minimum(self.typical * exp(self.floor) + h * (exp(self.memory) + response) * exp(news), 1.0)

    def p_recursion(self, h: float, z: float) -> float:
        return self.following(h, z)


class _Observing(_Recursion):
    """A second normal moves the day's variance, the next day's, or both."""

    today: float = param()
    lasting: float = param()

    def draw_variance(self, expected: float) -> float:
        second = observe("second", mean=0.0, sd=1.0)
        vars(self).update(_expected=expected, _second=second)
        return expected * exp(self.today * second / 2) ** 2

    def p_recursion(self, h: float, z: float) -> float:
        return self.following(vars(self)["_expected"], z, self.lasting * vars(self)["_second"])


class _Mixed(MixtureModel, _Recursion):
    """The first of a mixture's components, at its usual chance, and one for all the others."""

    chance: float = param()
    ratio: float = param()
    jump: float = param()
    spread: float = param()

    level: float = state()

    def components(self) -> list[Component]:
        size = sqrt(self.typical)
        others = self.level * exp(self.ratio), self.jump * size, (self.spread * size) ** 2
        return [Component(self.chance, self.level), Component(1 - self.chance, *others)]

    def update(self, e: float, posterior: Sequence[float]) -> None:
        variance = self.level * (self.chance + (1 - self.chance) * exp(self.ratio))
        self.level = self.following(self.level, e / sqrt(variance))


@dataclass(frozen=True)
class Shadow:
    dynamics: Dynamics
    #: Among the model's normals, those that drive it.
    shocks: list[int]
    #: The model's variance today, when it was fitted.
    variance: float

    @classmethod
    def of(cls, run: Run) -> Shadow | None:
        """None where the horizon is short, or no shadow follows the model closely."""
        model, days = replace(run.dynamics, special=()), min(run.line.count, _MOST_DAYS)
        if days < _FEWEST_DAYS or has_transform(model):
            return None
        with suppress(NumericalError), np.errstate(all="ignore"):
            return _Pilot(model, run.batch.carry, days).shadow()
        return None

    def beside(self, model: Dynamics) -> Shadow:
        """On the model's steps, and with any change in its variance today."""
        moved = _started(replace(self.dynamics, special=model.special), model.variance / self.variance)
        return Shadow(moved, self.shocks, model.variance)


class Exact(NamedTuple):
    """Of a shadow's options, undiscounted and on a forward of 1."""

    #: The value out of the money, followed by rows of deviations.
    rows: Floats
    #: Whether enough paths pay for it to serve as a control.
    serves: Flags

    @classmethod
    def of(cls, shadow: Dynamics, batch: Batch, draws: Draws) -> Exact | None:
        horizons, log_strike = Horizons(), np.log(batch.strike / batch.forward)
        horizon = horizons.add(shadow, batch.steps, _TOLERANCE)
        with suppress(NumericalError, LimitError):
            spectrum = _engine.Spectrum(
                walk_of(shadow, "Q", 0.0, [start_of(shadow)], draws.threads), horizons.all
            )
            rows, (chance, *_) = invert(spectrum, horizon, 0, log_strike, 2)
            if (error_of(rows) < 3 * _TOLERANCE * np.exp(log_strike / 2)).all():
                return cls(rows, np.abs(chance) * draws.paths > _FEW_PAYING)
        return None


def _started(dynamics: Dynamics, factor: float) -> Dynamics:
    """With its one state times the factor."""
    named = FrozenDict({name: x * factor for name, x in dynamics.state.named.items()})
    return replace(dynamics, state=State(dynamics.variance * factor, named))


class _Pilot:
    """A few paths of the model, and the search for the shadow whose returns are nearest to theirs."""

    def __init__(self, model: Dynamics, carry: float, days: int) -> None:
        self.model, self.carry, structure = model, carry, model.programs.structure
        normals = np.random.default_rng(0).standard_normal((days, structure.draws, _PATHS))
        draws = Draws(_PATHS, given=normals.ravel(), threads=1, absorbing=True)
        (self.log_prices,) = record(model, "Q", carry, draws, [0], range(1, days + 1))
        self.returns = np.diff(self.log_prices, axis=0, prepend=0.0)
        self.typical = float(np.median((self.returns / normals[:, 0]) ** 2))
        self.kind: type[_Recursion] = _Recursion
        self.shocks, self.held = [0], {"typical": self.typical}
        self.start = dict(_LOG_START if structure.in_logs else _LEVEL_START)
        if structure.branches > 1:
            self.kind, self.shocks = _Mixed, [0, structure.draws - 1]
            self.held["chance"] = self._first_chance(normals)
            self.start |= {"ratio": 0.5, "jump": 0.0, "spread": 0.5}
        elif structure.read_observables:
            self.kind, self.shocks = _Observing, [0, 1 + structure.read_observables[0]]
            self.start |= {"today": 0.0, "lasting": 0.1}
        self.normals = normals[:, self.shocks]

    def _first_chance(self, normals: Floats) -> float:
        """The place in the uniform that chooses a component at which the returns change most in size."""
        is_clear = np.abs(normals[:, 0]) > 0.5
        uniforms, sizes = (normals[:, -1] % 1)[is_clear], np.log(np.abs(self.returns / normals[:, 0]) + 1e-9)
        order, sizes = np.argsort(uniforms), (sizes - sizes.mean(axis=1, keepdims=True))[is_clear]
        place = np.abs(np.cumsum(sizes[order] - sizes.mean())).argmax()
        return float(uniforms[order[place]].clip(0.001, 0.999))

    def _first(self) -> Dynamics:
        """With the model's shock law and risk price, where they matter and do not move."""
        model, find = self.model, registry().find
        has_law = model.parts.is_tabulated and not model.parts.law_states
        law = model.parts.shocks if has_law else find(ShockLaw, f"{BUNDLED}:normal")
        options = (("in_logs", model.programs.structure.in_logs),)
        classes: Any = self.kind, options, find(Mean, f"{BUNDLED}:duan"), law
        parts = _parts(*classes)
        shift = risk_price_today(model, self.carry) if has_law else 0.0
        shape = [
            x for slot, x in zip(model.parts.slots, model.values, strict=True) if slot.part == 2 and has_law
        ]
        own = [(self.held | self.start)[slot.name] for slot in parts.slots if slot.part == 0]
        params = FrozenDict(zip(parts.names, [*own, shift, *shape], strict=True))
        state = State(model.variance, FrozenDict(dict.fromkeys(parts.states, model.variance)))
        return Dynamics(parts, params, state, residuals=model.residuals if has_law else None)

    def shadow(self) -> Shadow | None:
        from scipy.optimize import leastsq

        first, days = (
            self._first(),
            np.unique(np.linspace(0, len(self.returns), 1 + _SPANS).round())[1:].astype(int),
        )
        draws, target = Draws(_PATHS, given=self.normals.ravel(), threads=1), self.log_prices[days - 1]
        unit = math.sqrt(self.typical * days[0]) / 3

        def trial(x: Floats) -> Dynamics:
            params = FrozenDict(dict(first.params) | dict(zip(self.start, x[1:].tolist(), strict=True)))
            return _started(replace(first, params=params), math.exp(min(x[0], 5)))

        def gaps(log_prices: Floats) -> Floats:
            # A wild path must not decide the fit.
            return np.asarray(np.arcsinh(np.diff(log_prices - target, axis=0, prepend=0.0) / unit).ravel())

        def misses(x: Floats) -> Floats:
            with suppress(NumericalError):
                paths = simulation(trial(x), "Q", int(days[-1]), 0.0, replace(draws, absorbing=False))
                return gaps(paths.record([0], days.tolist()))
            return np.full(target.size, 10.0)

        start = np.array([0.0, *self.start.values()])
        x, _, found, *_ = leastsq(
            misses, start, maxfev=_MOST_TRIALS, ftol=0.05, epsfcn=1e-8, full_output=True
        )
        constant = gaps(math.sqrt(self.typical) * np.cumsum(self.normals[:, 0], axis=0)[days - 1])
        if not np.mean(found["fvec"] ** 2) < _WORTHWHILE * np.mean(constant**2):
            return None
        return Shadow(trial(x), self.shocks, self.model.variance)


@lru_cache(maxsize=32)
def _parts(*declared: Any) -> Parts:
    return identified(Parts(*declared))
