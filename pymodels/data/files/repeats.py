"""Rows that repeat a date or a contract."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymodels.data.files.assets import refuse_several
from pymodels.data.files.table import Table, shown
from pymodels.errors import keyword

# Corrections of a price are few or small. Many that are large are the prices of something else.
_FEWEST_TO_JUDGE, _LARGEST_TYPICAL_CORRECTION = 3, 0.1


def keep_one() -> str:
    return f"Remove one, or give {keyword('duplicates', 'first')} or {keyword('duplicates', 'last')}."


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
    if not repeats.any():
        return ~repeats
    conflicts = frame.duplicated(list(keys)).to_numpy() & ~frame.duplicated([*keys, *values]).to_numpy()
    if not conflicts.any():
        return ~repeats
    groups = frame.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    firsts = np.unique(groups, return_index=True)[1][groups]
    second = int(np.argmax(conflicts))
    labels = _label_column(table, groups) if 4 * conflicts.sum() > len(frame) else None
    is_other = values[0] == "close" and _differ_widely(frame["close"].to_numpy(), firsts, conflicts)
    if rule is not None:
        if is_other or (labels is not None and len(set(table.cells[~repeats, labels])) > 1):
            table.warn(
                second,
                f"the repeated rows look like another series, which {keyword('duplicates')} may splice in.",
            )
        return ~repeats
    if labels is not None:
        if table.options.symbol is None:
            refuse_several(table, labels)
        remedy = f"They differ in column {table.listing([labels])}. Keep the rows of one kind."
    elif is_other and remedy in ("", keep_one()):
        remedy = (
            "So many prices differ widely that the file seems to hold several assets. Keep the rows of one."
        )
    what = " ".join(str(frame[name].iloc[second]).removesuffix(" 00:00:00") for name in keys)
    raise table.error(
        second,
        f"duplicate of {shown(what)} on {table.place(firsts[second])}, with other values. "
        f"{remedy or keep_one()}",
    )


def _differ_widely(
    closes: NDArray[np.float64], firsts: NDArray[np.integer], conflicts: NDArray[np.bool_]
) -> bool:
    gaps = np.abs(closes - closes[firsts])[conflicts]
    wide = np.count_nonzero(gaps > _LARGEST_TYPICAL_CORRECTION * np.abs(closes[conflicts]))
    return bool(gaps.size >= _FEWEST_TO_JUDGE and 2 * wide > gaps.size)


def _label_column(table: Table, groups: NDArray[np.integer]) -> int | None:
    """A column of a few names, under any header, that tells all the repeated rows apart."""
    for column, role in enumerate(table.roles):
        if role is None and all(
            any(map(str.isalpha, cell.removesuffix("e0"))) for cell in table.sample(column)
        ):
            cells = table.text(column)
            if 2 * len(set(cells)) <= len(cells) == len(set(zip(groups.tolist(), cells, strict=True))):
                return column
    return None
