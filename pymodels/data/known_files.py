"""Inputs known in advance, from a file with a column of dates and a column for each."""

from collections.abc import Iterable

import pandas as pd

from pymodels.data.files.date_columns import read_stamps
from pymodels.data.files.loading import load_table
from pymodels.data.files.number_columns import read_numbers
from pymodels.data.files.options import Options
from pymodels.data.files.prices import dated_records
from pymodels.data.files.source import Source
from pymodels.data.files.vocabulary import key
from pymodels.errors import InputError


def read_known(path: Source, names: Iterable[str]) -> pd.DataFrame:
    """The columns of these names, by date."""
    table, dates = dated_records(load_table(path, Options()))
    headers, columns = [key(header) for header in table.headers], {}
    for name in names:
        if key(name) not in headers:
            raise InputError(f"{table.name} has no column {name!r} among {table.listing()}; rename one")
        columns[name] = read_numbers(table, headers.index(key(name)))
    return pd.DataFrame(columns, pd.DatetimeIndex(read_stamps(table, dates).days))
