"""One-day hedges of a study's quotes, scored as Hull and White (2017) do."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pymodels.arguments import Floats
from pymodels.data.calendars import sessions
from pymodels.pricing.black import black_value, black_vega
from pymodels.quotes.chain import OptionChain
from pymodels.study.dates import Outcome
from pymodels.study.measures import buckets
from pymodels.study.plan import Plan

BLACK_SCHOLES, HULL_WHITE = "black-scholes-delta", "hull-white"
#: Beside those of the quotes.
COLUMNS = (BLACK_SCHOLES, HULL_WHITE, "change", "spot_change", "vega", "decay", "next_date")
_CONTRACT = ["expiry", "type", "strike"]
#: Hull and White's coefficients are halved after this many dates, and those of delta are held back further.
_PRIOR_DATES, _RIDGE = 20, np.array([1e-9, 0.01, 0.01])
#: A learned hedge adds these to the Black-Scholes delta: the entry's own correction, Hull and White's three
#: terms, and a term of opposite sign for calls and puts. Each weight has this prior standard deviation.
_PRIOR_SPREADS = np.array([0.5, 0.07, 0.3, 0.5, 0.15])
#: The prior mean of the first weight rises from 0 to this, and is halfway after so many dates.
_OWN_WEIGHT, _OWN_DATES = 0.7, 5
#: What is left of a date's weight one date later, and how far a wild date's own error discounts it.
_MEMORY, _DISCOUNT = 0.98, 0.3
#: The edges of the buckets in strike over spot.
_MONEYNESS = (0.925, 0.975, 1.025, 1.075)


class _Market(NamedTuple):
    """Of each quote of a date, at its own implied volatility."""

    delta: Floats
    #: That of the European equivalent.
    european_delta: Floats
    #: The change in value for a unit change in the log of the volatility, and in the volatility itself.
    log_vega: Floats
    vega: Floats
    #: The change in value after a day, if nothing else moved.
    decay: Floats


def _european_delta(options: OptionChain, vols: Floats) -> Floats:
    batch = options.european
    total = np.maximum(vols * np.sqrt(batch.years), 1e-12)
    d1 = np.log(batch.forward / batch.strike) / total + total / 2
    unit = batch.discount * batch.forward * options.scale / batch.market.spot
    return np.asarray(batch.sign * unit * ndtr(batch.sign * d1))


def _market(options: OptionChain, vols: Floats) -> _Market:
    batch, european_delta = options.european, _european_delta(options, vols)
    delta, vega = european_delta, black_vega(batch, vols)
    if (trees := options.trees) is not None:
        step = trees.spot * 0.1 * float(np.sqrt(batch.years.min()) * np.median(vols))
        up, down = (replace(trees, spot=trees.spot + side * step).value(vols) for side in (1, -1))
        delta = (up - down) / (2 * step)
    total = vols * np.sqrt(batch.years)
    decay = black_value(batch, total * np.sqrt(1 - 1 / batch.days)) - black_value(batch, total)
    return _Market(delta, european_delta, vega * vols, vega, decay)


def _ratio(outcome: Outcome, options: OptionChain, market: _Market, own_vols: Floats) -> Any:
    """The shares held against each option. Early exercise adds what it does at a flat volatility."""
    if outcome.failure:
        return np.nan
    if outcome.vol_slopes:
        return (
            market.delta + market.log_vega * outcome.vol_slopes * options.scale / options.european.market.spot
        )
    european = (
        np.array(outcome.hedges) if outcome.hedges else _european_delta(options, np.nan_to_num(own_vols))
    )
    return european + market.delta - market.european_delta


def hedges_of(plan: Plan, outcomes: Mapping[str, Mapping[int, Outcome]], vols: pd.DataFrame) -> pd.DataFrame:
    """A row for each contract that is quoted again a day later: the changes, and each rule's ratio."""
    quotes, frames = plan.selection.quotes, []
    for index, (rows, options) in enumerate(zip(plan.positions, plan.options, strict=True)):
        implied = vols["market"].to_numpy()[rows]
        if np.isnan(implied).all():
            continue
        market = _market(options, np.nan_to_num(implied, nan=np.nanmedian(implied)))
        ratios = {
            label: _ratio(own[index], options, market, vols[label].to_numpy()[rows])
            for label, own in outcomes.items()
        }
        known = {"vega": market.vega, "decay": market.decay, BLACK_SCHOLES: market.delta, **ratios}
        columns = ["date", *_CONTRACT, "days", "years", "underlying", "market"]
        frames.append(quotes.iloc[rows][columns].assign(**known)[np.isfinite(implied)])
    pairs = _paired(pd.concat(frames), plan)
    for label, entry in plan.entries.items():
        if entry.learns_hedge:
            pairs[label] = _learned(pairs, pairs[label].to_numpy(float))
    pairs.insert(list(pairs.columns).index(BLACK_SCHOLES) + 1, HULL_WHITE, _hull_white(pairs))
    return pairs.drop(columns=["years", "vega", "decay", "next_date"])


