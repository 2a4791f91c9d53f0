"""Black-Scholes-Merton prices and implied volatilities."""

from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, numbers, shaped
from pymodels.errors import InputError
from pymodels.pricing.batch import Batch, resolve
from pymodels.pricing.contracts import Contract, Option
from pymodels.pricing.market import Market


def black_value(batch: Batch, total_vol: Floats) -> Floats:
    unit = _engine.black_price(batch.strike / batch.forward, total_vol, batch.sign)
    return batch.discount * batch.forward * unit


def black_vega(batch: Batch, vol: Floats) -> Floats:
    total = np.maximum(vol * np.sqrt(batch.years), 1e-100)
    d1 = np.log(batch.forward / batch.strike) / total + total / 2
    return np.asarray(
        batch.discount * batch.forward * np.exp(-(d1**2) / 2) * np.sqrt(batch.years / (2 * np.pi))
    )


def implied(batch: Batch, value: Floats) -> Floats:
    """NaN where no positive volatility gives the value."""
    unit, moneyness = value / (batch.discount * batch.forward), batch.strike / batch.forward
    intrinsic = np.maximum(batch.sign * (1 - moneyness), 0)
    total = _engine.black_implied_vol(moneyness, unit, batch.sign)
    # In the money, a time value within rounding says nothing about volatility.
    known = (batch.years > 0) & (unit - intrinsic > 1e-14 * (intrinsic > 0) * np.maximum(moneyness, 1))
    return np.where(known, total, np.nan) / np.sqrt(np.where(known, batch.years, 1.0))


def _broadcast(
    name: str, values: Any, option: Contract, market: Market
) -> tuple[Batch, Floats, tuple[int, ...]]:
    batch = resolve(option, market)
    if not isinstance(option, Option) or option.exercise != "european":
        raise InputError(
            "the Black-Scholes formula is for European calls and puts; use pm.price for other contracts"
        )
    try:
        positions, array = np.broadcast_arrays(
            np.arange(len(batch)).reshape(batch.shape), numbers(name, values, least=0)
        )
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{name} has shape {np.shape(values)}, which does not match the option's {batch.shape}"
        ) from None
    return batch[positions.ravel()], array.flatten(), array.shape


def black_scholes(volatility: Any, option: Option, market: Market) -> Any:
    """The value of European options at annual volatilities, which broadcast with them."""
    batch, vols, shape = _broadcast("volatility", volatility, option, market)
    return shaped(black_value(batch, vols * np.sqrt(batch.years)), shape)


def implied_vol(price: Any, option: Option, market: Market) -> Any:
    """The annual volatility that gives each price; NaN for one outside the no-arbitrage bounds."""
    batch, values, shape = _broadcast("price", price, option, market)
    return shaped(implied(batch, values), shape)
