"""Released numbers that were wrong. The fixtures keep them, and today's must meet the corrected ones.

Add one only for a result that the changelog lists as corrected or changed, and check the new value against
something independent in `test_corrections.py`. It is held to the same rule as the number that it replaces.
"""

import json
from pathlib import Path
from typing import NamedTuple


class Correction(NamedTuple):
    version: str
    case: str
    entry: str
    released: list
    corrected: list
    reason: str


MEDIAN_STEP = "The mean step was taken at the median of the day's drawn variance. It now averages over it."

CORRECTIONS = [
    Correction(
        "0.1",
        "forecast/arfimax",
        "persistence",
        [0.952485603137, 0.952485603137],
        [0.952295113745, 0.952295113745],
        MEDIAN_STEP,
    ),
    Correction("0.1", "forecast/arfimax", "resting", [9.04603143888e-05], [9.06541297207e-05], MEDIAN_STEP),
]

#: The reasons that the longer lists of numbers in corrections.jsonl name.
REASONS = {
    "ANCHORED_HEDGE": "The hedge of `anchored` lost to Hull and White's. It starts from Black and Scholes's.",
    "ANCHORED_PRIOR": "The prior of `anchored` could not be reproduced. A script now estimates it.",
    "EX_DATE": "A dated dividend fell at its date's close. It falls in the night before.",
    "SHIFTED_SHOCK": "Forecasts under Q left out the variance of a shifted shock that is not normal.",
    "WEEKEND_INTEREST": "The lattice spread interest evenly over trading days. Each step earns its own.",
}
for line in Path(__file__).with_suffix(".jsonl").read_text().splitlines():
    row = json.loads(line)
    CORRECTIONS.append(Correction(**row | {"reason": REASONS[row["reason"]]}))


def corrected(version, case, entries):
    return entries | {one.entry: one.corrected for one in CORRECTIONS if one[:2] == (version, case)}
