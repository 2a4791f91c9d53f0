"""A joint estimate's market data, to and from its record."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pymodels import schemas
from pymodels.estimation.joint import Joint
from pymodels.estimation.market_data import Observations, Quotes, Vix
from pymodels.pricing.market import Dividend
from pymodels.quotes.chain import OptionChain, Underlying
from pymodels.runtime.filter import Problem


def joint_record(joint: Joint) -> schemas.JointRecord:
    found: dict[str, Any] = {
        name: getattr(joint, name) for name in ("premium", "estimates_premium", "target")
    }
    for one in joint.data:
        if isinstance(one, Vix):
            found["vix"] = {
                "rows": one.rows.tolist(),
                "values": one.values.tolist(),
                "is_autoregressive": one.is_autoregressive,
            }
        elif isinstance(one, Quotes):
            found["dropped"] = dict(one.dropped)
            found["quotes"] = schemas.PanelRecord.of(
                pd.concat(chain.rows for chain in one.chains), one.chains[0].underlying
            )
    return schemas.JointRecord(**found)


def restored_joint(record: schemas.JointRecord, problem: Problem) -> Joint:
    data: list[Observations] = []
    if vix := record.vix:
        data.append(Vix(np.array(vix.rows), np.array(vix.values), is_autoregressive=vix.is_autoregressive))
    if panel := record.quotes:
        dividends = tuple(Dividend(**dict(one)) for one in panel.dividends)
        underlying = Underlying(panel.calendar, dividends, tuple(one for one in problem.events if one.date))
        chains = [OptionChain.of(rows, underlying) for _, rows in panel.frame().groupby("date")]
        data.append(Quotes.of(chains, problem.sample, record.dropped))
    return Joint(problem, data, record.premium, record.estimates_premium, record.target)
