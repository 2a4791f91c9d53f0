"""Non-normal shocks in simulation, by Duan's (1999) generalised LRNVR.

A shock is `G(z* - risk_price)`, with z* normal and `G = F^-1(Phi(.))` a table. A second table
holds the log moment of that very shock, which makes the discounted price a martingale.
"""

from functools import partial
from typing import Any

import numpy as np

from pymodels.compiler.mixture import Choice
from pymodels.compiler.step import MixedDay, Move, Rule, ask, neutral_move
from pymodels.declare.base import VolatilityModel
from pymodels.declare.functions import maximum, minimum
from pymodels.declare.mixture import MixtureModel
from pymodels.declare.traced import Traced, leaf_kinds, lift

#: Shocks are capped at the quantiles of this normal score: 2.9e-7 in each tail.
TAIL_SCORE = 5.0
CELLS = 4096

#: The moment table is even in `vol / (vol + PIVOT)`, which covers every volatility.
PIVOT = 0.1
VOL_CELLS = 256
#: A risk price that varies along the path is held within this, and tabulated too.
RISK_PRICE_LIMIT = 3.0
RISK_CELLS = 192


def _lookup(table: int, position: Any) -> Any:
    return Traced("lookup", (lift(position),), number=table)


def shock(normal: Any) -> Any:
    """The traced G."""
    cells_per_unit = CELLS / (2 * TAIL_SCORE)
    return _lookup(0, cells_per_unit * normal + CELLS / 2)


def risk_price_varies(risk_price: Any) -> bool:
    return bool(leaf_kinds(risk_price) - {"parameter"})


def _log_moment(vol: Any) -> Any:
    """ln E[exp(vol G(z*))], from a second table that holds one row."""
    return vol * _lookup(1, VOL_CELLS * vol / (vol + PIVOT))


def _shifted_log_moment(shift: Any, vol: Any) -> Any:
    """The same, from a table with a row for each risk price."""
    row, column = (
        (shift + RISK_PRICE_LIMIT) * (RISK_CELLS / (2 * RISK_PRICE_LIMIT)),
        VOL_CELLS * vol / (vol + PIVOT),
    )
    below = np.floor(row)
    low = _lookup(1, below * (VOL_CELLS + 1) + column)
    high = _lookup(1, below * (VOL_CELLS + 1) + column + (VOL_CELLS + 1))
    return vol * (low + (row - below) * (high - low))


def risk_neutral(
    normal: Any, carry: Any, previous: Any, scale: Any = None, choice: Choice | None = None
) -> Rule:
    scale = 1.0 if scale is None else scale

    def rule(model: VolatilityModel, h: Any) -> Move:
        if isinstance(model, MixtureModel):
            return MixedDay(model, h, carry, previous).risk_neutral(shock(normal), choice, scale, _log_moment)
        risk_price = ask(model.mean, "risk_price", h, carry, previous)
        shift, log_moment = risk_price / scale, partial(_log_moment)
        if risk_price_varies(risk_price):
            shift = maximum(minimum(shift, RISK_PRICE_LIMIT), -RISK_PRICE_LIMIT)
            log_moment = partial(_shifted_log_moment, shift)
        return neutral_move(carry, h, shock(normal - shift), risk_price, scale, log_moment)

    return rule
