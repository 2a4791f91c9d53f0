"""The library's errors and warnings, reworded for the command line."""

import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pymodels.errors import DeclarationError, PymodelsError

_FLAGS: ContextVar[Mapping[str, str]] = ContextVar("pymodels_flags")
_KEYWORD = re.compile(r"(?<![\w(-])([a-z_]+)=(?!=)(True\b|False\b|(?=[^\s.,;:)]))?")
#: Quoted source code, which must stay as its author wrote it.
_CODE = re.compile(r"(`[^`]*`|\b(?:pm\.\w+|Model)\([^)]*\))")
_LIST = re.compile(r"(--[\w-]+ )\[([^]]*)\]")
_COLUMNS = re.compile(r"(--[\w-]*columns) \{([^}]*)\}")
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PHRASES = {
    "Pass prices, or pass decimal log returns as returns=": "If they are returns, add --returns",
    "or use read_returns": "or add --returns",
    "Here, use read_history": "Here, leave out --returns",
    "are for read_intraday": "are for `pymodels realized`",
    "are for read_history": "are for `pymodels fit`",
    "pm.Market(date=..., calendar=...)": "--date and --calendar",
    "or give pm.load(..., model=...)": "with --plugin if it is a file",
    "pm.MonteCarlo()": "--method monte-carlo",
    "pm.MonteCarlo ": "--method monte-carlo ",
    "pm.ClosedForm ": "--method closed-form ",
    "pm.Lattice()": "--method lattice",
    "pm.LeastSquares()": "--method least-squares",
    "pm.Lattice(tolerance=...)": "--method lattice with --tolerance",
    "pm.Tree ": "a tree ",
    "pm.constant_volatility(...)": "--volatility",
    "pm.constant_volatility ": "--volatility ",
}


@contextmanager
def spelling(flags: Mapping[str, str]) -> Iterator[None]:
    """Within, messages spell each of these keywords as the given flag."""
    token = _FLAGS.set({**_FLAGS.get({}), **flags})
    try:
        yield
    except DeclarationError:
        raise
    except PymodelsError as error:
        error.args = (in_flags(str(error)),)
        raise
    finally:
        _FLAGS.reset(token)


def in_flags(message: str) -> str:
    """`date_order="dmy"` becomes `--date-order "dmy"`, where the running command has that flag."""
    flags = _FLAGS.get({})

    def respell(match: re.Match[str]) -> str:
        flag, value = flags.get(match[1]), match[2]
        if flag is None:
            return match[0]
        return "--no-" + flag[2:] if value == "False" else f"{flag} " if value == "" else flag

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    pieces = _CODE.split(message)
    pieces[::2] = [_KEYWORD.sub(respell, piece) for piece in pieces[::2]]
    message = _COLUMNS.sub(_as_pairs, "".join(pieces))
    return _LIST.sub(lambda match: match[1] + match[2].replace(", ", ","), message)


def _as_pairs(match: re.Match[str]) -> str:
    """A mapping of columns as NAME=HEADER, quoted as code so that no name is taken for a keyword."""
    entries = re.findall(r'"([^"]*)": (?:"([^"]*)"|None)', match[2])
    pairs = ",".join(f"{name}={header or 'none'}" for name, header in entries)
    return f"`{match[1]} {shlex.quote(pairs)}`"


def printable(text: str) -> str:
    """Without the control characters by which a file could drive the terminal."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def tell(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def warning_printer() -> Callable[..., None]:
    """It shows each warning once, though several steps of a command may check the same data."""
    shown: set[str] = set()

    def show(message: Warning | str, *origin: Any, **more: Any) -> None:
        # Only the step that reads a file knows the line.
        if (gist := re.sub(r" \([^()]*, (line|row) \d+\)", "", str(message))) not in shown:
            shown.add(gist)
            tell("Warning", in_flags(str(message)))

    return show
