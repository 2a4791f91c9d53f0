"""Checks on data in memory. They catch wrong units and wrong kinds of series, and pass wild markets."""

import math
from collections.abc import Container
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymodels.arguments import number
from pymodels.errors import InputError, keyword, warn

Floats = NDArray[np.float64]

# A typical day of 12% is about 280% a year; the calmest currencies in percent lie above it.
_LARGEST_TYPICAL_RETURN = 0.12
_SMALLEST_SPLIT = math.log(1.4)
_SPLIT_IN_TYPICAL_MOVES = 25
# Smaller splits are no larger than a crash, and show only by their exact ratio on a quiet day.
_SPLITS = {(5, 4), (4, 3), (3, 2), (5, 3), (2, 1), (5, 2)}
_SMALLEST_EXACT_SPLIT = 0.17
_FEWEST_DAYS_AROUND, _DAYS_AROUND, _NEIGHBOURS = 20, 60, 3
# Beyond this, a move is suspect even on the day of a scheduled event.
_LARGEST_NEWS = math.log(1.8)
# Realized variance over the variance of returns: usually 1/3 to 1, as nights are left out.
_USUAL_RATIO, _LOWEST_RATIO, _HIGHEST_RATIO = 0.65, 1 / 50, 10.0
_FEWEST_DAYS_TO_JUDGE = 10
_MEDIAN_SQUARED_NORMAL = 0.455
# What a series is, how to mend it, and the (divisor, power) that does so.
_OTHER_UNITS = (
    ("in percent squared", "Divide it by 10,000.", 1e4, 1),
    ("annualised", "Divide it by 252.", 252.0, 1),
    ("a volatility, not a variance", "Square it.", 1.0, 2),
    ("a volatility in percent", "Divide it by 100 and square it.", 100.0, 2),
    ("an annualised volatility", "Square it and divide by 252.", math.sqrt(252), 2),
    ("an annualised volatility in percent", "Divide by 100, square, divide by 252.", 100 * math.sqrt(252), 2),
)


class PercentError(InputError):
    """Returns are in percent, where decimals are needed."""


def check_closes(values: ArrayLike, labels: Any = None, news: Container[int] = ()) -> Floats:
    """Closing prices as floats. `labels[i]`, such as a date, names value i in messages."""
    closes = _series(values, "Closes")
    _require_finite(closes, labels, "close", "Drop the days without a close.")
    if closes.size and closes.min() <= 0:
        first = int(np.argmax(closes <= 0))
        found = f"{closes[first]:g} at {_place(labels, first)}"
        if closes.size > 4 and closes.any() and 0.15 < np.mean(closes[closes != 0] < 0) < 0.85:
            raise InputError(
                f"These closes look like returns, not prices: many are negative, such as {found}. "
                f"Pass prices. If they are returns, give them in decimal logs with {keyword('returns')}."
            )
        raise InputError(f"A price must be positive, but the close is {found}. Correct or remove it.")
    _warn_of_splits(closes, labels, news)
    return closes


def check_returns(values: ArrayLike, labels: Any = None) -> Floats:
    """Daily decimal log returns as floats."""
    returns = _series(values, "Returns")
    _require_finite(returns, labels, "return", "Drop it; differencing prices leaves one at the start.")
    typical = _typical_size(returns)
    if typical > _LARGEST_TYPICAL_RETURN and returns.size > 4 and returns.min() > 0:
        raise InputError(
            f"These returns look like prices: all are positive, typically {typical:.4g}. "
            "Pass them as closes, or pass the differences of their logarithms."
        )
    often_huge = np.count_nonzero(np.abs(returns) > 1) > max(3, 0.01 * returns.size)
    if often_huge or (typical > _LARGEST_TYPICAL_RETURN and np.count_nonzero(returns) > 4):
        raise PercentError(
            f"These returns look like percent: a typical one is {typical:.3g}, which as a decimal is a "
            f"daily move of {typical:.0%}. Divide them by 100."
        )
    if returns.size < 5 and np.abs(returns).max(initial=0) > 0.5:
        warn(f"A log return of {max(returns, key=abs):g} looks like percent. If it is, divide it by 100.")
    return returns


def check_realized(rv: ArrayLike, returns: ArrayLike, labels: Any = None) -> Floats:
    """Daily realized variances as floats, judged against the same days' returns. NaN is a day without."""
    variances, moves = _series(rv, "Realized variances"), _series(returns, "Returns")
    wrong = (variances <= 0) | np.isinf(variances)
    if wrong.any():
        first = int(np.argmax(wrong))
        value = variances[first]
        kind = "zero" if value == 0 else "negative" if value < 0 else "infinite"
        logs = " If these are logarithms, pass their exponentials." if np.mean(variances < 0) > 0.3 else ""
        raise InputError(
            f"Realized variance must be positive and finite, but is {kind} ({value:g}) at "
            f"{_place(labels, first)}. Leave a day without a measure empty (NaN).{logs}"
        )
    known = variances[~np.isnan(variances)]
    moves = moves[np.isfinite(moves)]
    if min(known.size, int(np.count_nonzero(moves))) < _FEWEST_DAYS_TO_JUDGE:
        return variances
    with np.errstate(all="ignore"):
        ratio = float(known.mean() / np.mean(moves**2))
        if _LOWEST_RATIO <= ratio <= _HIGHEST_RATIO:
            return variances
        # One crash can carry a mean, so the medians must agree.
        robust = np.median(known) * _MEDIAN_SQUARED_NORMAL / np.square(_typical_size(moves))
        if _LOWEST_RATIO <= robust <= _HIGHEST_RATIO:
            return variances
        raise InputError(
            f"Realized variance averages {ratio:.3g} times the variance of the returns. "
            f"{_name_unit(known, moves)} It must be the daily variance of decimal returns."
        )


