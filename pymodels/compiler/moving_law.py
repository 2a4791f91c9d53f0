"""Simulation with a shock law whose shape moves with its states: `quantiles`, with an axis for each state.

The tables are the quantiles, then for each state the map from its value to its axis, which puts the
nodes where the law changes, and then under Q the log moments.
"""

from typing import Any

from pymodels.compiler import step
from pymodels.compiler.grids import Axis, interpolated
from pymodels.compiler.layouts import Measure
from pymodels.compiler.parts import Parts
from pymodels.compiler.quantiles import PIVOT, TAIL_SCORE
from pymodels.compiler.step import Move, Rule, ask
from pymodels.declare.base import VolatilityModel
from pymodels.declare.fields import StateField

SCORE = Axis(-TAIL_SCORE, TAIL_SCORE, 320)
#: The daily risk price, which is held within these ends, and `vol / (vol + PIVOT)`.
SHIFT, VOL = Axis(-1.0, 1.0, 64), Axis(0.0, 1.0, 32)


def shape_axis(parts: Parts) -> Axis:
    """That of each state, which has fewer nodes if there are two."""
    cells = 192 if len(parts.law_states) == 1 else 24
    return Axis(0, cells, cells)


def range_of(state: StateField) -> Axis:
    return Axis(state.lower, state.upper, 2048)


def moving_rule(
    parts: Parts, measure: Measure, normal: Any, carry: Any, previous: Any, scale: Any
) -> tuple[Rule, int]:
    """The rule, and how many tables it reads."""
    scale, moments = 1.0 if scale is None else scale, 1 + len(parts.law_states)

    def shape(model: VolatilityModel) -> list[tuple[Axis, Any]]:
        return [
            (shape_axis(parts), interpolated(table, (range_of(state), getattr(model.shocks, name))))
            for table, (name, state) in enumerate(parts.law_states.items(), 1)
        ]

    def physical(model: VolatilityModel, h: Any) -> Move:
        return step.physical(interpolated(0, *shape(model), (SCORE, normal)), carry, previous)(model, h)

    def risk_neutral(model: VolatilityModel, h: Any) -> Move:
        risk_price = ask(model.mean, "risk_price", h, carry, previous)
        shift, today = SHIFT.within(risk_price / scale), shape(model)
        z = interpolated(0, *today, (SCORE, normal - shift))

        def log_moment(vol: Any) -> Any:
            return vol * interpolated(moments, (SHIFT, shift), *today, (VOL, vol / (vol + PIVOT)))

        return step.neutral_move(carry, h, z, risk_price, scale, log_moment)

    return (physical, moments) if measure == "P" else (risk_neutral, moments + 1)