def _paired(today: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    keys, calendar = [*_CONTRACT, "day"], plan.settings.calendar
    quoted = plan.selection.training["date"]
    trading = sessions(calendar, quoted.min(), quoted.max())
    # A contract that is quoted twice on a date, under two roots or at two times, cannot be followed.
    later = plan.selection.training.assign(day=trading.searchsorted(quoted, "right") - 1)
    later = later.drop_duplicates(keys, keep=False).set_index(keys)
    today = today.assign(day=trading.searchsorted(today["date"], "right")).drop_duplicates(keys, keep=False)
    found = later.index.get_indexer(pd.MultiIndex.from_frame(today[keys]))
    today, later = today[found >= 0], later.iloc[found[found >= 0]]
    dates, spots = later["date"].to_numpy(), later["underlying"].to_numpy()
    # Whoever holds the shares overnight gets the dividend.
    for one in plan.settings.dividends:
        is_paid = (today["date"].to_numpy() < np.datetime64(one.date)) & (np.datetime64(one.date) <= dates)
        spots = np.where(is_paid, spots / (1 - (one.fraction or 0)) + (one.cash or 0), spots)
    changes = {
        "change": later["market"].to_numpy() - today["market"],
        "spot_change": spots - today["underlying"],
    }
    return today.assign(next_date=dates, **changes).drop(columns="day")


def _hull_white(pairs: pd.DataFrame) -> Floats:
    """delta + vega / (S sqrt(T)) (a + b delta + c delta^2), regressed on the days up to each date."""
    delta, spot, move = (pairs[name].to_numpy() for name in (BLACK_SCHOLES, "underlying", "spot_change"))
    # Around the money, so that the ridge pulls toward one coefficient for all strikes.
    shape = np.vander(np.abs(delta) - 0.5, 3, increasing=True)
    terms = shape * (pairs["vega"] / spot / np.sqrt(pairs["years"])).to_numpy()[:, None]
    errors, ratios = (pairs["change"] - pairs["decay"]).to_numpy() - delta * move, delta.copy()
    for side in ("call", "put"):
        gram, moments = np.zeros((3, 3)), np.zeros(3)
        own = np.flatnonzero(pairs["type"] == side)
        for count, members in enumerate(pairs.iloc[own].groupby("date").indices.values()):
            rows = own[members]
            if gram[0, 0] > 0:
                fitted = np.linalg.solve(gram + gram[0, 0] * np.diag(_RIDGE), moments)
                ratios[rows] += terms[rows] @ fitted * count / (count + _PRIOR_DATES)
            x = terms[rows] * (move / spot)[rows, None]
            gram, moments = gram + x.T @ x, moments + x.T @ (errors / spot)[rows]
    return np.asarray(ratios)


def _learned(pairs: pd.DataFrame, own: Floats) -> Floats:
    """A Bayesian regression on the earlier days, each of which counts as one observation."""
    delta, spot, move = (pairs[name].to_numpy() for name in (BLACK_SCHOLES, "underlying", "spot_change"))
    is_put = (pairs["type"] == "put").to_numpy()
    # In the call's delta, a call and a put of one strike share their terms.
    shape = np.column_stack([np.vander(delta + is_put - 0.5, 3, increasing=True), 1 - 2.0 * is_put])
    unit = (pairs["vega"] / spot / np.sqrt(pairs["years"])).to_numpy()
    terms = np.column_stack([np.nan_to_num(own - delta), shape * unit[:, None]])
    errors = (pairs["change"] - pairs["decay"]).to_numpy() - delta * move
    rows = np.column_stack([terms * move[:, None], errors]) / spot[:, None]
    products, ratios, usual = np.zeros((rows.shape[1],) * 2), delta.copy(), 0.0
    for count, at in enumerate(pairs.groupby("date").indices.values()):
        means = np.eye(len(_PRIOR_SPREADS))[0] * _OWN_WEIGHT * count / (count + _OWN_DATES)
        weights = np.linalg.solve(
            products[:-1, :-1] + np.diag(_PRIOR_SPREADS**-2), products[:-1, -1] + means / _PRIOR_SPREADS**2
        )
        ratios[at] += terms[at] @ weights
        error = np.mean((rows[at] @ np.append(weights, -1)) ** 2)
        usual += (error - usual) * max(1 / (count + 1), 1 - _MEMORY)
        variance = usual + _DISCOUNT * (error - usual) + 1e-300
        products = _MEMORY * products + rows[at].T @ rows[at] / len(at) / variance
    return np.where(np.isnan(own), np.nan, ratios)


def gains(hedges: pd.DataFrame, labels: Sequence[str], by: str | None) -> pd.DataFrame:
    """By rule and group, on the quotes that every rule hedged."""
    keys = hedges[by] if by in hedges else pd.Series(np.zeros(len(hedges)))
    if by == "moneyness":
        keys = pd.Series(
            buckets(by, (hedges["strike"] / hedges["underlying"]).to_numpy(), _MONEYNESS, whole=False)
        )
    rules = [*(label for label in labels if hedges[label].notna().any()), BLACK_SCHOLES, HULL_WHITE]
    errors = hedges[rules].mul(-hedges["spot_change"], axis=0).add(hedges["change"], axis=0)
    is_common = errors.notna().all(axis=1).to_numpy()
    groups = (errors[is_common] ** 2).groupby(pd.Index(keys[is_common]), observed=True)
    squares, counts = groups.mean(), groups.size()
    parts = [
        pd.DataFrame(
            {
                "gain": 1 - squares[rule] / squares[BLACK_SCHOLES],
                "rmse": squares[rule] ** 0.5,
                "quotes": counts,
            }
        )
        for rule in rules
    ]
    table = pd.concat(parts, keys=rules, names=["model", by])
    return table if by else table.droplevel(1)
