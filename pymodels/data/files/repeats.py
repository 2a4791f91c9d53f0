"""Rows that repeat a date or a contract."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymodels.data.files.table import Table, shown


def settle_repeats(
    table: Table,
    frame: pd.DataFrame,
    keys: Sequence[str],
    values: Sequence[str],
    rule: str | None,
    remedy: str = "",
) -> NDArray[np.bool_]:
    """Which rows to keep, one for each key. Rows whose `values` differ need the caller's `rule`."""
    repeats = frame.duplicated(list(keys), keep="last" if rule == "last" else "first").to_numpy()
    if rule is None and repeats.any():
        conflicts = repeats & ~frame.duplicated([*keys, *values]).to_numpy()
        if conflicts.any():
            second = int(np.argmax(conflicts))
            groups = frame.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
            first = int(np.argmax(groups == groups[second]))
            what = " ".join(str(frame[name].iloc[second]).removesuffix(" 00:00:00") for name in keys)
            raise table.error(
                second,
                f"duplicate of {shown(what)} on {table.place(first)}, with other values. "
                f'Remove one, or give duplicates="first" or duplicates="last".{remedy}',
            )
    return ~repeats


def require_one_asset(table: Table, stamps: NDArray[np.datetime64]) -> None:
    """Refuse a long table of several tickers, from which no rule for duplicates could pick a series."""
    for column in table.with_role("symbol", "root"):
        symbols = table.text(column)
        other = next((row for row, symbol in enumerate(symbols) if symbol and symbol != symbols[0]), None)
        # One ticker may follow another in time, as after a renaming.
        if other is not None and len(np.unique(stamps)) < len(
            set(zip(stamps.tolist(), symbols, strict=True))
        ):
            raise table.error(
                other,
                f"the file holds several assets, such as {shown(symbols[0])} and {shown(symbols[other])}. "
                "Keep the rows of one.",
            )
