"""Which rows of a table are positions in one asset, and what its columns say about them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from pymodels.data.files.assets import family
from pymodels.data.files.dates import is_date
from pymodels.data.files.number_columns import is_numeric
from pymodels.data.files.numbers import is_missing, is_number
from pymodels.data.files.symbols import US_SYMBOL, find_symbol_column, read_symbol
from pymodels.data.files.table import Table, refuse, shown
from pymodels.data.files.vocabulary import SIDES, is_aside, key, role_of
from pymodels.errors import InputError, keyword

# For each name, patterns of its headers without spaces and punctuation, the likeliest first.
POSITION_HEADERS = {
    "quantity": "(net|open)?(quantity|qty) (net)?(position|pos|holding)s? shares|units "
    "(numberof|no|num)?(contracts|lots) "
    "stuck(zahl)?|anzahl|bestand|menge|quantite|cantidad|ilosc|数量|持仓 size",
    "side": "longshort|buysell|ls|bs|side|direction|action|position(type|side)?",
    "multiplier": "(contract|price)?(multiplier|mult)|(contract|lot)size|sharespercontract|pointvalue",
    "days": "days|tradingdays",
    "years": "years",
}
_KIND_HEADERS = re.compile("(sec|security|asset|instrument|product|position)(type|class|category)")
_NO_POSITION = re.compile(r"(?i)(.*\s)?(grand |sub)?totals?\b.*|cash\W.*|cash|pending activity")
_BALANCE = re.compile(r"(?i)\bcash\b|money market|pending activity")
SOLD, BOUGHT = "s|sld|short|sold|sell(toopen)?|sto|written", "[bl]|bot|long|bought|buy(toopen)?|bto"
#: As US brokers write an option: the OCC's symbol, a date with the month first, or a strike in dollars.
LISTED_IN_US = re.compile(rf"{US_SYMBOL}|[A-Z]+_[0-9]{{6}}[CP].*|[A-Z.]+[1-9]? .*(\d/\d+/\d|\$\d).*")


def position_rows(table: Table) -> Table:
    return _of_one_asset(_records(_with_roles(table)))


def words_in(table: Table, column: int) -> list[str]:
    return ["" if is_missing(cell) else key(cell) for cell in table.text(column)]


def _with_roles(table: Table) -> Table:
    """With the columns that only books have, and every column that says what a row holds as a "type"."""
    keys = [key(header.partition("(")[0]) for header in table.headers]
    for column, header in enumerate(keys):
        words = [word for word in words_in(table, column) if word and word != header]
        sides = 2 * sum(word in SIDES for word in words) > len(words)
        signs = sum(bool(re.fullmatch(f"{SOLD}|{BOUGHT}", word)) for word in words)
        is_side = bool(re.fullmatch(POSITION_HEADERS["side"], header))
        # A single letter may be a ticker or a code, unless the header says otherwise.
        is_spelled = table.roles[column] in (None, "type") and max(map(len, words), default=0) > 2
        if column in table.chosen:
            continue
        if (
            signs
            and (is_side or (is_spelled and 2 * signs > len(words)))
            and "side" not in table.options.columns
        ):
            table = table.choose({column: "side"})
        elif (
            (sides and (is_side or is_spelled))
            or _KIND_HEADERS.fullmatch(header)
            or role_of(header) == "type"
        ):
            table = table if "type" in table.options.columns else table.choose({column: "type"})
    for role, patterns in POSITION_HEADERS.items():
        for pattern in patterns.split() if role not in table.options.columns else ():
            found = [c for c, own in enumerate(keys) if re.fullmatch(pattern, own) and c not in table.chosen]
            # A "Position" of numbers is no side, and one of words is no quantity.
            found = [c for c in found if (role == "side") != is_numeric(table, c) or not table.sample(c)]
            if found and not table.with_role(role):
                table = table.choose(dict.fromkeys(found, role))
    if not table.with_role("quantity"):
        raise InputError(
            f"{table.name} has no quantities among {table.listing()}. "
            f"Name their column quantity, or read the file with {keyword('columns', {'quantity': 'HEADER'})}."
        )
    return table


def only_column(table: Table, role: str) -> int | None:
    found = table.with_role(role)
    if len(found) > 1:
        raise InputError(
            f"{table.name}: the {role} may be any of {table.listing(found)}. "
            f"Keep one of them, or read the file with {keyword('columns', {role: 'HEADER'})}."
        )
    return found[0] if found else None


def _records(table: Table) -> Table:
    """Without totals, cash and notes."""
    quantity, types = only_column(table, "quantity"), table.with_role("type")
    assert quantity is not None
    is_typed = np.array(list(map(bool, option_symbols(table))))
    for column in types:
        is_typed |= table.where(column, lambda cell: key(cell) in SIDES or key(cell) in ("stock", "stk"))
    labels = [next(filter(None, row), "") for row in table.cells.tolist()]
    is_sum = np.array([is_aside(label) or bool(_NO_POSITION.fullmatch(label)) for label in labels])
    # "TotalEnergies" and an account named "Cash" hold positions, and then have a ticker or a type.
    is_bare = table.where(quantity, is_missing) | [is_aside(one) or " " in one or not types for one in labels]
    is_sum = (is_sum & is_bare & ~is_typed) | [label.startswith("# ") for label in labels]
    for column in set(range(len(table.headers))) - set(types):
        is_sum |= table.where(column, _BALANCE.search) & table.where(quantity, is_missing) & ~is_typed
    for column in types:
        if _KIND_HEADERS.fullmatch(key(table.headers[column])):
            is_sum |= table.where(column, lambda cell: key(cell).startswith("cash"))
    refuse_position(
        table,
        is_typed & ~is_sum & table.where(quantity, is_missing),
        "has no quantity; give one, negative if sold",
    )
    if is_sum.all():
        raise InputError(f"{table.name} holds no positions. Check that it is the right file.")
    return table.take(~is_sum).records(quantity, is_number)


def option_symbols(table: Table) -> list[str]:
    """For each row, the cell that spells out its option, at best as the OCC does; "" if none does."""
    texts = [c for c, role in enumerate(table.roles) if role in (None, "symbol", "asset", "root")]
    if "symbol" in table.options.columns:
        texts = table.with_role("symbol")

    def merit(cell: str) -> tuple[bool, ...]:
        terms = read_symbol(cell)
        return (
            bool(re.fullmatch(US_SYMBOL, cell)),
            bool(LISTED_IN_US.fullmatch(cell)),
            bool(terms and is_date(terms.expiry)),
        )

    return [max(filter(read_symbol, row), key=merit, default="") for row in table.cells[:, texts].tolist()]


def _of_one_asset(table: Table) -> Table:
    roles = ("root", "underlying", "symbol")
    named = [
        c for role in roles for c in table.with_role(role) if role != "underlying" or not is_numeric(table, c)
    ]
    if not named and "symbol" not in table.options.columns:
        spelled = find_symbol_column(table)
        named = table.with_role("asset")[:1] if spelled is None else [spelled]
    names = []
    for symbol, cells in zip(option_symbols(table), table.cells[:, named].tolist(), strict=True):
        # An adjusted option has a digit after its root, and is still on the same stock.
        root = (terms := read_symbol(symbol)) and re.sub(r"(?<=[A-Z])[1-9]$", "", terms.root)
        names.append(root or next((cell for cell in cells if not is_missing(cell)), ""))
    assets, wanted = np.array(list(map(family, names))), table.options.symbol
    distinct = {asset: name for asset, name in zip(assets, names, strict=True) if asset}
    choices = f"Give {keyword('symbol')} one of {', '.join(map(shown, list(distinct.values())[:12]))}."
    if len(distinct) > 1:
        refuse_position(table, assets == "", "names no asset, and the book holds several; give its symbol")
        if wanted is None:
            problem = f"the book holds several assets, and its risk is found for one at a time. {choices}"
            raise table.error(int(np.argmax(assets != assets[0])), problem)
    if wanted is None or not distinct:
        return table
    if family(wanted) not in distinct:
        raise InputError(f"{table.name} has no {wanted!r}. {choices}")
    return table.take(np.isin(assets, ["", family(wanted)]))


def refuse_position(table: Table, wrong: Any, problem: str) -> None:
    refuse(np.asarray(wrong), table.locate, f"the position {problem}.")
