"""The terms of an option within its symbol or description."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from pymodels.data.files.dates import is_date
from pymodels.data.files.numbers import exact_text
from pymodels.data.files.periods import DATE_TEXT, FUTURES_MONTH, MONTH_TEXT, is_period
from pymodels.data.files.table import Table

US_SYMBOL = r"(?:[A-Z]+:|[.\-])?[A-Z][A-Z0-9.]{0,5} *[0-9]{6}[CP][0-9.]+"

_PARTS = {
    "root": r"(?:[A-Z]+:|US\.|[.\-^$/]+)?(?P<root>[^\W_][\w.&/ -]{0,24}?)",
    "when": rf"(?P<when>20[0-9]{{6}}|[0-9]{{6}}|{DATE_TEXT}|{MONTH_TEXT}|[0-9]{{4}})",
    "side": r"(?<![A-Za-z])(?P<side>(?i:call|put)|[CP]E?)",
    "strike": r"\$?(?P<strike>[0-9]{1,8}(?:[.d][0-9]{1,6})?)",
    "code": rf"(?P<when>{FUTURES_MONTH})",
}
_GAP = r"(?:[-_ |:]+|(?<![0-9])|(?![0-9]))"
_TAIL = r"(?:[-_ .][A-Za-z(@][\w()@ ]{0,20})?"
_FORMS = [
    re.compile(_GAP.join(_PARTS[part] for part in order.split()) + _TAIL)
    for order in (
        "root when side strike",  # SPY250117P00400000, .SPY250117P400, IO2304-C-4000
        "root when strike side",  # BTC-30JUN23-26000-C, SPY 01/17/2025 400.00 P
        "root side when strike",  # KOSPI200 C 202304 310.0
        # These come before the forms that would take the year in H5 for a strike, and 5005 for a month.
        "root code side strike",  # ESH5 C5005
        "root code strike side",
        "root strike side when",  # SPY $400 Put 1/17/2025
        "root side strike when",
    )
]
# The OCC pads the strike, in thousandths, to eight digits.
_OCC = re.compile(_PARTS["root"] + r" *(?P<when>[0-9]{6})(?P<side>[CP])(?P<strike>[0-9]{8})")
# Shanghai's is in thousandths too: 510050C2303M02500.
_SHANGHAI = re.compile(r"(?P<root>[0-9]{6})(?P<side>[CP])(?P<when>[0-9]{4})M(?P<strike>[0-9]{5})")
# India's runs the year, the month and the strike together: NIFTY23APR17000CE.
_INDIAN = re.compile(
    r"(?P<root>[A-Z&-]+)(?P<year>[0-9]{2})(?P<when>[A-Z]{3})(?P<strike>[0-9]{1,5}(\.[0-9]+)?)(?P<side>[CP]E)"
)
# Cboe's older tables give year, day and a letter for month and side: 12 Apr 1350.00 (SPX1221D1350-E).
_LETTERED = re.compile(r".*\(([A-Z]+[1-9]?)([0-9]{2})([0-9]{2})([A-X])([0-9]+(?:\.[0-9]+)?)(?:-\w+)?\)")
_LIKE_AN_OPTION = re.compile(r"(?i:call|put)|[0-9][-_ ]?[CP]E?([-_ 0-9]|$)|[-_ ][CP][-_ ]|[0-9]{6}\D[0-9]{8}")


class SymbolTerms(NamedTuple):
    """Each as the text of a cell. The expiry may be only a month."""

    root: str
    expiry: str
    type: str
    strike: str


@lru_cache(maxsize=2**15)
def read_symbol(symbol: str) -> SymbolTerms | None:
    symbol = unicodedata.normalize("NFKC", symbol)
    if len(symbol) <= 70 and (match := _LETTERED.fullmatch(symbol)):
        side, month = divmod(ord(match[4]) - ord("A"), 12)
        expiry = f"20{match[2]}-{month + 1:02}-{match[3]}"
        return SymbolTerms(match[1], expiry, "CP"[side], exact_text(float(match[5])))
    for form in (_OCC, _SHANGHAI, _INDIAN, *_FORMS) if len(symbol) <= 70 else ():
        match = form.fullmatch(symbol)
        if not match or not (form is _SHANGHAI or re.search(r"[^\W\d]", match["root"])):
            continue
        when, strike = match["when"], float(match["strike"].replace("d", "."))
        if form is _INDIAN:
            when += f" 20{match['year']}"
        elif re.search(r"^[A-Z]+_[0-9]{6}[CP][0-9]", symbol):
            when = when[4:] + when[:4]  # brokers that write SPY_011725P400 put the year last
        # 201204 is a day after the root, as the OCC has it, and a month after the side.
        if len(when) == 6 and is_date("20" + when) and not (form is _FORMS[2] and is_period(when)):
            when = f"20{when[:2]}-{when[2:4]}-{when[4:]}"
        if is_date(when) or is_period(when):
            strike /= 1000 if form in (_OCC, _SHANGHAI) else 1
            root = re.sub(r"[-_ ]+(US|USD[CT]?)?$", "", match["root"])
            return SymbolTerms(root, when, match["side"][0].upper(), exact_text(strike))
    return None


def is_other_instrument(symbol: str) -> bool:
    """Whether a symbol is that of a stock or a future, and not a mistyped one of an option."""
    return bool(symbol) and not _LIKE_AN_OPTION.search(symbol) and not read_symbol(symbol)


def find_symbol_column(table: Table) -> int | None:
    """The column whose cells spell out the contracts, at best with the day of expiry."""
    merits = {}
    for column in range(len(table.headers)):
        contracts = [read_symbol(cell) for cell in table.sample(column) if not is_other_instrument(cell)]
        found = [contract for contract in contracts if contract]
        if 2 * len(found) > len(contracts):
            merits[column] = (table.chosen.get(column) == "symbol", is_date(found[0].expiry))
    return max(merits, key=merits.__getitem__, default=None)
