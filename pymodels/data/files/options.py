"""What a caller can tell a reader about a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pymodels.data.files.dates import ORDERS
from pymodels.errors import InputError, keyword

#: Standard names to the file's headers; None says that the file has no such column.
Columns = Mapping[str, str | None]


@dataclass(frozen=True)
class Options:
    """The options that every reader shares; None leaves each to the evidence in the file."""

    columns: Columns = field(default_factory=dict)
    symbol: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    #: Whether the header is known to be one row without numbers, unlike "Date,7203".
    has_plain_header: bool = False

    def __post_init__(self) -> None:
        require_choice("decimal", self.decimal, (".", ","))
        require_choice("date_order", self.date_order, ORDERS)
        if self.symbol is not None and not (isinstance(self.symbol, str) and self.symbol.strip()):
            raise InputError(
                f'{keyword("symbol")} must be text such as "AAPL" or "7203", not {self.symbol!r}.'
            )


def require_choice(option: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{keyword(option)} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def chosen_columns(columns: Columns | None, names: Sequence[str], shorthands: Columns) -> Columns:
    """A checked `columns=`, joined by the headers that options such as `date_column=` give."""
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError(
            f"{keyword('columns')} maps names to headers, as in "
            f"{keyword('columns', {'date': 'Day'})}, not {columns!r}."
        )
    chosen: dict[str, str | None] = {}
    for name, header in (columns or {}).items():
        role = str(name).lower().replace(" ", "_")
        if role not in names:
            swapped = f" Did you mean {keyword('columns', {header: name})}?" if header in names else ""
            raise InputError(
                f"{keyword('columns')} takes the names {', '.join(names)}, not {name!r}.{swapped}"
            )
        chosen[role] = None if header is None else str(header)
    for role, header in shorthands.items():
        if header is not None and chosen.setdefault(role, str(header)) != str(header):
            raise InputError(f"The {role} is given as both {chosen[role]!r} and {header!r}. Give one.")
    return chosen
