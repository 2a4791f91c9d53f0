"""Forwards from the prices of calls and puts.

Put-call parity does not hold for American options, but a call and a put of one strike still share their
implied volatility, up to the small part of the early-exercise premium that depends on the smile. So the
forward is the one at which their European equivalents satisfy parity.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, Ints
from pymodels.pricing.black import black_value
from pymodels.quotes.chain import OptionChain

#: Strikes nearest the money, whose median forward is taken.
_PARITY_PAIRS = 5
#: A rate is refuted if more than this share of at least so many pairs break parity at it.
_MISSES, _FEWEST_FOR_RATE = 0.05, 12
#: As a share of the forward.
_TOLERANCE = 2e-6
_MOST_ROUNDS = 20
_LEAST_VOL = 1e-3


def parity_forwards(frame: pd.DataFrame, grown: Floats) -> Floats:
    """For each European quote the forward of its date and expiry, given prices grown to the expiry."""
    keys = ["date", "expiry"]
    prices = frame[[*keys, "strike"]].reset_index(drop=True).assign(price=grown)
    calls, puts = (
        prices[(frame["type"] == side).to_numpy()].groupby([*keys, "strike"])["price"].mean()
        for side in ("call", "put")
    )
    gaps = (calls - puts).dropna().sort_values(key=np.abs).groupby(keys).head(_PARITY_PAIRS).reset_index()
    found = (gaps["strike"] + gaps["price"]).groupby([gaps[key] for key in keys]).median()
    return found.reindex(pd.MultiIndex.from_frame(frame[keys])).to_numpy(float)


def parity_rates(frame: pd.DataFrame, years: Floats, rates: Floats) -> Floats:
    """The rates, with that of put-call parity for each expiry whose spreads refute the given one.

    A call less a put falls with the strike by the discount factor.
    """
    keys, found, frame = ["date", "expiry", "strike"], rates.copy(), frame.reset_index(drop=True)
    rows = frame[[*keys, "bid", "ask"]].assign(years=years, rate=rates)[
        (frame["bid"] > 0) & (frame["ask"] > frame["bid"]) & (years > 0)
    ]
    calls, puts = (rows[frame["type"][rows.index] == side].groupby(keys).mean() for side in ("call", "put"))
    pairs = pd.DataFrame(
        {
            "low": calls["bid"] - puts["ask"],
            "high": calls["ask"] - puts["bid"],
            "years": calls["years"],
            "rate": calls["rate"],
        }
    ).dropna()
    places = frame.groupby(keys[:2]).indices
    for key, own in pairs.groupby(keys[:2]):
        strike, (low, high, life, rate) = own.index.get_level_values("strike").to_numpy(), own.to_numpy().T
        if len(own) >= _FEWEST_FOR_RATE:
            discount = -np.polyfit(strike, (low + high) / 2, 1, w=1 / (high - low))[0]
            given, fitted = (
                _misses(low + x * strike, high + x * strike) for x in (np.exp(-rate[0] * life[0]), discount)
            )
            if given > _MISSES > 2 * fitted and np.exp(-0.25 * life[0]) < discount < np.exp(0.05 * life[0]):
                found[places[key]] = -np.log(discount) / life[0]
    return found


def _misses(low: Floats, high: Floats) -> float:
    """The share of these ranges that miss the middle of the narrowest."""
    middle = np.median(((low + high) / 2)[np.argsort(high - low)[:_PARITY_PAIRS]])
    return float(np.mean((low > middle) | (high < middle)))


def implied_carry(options: OptionChain, prices: Floats) -> Floats:
    """For each option the growth between dividends that its expiry's quotes imply, or NaN if they cannot."""
    years, carry = options.european.years, np.full(len(options), np.nan)
    pairs = _pairs(options, prices)
    if not pairs.size:
        return carry
    chosen, paid = options[pairs.ravel()], prices[pairs.ravel()]
    maturities, expiry = np.unique(years[pairs[0]], return_inverse=True)

    # A call and a put that were quoted at different spots are compared at one moneyness.
    strikes = np.tile((chosen.european.strike * chosen.scale).reshape(2, -1).mean(axis=0), 2) / chosen.scale

    def at(forwards: Floats) -> OptionChain:
        return chosen.at_forward(np.tile(forwards[expiry], 2) / chosen.scale)

    def parity(values: Floats) -> Floats:
        """Each expiry's forward at the market's spot, if these were European prices."""
        batch = chosen.european
        call, put = ((batch.strike / 2 + batch.sign * values / batch.discount) * chosen.scale).reshape(2, -1)
        return np.array([np.median((call + put)[expiry == k]) for k in range(len(maturities))])

    def miss(forwards: Floats) -> Floats:
        trial = at(forwards)
        vols = trial.implied_vol(paid)
        # A price under its bound at this forward may be sound at the right one, and points the way there.
        is_under, shortfall = np.isnan(vols), np.zeros(len(vols))
        vols[is_under] = _LEAST_VOL
        if is_under.any():
            shortfall[is_under] = (paid - trial.value(vols))[is_under]
        batch = replace(trial.european, strike=strikes)
        return parity(black_value(batch, vols * np.sqrt(batch.years)) + shortfall) - forwards

    forwards = parity(paid)
    is_sound = forwards > 0
    forwards = np.where(is_sound, forwards, options.european.market.spot)
    gaps, slopes = miss(forwards), np.ones(len(maturities))
    for _ in range(_MOST_ROUNDS):
        steps = np.clip(gaps / slopes, -0.1 * forwards, 0.1 * forwards)
        forwards = forwards + steps
        if (np.abs(steps) < _TOLERANCE * forwards).all():
            break
        gaps, before = miss(forwards), gaps
        # Early exercise only dulls the prices' response to the forward.
        slopes = np.clip((before - gaps) / np.where(steps == 0, 1, steps), 0.25, 1)
    is_sound &= np.abs(steps) < 100 * _TOLERANCE * forwards
    found = at(forwards).carry[np.unique(expiry, return_index=True)[1]]
    for maturity, value in zip(maturities[is_sound], found[is_sound], strict=True):
        carry[years == maturity] = value
    return carry


def _pairs(options: OptionChain, prices: Floats) -> Ints:
    """The positions of the calls nearest the money, and in a second row those of their puts."""
    batch, pairs = options.european, []
    for life in np.unique(batch.years):
        calls, puts = (
            np.flatnonzero((batch.years == life) & (batch.sign == side) & (prices > 0)) for side in (1, -1)
        )
        _, left, right = np.intersect1d(batch.strike[calls], batch.strike[puts], return_indices=True)
        both = np.array([calls[left], puts[right]])
        pairs.append(both[:, np.argsort(np.abs(prices[both[0]] - prices[both[1]]))[:_PARITY_PAIRS]])
    return np.concatenate(pairs, axis=1)


def common_yield(yields: Floats, years: Floats) -> float:
    """One annual yield for several expiries. A forward's error in it falls with the time left."""
    return float(np.average(yields, weights=years**2))
