"""Black-Scholes-Merton prices and implied volatilities."""

from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, numbers, shaped
from pymodels.errors import InputError
from pymodels.pricing.american import Americans
from pymodels.pricing.batch import Batch, resolve
from pymodels.pricing.contracts import Option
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


def _broadcast(name: str, values: Any, batch: Batch) -> tuple[Batch, Floats, tuple[int, ...]]:
    """Missing values stay NaN."""
    try:
        missing = np.isnan(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        missing = np.zeros((), bool)
    # A feed marks a missing price with a negative one, which no volatility gives.
    known = numbers(
        name,
        np.where(missing, 0, values) if missing.any() else values,
        least=-np.inf if name == "price" else 0,
    )
    try:
        positions, array = np.broadcast_arrays(
            np.arange(len(batch)).reshape(batch.shape), np.where(missing, np.nan, known)
        )
    except ValueError:
        raise InputError(
            f"{name} has shape {np.shape(values)}, which does not match the option's {batch.shape}"
        ) from None
    return batch[positions.ravel()], array.flatten(), array.shape


def black_scholes(volatility: Any, option: Option, market: Market) -> Any:
    """The Black-Scholes-Merton value of European calls and puts.

    Discrete dividends enter through the forward. For an American option, use `pm.price` with
    `pm.constant_volatility`.

    Args:
        volatility: Annual, as a decimal: a number, or an array that broadcasts with the options. A NaN
            gives NaN for that option alone.
        option: European calls and puts. Their own `rate=` and `forward=` replace the market's.
        market: The spot, the rate, the dividends and the clock.

    Returns:
        The value in the units of the spot: a float for one option, else an array.

    Examples:
        >>> import pymodels as pm
        >>> calls = pm.Option("call", [95, 100, 105], years=0.5)
        >>> pm.black_scholes(0.2, calls, pm.Market(100, rate=0.05)).round(4)
        array([9.8727, 6.8887, 4.5817])
    """
    batch = resolve(option, market)
    if not batch.terms.is_vanilla or batch.exercise != "european":
        raise InputError(
            "the Black-Scholes formula is for European calls and puts; use pm.price for other contracts"
        )
    batch, vols, shape = _broadcast("volatility", volatility, batch)
    return shaped(black_value(batch, vols * np.sqrt(batch.years)), shape)


def implied_vol(price: Any, option: Option, market: Market) -> Any:
    """The constant volatility at which each option is worth its price.

    A European price is inverted by Black's formula on the forward, net of any dividends. An American or
    Bermudan price is inverted to 1e-4 on a tree, where a cash dividend drops the price itself. The
    volatility is that of the whole life, so it includes the market's events.

    Args:
        price: In the units of the spot: a number, or an array that broadcasts with the options.
        option: Calls and puts of any exercise style. Their own `rate=` and `forward=` replace the market's.
        market: The spot, the rate, the dividends and the clock.

    Returns:
        The annual volatility as a decimal: a float for one option, else an array. It is NaN for a
        missing price, an expired option, and a price that no volatility gives, such as one at or under
        the value of exercising.

    Examples:
        >>> import pymodels as pm
        >>> market = pm.Market(100, rate=0.05, dividends=[pm.Dividend(cash=1.0, days=40)])
        >>> puts = pm.Option("put", [95, 105, 130], days=126, exercise="american")
        >>> pm.implied_vol([3.50, 8.20, 30.00], puts, market).round(3)
        array([0.222, 0.207,   nan])
    """
    batch = resolve(option, market)
    if not batch.terms.is_vanilla:
        raise InputError(f"implied volatilities are for calls and puts, not {type(option).__name__}")
    batch, values, shape = _broadcast("price", price, batch)
    if option.exercise == "european":
        return shaped(implied(batch, values), shape)
    return shaped(Americans.of(batch).implied_vol(values), shape)
