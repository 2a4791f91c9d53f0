"""Black-Scholes-Merton prices and implied volatilities."""

from typing import Any

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats, numbers, shaped
from pymodels.errors import InputError
from pymodels.pricing.contracts import Contract, Option
from pymodels.pricing.market import Market
from pymodels.pricing.terms import Terms, resolve


def black_value(terms: Terms, total_vol: Floats) -> Floats:
    unit = _engine.black_price(terms.strike / terms.forward, total_vol, terms.sign)
    return terms.discount * terms.forward * unit


def black_vega(terms: Terms, vol: Floats) -> Floats:
    total = np.maximum(vol * np.sqrt(terms.years), 1e-100)
    d1 = np.log(terms.forward / terms.strike) / total + total / 2
    return np.asarray(
        terms.discount * terms.forward * np.exp(-(d1**2) / 2) * np.sqrt(terms.years / (2 * np.pi))
    )


def implied(terms: Terms, value: Floats) -> Floats:
    """NaN where no positive volatility gives the value."""
    unit, moneyness = value / (terms.discount * terms.forward), terms.strike / terms.forward
    intrinsic = np.maximum(terms.sign * (1 - moneyness), 0)
    total = _engine.black_implied_vol(moneyness, unit, terms.sign)
    # In the money, a time value within rounding says nothing about volatility.
    known = (terms.years > 0) & (unit - intrinsic > 1e-14 * (intrinsic > 0) * np.maximum(moneyness, 1))
    return np.where(known, total, np.nan) / np.sqrt(np.where(known, terms.years, 1.0))


def _broadcast(
    name: str, values: Any, option: Contract, market: Market
) -> tuple[Terms, Floats, tuple[int, ...]]:
    terms = resolve(option, market)
    if not isinstance(option, Option) or option.exercise != "european":
        raise InputError(
            "the Black-Scholes formula is for European calls and puts; use pm.price for other contracts"
        )
    try:
        positions, array = np.broadcast_arrays(
            np.arange(len(terms)).reshape(option._shape), numbers(name, values, least=0)
        )
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{name} has shape {np.shape(values)}, which does not match the option's {option._shape}"
        ) from None
    return terms[positions.ravel()], array.flatten(), array.shape


def black_scholes(volatility: Any, option: Option, market: Market) -> Any:
    """The value of European options at annual volatilities, which broadcast with them."""
    terms, vols, shape = _broadcast("volatility", volatility, option, market)
    return shaped(black_value(terms, vols * np.sqrt(terms.years)), shape)


def implied_vol(price: Any, option: Option, market: Market) -> Any:
    """The annual volatility that gives each price; NaN for one outside the no-arbitrage bounds."""
    terms, values, shape = _broadcast("price", price, option, market)
    return shaped(implied(terms, values), shape)