def check_rate(name: str, value: ArrayLike) -> None:
    """Refuse an annual rate or yield, scalar or array, that is not finite or is plainly in percent."""
    rates = _floats(value, name).ravel()
    if not np.isfinite(rates).all():
        raise InputError(f"{name} must be a finite annual decimal, such as 0.05 for 5%.")
    largest = float(rates[np.argmax(np.abs(rates))]) if rates.size else 0.0
    if abs(largest) < 0.3:
        return
    message = (
        f"{name}={largest:g} means {100 * largest:g}% a year. Rates and yields are decimals, "
        f"not percent: for {largest:g}% write {largest / 100:g}."
    )
    if abs(largest) >= 1:
        raise InputError(message)
    warn(message)


def annual_rate(name: str, value: Any) -> float:
    """One checked rate or yield."""
    check_rate(name, number(name, value))
    return float(value)


def _floats(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiuO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be real numbers, not text, dates or other objects.")


def _series(values: ArrayLike, name: str) -> Floats:
    array = _floats(values, name)
    if array.ndim != 1:
        raise InputError(f"{name} must be one series, not an array of shape {array.shape}. Pick a column.")
    return array


def _place(labels: Any, position: int) -> str:
    if labels is None:
        return f"position {position}"
    return str(getattr(labels, "iloc", labels)[position]).removesuffix(" 00:00:00")


def _require_finite(values: Floats, labels: Any, noun: str, remedy: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        first = int(np.argmin(finite))
        kind = "missing (NaN)" if np.isnan(values[first]) else "infinite"
        raise InputError(f"The {noun} at {_place(labels, first)} is {kind}. {remedy}")


def _typical_size(moves: Floats) -> float:
    """The median size of the moves that are not zero, so that a thin market is judged by its trades."""
    sizes = np.abs(moves[moves != 0])
    return float(np.partition(sizes, (sizes.size - 1) // 2)[(sizes.size - 1) // 2]) if sizes.size else 0.0


def _warn_of_splits(closes: Floats, labels: Any, news: Container[int]) -> None:
    """`news` holds the positions of the returns that scheduled events explain."""
    moves = np.diff(np.log(closes))
    if not moves.size or np.abs(moves).max() < _SMALLEST_EXACT_SPLIT:
        return
    threshold = np.clip(_SPLIT_IN_TYPICAL_MOVES * _typical_size(moves), _SMALLEST_SPLIT, math.log(2.7))
    large = np.flatnonzero(np.abs(moves) >= _SMALLEST_EXACT_SPLIT).tolist()
    large = [day for day in large if day not in news or abs(moves[day]) > _LARGEST_NEWS]
    jumps = [day for day in large if abs(moves[day]) >= threshold or _is_exact_split(moves, day)]
    if jumps:
        day = jumps[0] + 1
        others = f" ({len(jumps)} such jumps in all)" if len(jumps) > 1 else ""
        warn(
            f"The close jumps from {closes[day - 1]:g} to {closes[day]:g} at {_place(labels, day)}{others}, "
            "which looks like a split or a wrong value. If it is one, use adjusted closes."
        )


def _is_exact_split(moves: Floats, day: int) -> bool:
    """Whether a usual ratio leaves an ordinary move among ordinary days. Real news stirs its neighbours."""
    if len(moves) < _FEWEST_DAYS_AROUND or day + 2 >= len(moves):
        return False
    deviation = _typical_size(moves[max(day - _DAYS_AROUND, 0) : day + _DAYS_AROUND])
    deviation /= math.sqrt(_MEDIAN_SQUARED_NORMAL)
    neighbours = np.append(moves[max(day - _NEIGHBOURS, 0) : day], moves[day + 1 : day + 1 + _NEIGHBOURS])
    stir, size = math.sqrt(np.mean(neighbours**2)), abs(moves[day])
    remainder = min(abs(size - math.log(new / old)) for new, old in _SPLITS)
    return bool(size > 8 * deviation and size > 7 * stir and remainder < max(3 * deviation, 0.005))


def _name_unit(known: Floats, moves: Floats) -> str:
    """The unit that brings the series nearest to the variance of the returns."""
    target = _USUAL_RATIO * np.mean(moves**2)
    misfits = [
        (abs(float(np.log(np.mean((known / divisor) ** power) / target))), what, remedy)
        for what, remedy, divisor, power in _OTHER_UNITS
    ]
    near = sorted(misfit for misfit in misfits if misfit[0] < math.log(4))
    if not near:
        return "It seems to be in other units, or of another asset."
    # A daily volatility and an annualised variance can be of one size; then both are named.
    rival = f" Or else it is {near[1][1]}. {near[1][2]}" if len(near) > 1 else ""
    return f"It looks as if it is {near[0][1]}. {near[0][2]}{rival}"
