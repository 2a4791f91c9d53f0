"""The exercise boundary as a table."""

from typing import Any

import numpy as np
import pandas as pd

from pymodels.errors import InputError, LimitError
from pymodels.pricing.batch import Batch, unexpired
from pymodels.pricing.methods.base import (
    Pricer,
)
from pymodels.runtime.dynamics import Dynamics

_MOST_ROWS = 5_000_000


def boundary_table(pricer: Pricer[Any], dynamics: Dynamics, batch: Batch) -> pd.DataFrame:
    """Indexed by the position of the contract, as in `Price.to_frame`."""
    live, remaining = unexpired(dynamics, batch)
    if not len(live):
        raise InputError("the option has expired, so it has no exercise boundary; see exercise_now")
    tables, count = [], 0
    for k, (allowed, days, variances, regions) in pricer.frontiers(dynamics, remaining):
        is_call, strike = remaining.sign[k] > 0, remaining.strike[k]
        steps, levels = np.nonzero((allowed[:, None] > 0) & ~np.isnan(variances))
        days = days.astype(int) if (days == np.arange(len(days))).all() else days
        low, high = regions[steps, levels].T
        count += len(steps)
        if count > _MOST_ROWS:
            raise LimitError(
                f"the boundaries have more than {_MOST_ROWS:,} rows; price fewer options at once"
            )
        columns = {
            "type": "call" if is_call else "put",
            "strike": strike,
            "days": days[-1],
            "day": days[steps],
            "variance": variances[steps, levels],
            "boundary": low if is_call else high,
            "far_boundary": high if is_call else low,
        }
        tables.append(pd.DataFrame(columns, index=pd.Index(np.full(len(steps), live[k]), name="option")))
    return pd.concat(tables).sort_index(kind="stable")
