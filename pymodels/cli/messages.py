"""How the command line shows errors and warnings, and names their remedies."""

import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pymodels.errors import SPELLING, Spelling, literal

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
#: What a command has in place of each call that a message may recommend.
_CALLS = {
    "read_returns": "--returns",
    "read_history": "a command without --returns, such as `pymodels fit`",
    "read_intraday": "`pymodels realized`",
    "pm.Market(date=..., calendar=...)": "--date and --calendar",
    "pm.load(..., model=...)": "--plugin with its file",
    "pm.ClosedForm": "--method closed-form",
    "pm.Fourier": "--method fourier",
    "pm.MonteCarlo": "--method monte-carlo",
    "pm.Lattice": "--method lattice",
    "pm.LeastSquares": "--method least-squares",
    "pm.Lattice(tolerance=...)": "--method lattice with --tolerance",
    "pm.Tree": "a tree",
    "pm.constant_volatility(...)": "--volatility",
}


@dataclass(frozen=True)
class FlagSpelling(Spelling):
    #: By keyword. Any other keyword keeps its Python spelling.
    flags: Mapping[str, str]

    def keyword(self, name: str, value: Any) -> str:
        if (flag := self.flags.get(name)) is None:
            return super().keyword(name, value)
        if isinstance(value, dict):
            pairs = ",".join(f"{role}={header or 'none'}" for role, header in value.items())
            return f"`{flag} {shlex.quote(pairs)}`"
        if isinstance(value, list):
            return f"{flag} {','.join(map(str, value))}"
        return flag if value is ... or value is True else f"{flag} {literal(value)}"

    def call(self, text: str) -> str:
        return _CALLS.get(text.removesuffix("()"), text)


@contextmanager
def spelling(flags: Mapping[str, str]) -> Iterator[None]:
    """Within, messages name each of these keywords by the given flag."""
    outer = SPELLING.get()
    token = SPELLING.set(FlagSpelling({**outer.flags, **flags} if isinstance(outer, FlagSpelling) else flags))
    try:
        yield
    finally:
        SPELLING.reset(token)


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
            tell("Warning", str(message))

    return show
