"""What the prices show about a chain: strikes in thousandths, premiums in coins, and calls from puts."""

import re

import numpy as np
import pandas as pd

from pymodels.data.files.symbols import US_SYMBOL
from pymodels.data.files.table import Table
from pymodels.data.files.vocabulary import PRICE_ROLES, normal_name, role_of
from pymodels.errors import InputError, keyword

_PRICES = ("bid", "ask", "open", "high", "low", *PRICE_ROLES)
_COINS = r"(?i)(BTC|XBT|ETH)"
_IN_STABLECOINS = r"(?i).*[-_]USD[CT]\b.*"
# That of an option at the money for a year, as a fraction of the spot, at a volatility of 400%.
_LARGEST_TIME_VALUE = 1.6
# No price moves by more than its strike does, or by a thousandth of that if strikes are in thousandths.
_STEEPEST, _STEEPEST_WITH_NOISE = 0.0015, 0.005


def in_common_units(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """Quotes whose strikes and prices are in the currency of the underlying's price."""
    if _in_coins(table, frame):
        prices = [name for name in frame.select_dtypes(float).columns if (role_of(name) or "") in _PRICES]
        return frame.assign(**{name: (frame[name] * frame["underlying"]).round(8) for name in prices})
    if _in_thousandths(table, frame):
        return frame.assign(strike=frame["strike"] / 1000)
    return frame


def _prices(frame: pd.DataFrame) -> pd.Series:
    return frame["ask" if "ask" in frame and "bid" in frame else "price"]


def is_on_a_coin(frame: pd.DataFrame) -> bool:
    """Whether these are options on a coin, and not on a US fund that has the coin's name for its ticker."""
    return _all_match(frame, "symbol", _IN_STABLECOINS) or (
        _all_match(frame, "root", _COINS) and not _all_match(frame, "symbol", US_SYMBOL)
    )


def _all_match(frame: pd.DataFrame, name: str, pattern: str) -> bool:
    return name in frame and all(re.fullmatch(pattern, str(cell)) for cell in frame[name].unique())


def _in_coins(table: Table, frame: pd.DataFrame) -> bool:
    """Options on coins are often quoted in the coin itself, as a fraction of the underlying's price."""
    prices, strikes = _prices(frame), frame["strike"]
    is_coin = is_on_a_coin(frame) and not _all_match(frame, "symbol", _IN_STABLECOINS)
    if "underlying" not in frame or frame["underlying"].isna().all():
        if is_coin and strikes.min() > 100 and prices.median() < 1:
            raise table.error(
                0, f"the prices are in coins. Give {keyword('spot')}, the coin's price, to convert them."
            )
        return False
    spots = frame["underlying"]
    moneyness = np.where(frame["type"] == "call", 1, -1) * (1 - strikes / spots)
    years = ((frame["expiry"] - frame["date"]).dt.days.clip(lower=0) + 1) / 365
    ceilings = moneyness.clip(lower=0) + (_LARGEST_TIME_VALUE * np.sqrt(years)).clip(upper=1.1)
    # Most prices must be possible as fractions. A few asks may be placeholders, far above any value.
    if not spots.min() > 50 or (prices > ceilings).sum() > (prices > 0).sum() / 4:
        return False
    # In money, no option is worth as little as the fraction by which it is in the money.
    ratios = (prices / moneyness)[(moneyness > 0.02) & (prices > 0)]
    if is_coin:
        return not (ratios / spots).median() > 0.5
    if len(ratios) < 2 or not 0.9 < ratios.median() < 10:
        return False
    table.warn(0, "the prices are fractions of the underlying's price, and were multiplied by it.")
    return True


def _in_thousandths(table: Table, frame: pd.DataFrame) -> bool:
    """Research databases and some symbols give strikes times 1,000; the user may have undone it."""
    strikes = frame["strike"]
    if strikes.min() < 100 or (strikes % 5 != 0).any():
        return False
    headers = set(map(normal_name, table.headers))
    is_from_symbol = "strike" in table.chosen.values() and "strike" not in table.options.columns
    is_research = {"strike_price", "cp_flag"} <= headers
    is_usual = is_from_symbol or not headers.isdisjoint({"cp_flag", "secid", "exdate", "best_offer"})
    slopes = _slopes(frame).abs()
    steepest = slopes.quantile(0.9)
    for name in ("underlying", "forward"):
        if name in frame and frame[name].notna().any():
            return bool((strikes / frame[name]).median() > 100 and (is_usual or steepest < _STEEPEST))
    if steepest > _STEEPEST_WITH_NOISE:
        return False
    is_round = slopes.notna().any() and (strikes % 250 == 0).mean() > 0.9
    # By put-call parity the slopes of a call and its put add up to 1.
    pairs = slopes.groupby([frame[name] for name in ("date", "expiry", "strike")]).sum(min_count=2)
    is_proven = 0.8e-3 < pairs.dropna().quantile(0.5) < 1.2e-3 or (is_usual and 1e-4 < steepest < _STEEPEST)
    if is_round and (is_research or is_proven):
        return True
    doubt = f"the strike {strikes.iloc[0]:.0f} may be in thousandths. Give {keyword('spot')} to settle it."
    if is_research:
        raise table.error(0, doubt)
    if is_round and 1e-5 < steepest < _STEEPEST and len(slopes.dropna()) > 2:
        table.warn(0, doubt)
    return False


def _slopes(frame: pd.DataFrame) -> pd.Series:
    """How each price differs from that of the next lower strike, over the difference in strikes."""
    groups = frame.assign(quote=_prices(frame)).sort_values("strike").groupby(["date", "expiry", "type"])
    steps = groups["strike"].diff()
    return (groups["quote"].diff() / steps.where(steps > 0)).reindex(frame.index)


def only_side(table: Table, frame: pd.DataFrame) -> str:
    """The type of quotes that do not say: calls if all prices fall with the strike, puts if all rise."""
    signs = np.sign(_slopes(frame.assign(type="")).dropna())
    is_once = not frame.duplicated(["date", "expiry", "strike"]).any()
    if is_once and abs(signs.sum()) == signs.abs().sum() > 1:
        return "call" if signs.sum() < 0 else "put"
    raise InputError(
        f"{table.name} does not say which options are calls. Name the column that does, as in "
        f"{keyword('columns', {'type': 'HEADER'})}, or the prices of each side that it has, as "
        "call_price or put_price."
    )


def warn_of_swapped_sides(table: Table, frame: pd.DataFrame) -> None:
    """A call is worth less the higher its strike, and a put more."""
    frame = frame[frame["date"] == frame["date"].iloc[0]]
    slopes = _slopes(frame) * np.where(frame["type"] == "call", 1, -1)
    if (slopes > 0).sum() > max(3, 5 * (slopes < 0).sum()):
        table.warn(
            0,
            "calls rise with the strike or puts fall with it, so the sides seem to be swapped, or the "
            "prices to be something else. Check the headers, or name the right ones with "
            f"{keyword('columns')}.",
        )
