"""Every error and warning that input can cause."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class PymodelsError(Exception):
    """Base of every error this library raises on purpose."""


class InputError(PymodelsError, ValueError):
    """An argument, parameter or file is invalid or ambiguous."""


class UnknownNameError(InputError):
    """No plugin has a model, mean or shock law of that name."""

    def __init__(self, message: str, noun: str = "model") -> None:
        super().__init__(message)
        self.noun = noun


class LimitError(InputError):
    """The job is beyond a documented size limit."""


class DeclarationError(PymodelsError, TypeError):
    """A plugin's declaration cannot be traced or registered."""


class NumericalError(PymodelsError, ValueError):
    """A computation left the finite numbers, for example an exploding variance."""


class PymodelsWarning(UserWarning):
    """The result stands, but something about it deserves a look."""


_IS_MUTED = ContextVar("pymodels_muted", default=False)


def warn(message: str) -> None:
    """Issue a `PymodelsWarning` that points at the caller's own line."""
    if _IS_MUTED.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pymodels":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PymodelsWarning, stacklevel=level)


@contextmanager
def muted() -> Iterator[None]:
    """Silence `warn` in this thread alone. The filters of `warnings` are shared by every thread."""
    token = _IS_MUTED.set(True)
    try:
        yield
    finally:
        _IS_MUTED.reset(token)


class Spelling:
    """How a message names its remedy. The command line puts one with its own flags in force."""

    def keyword(self, name: str, value: Any) -> str:
        return f"{name}={'' if value is ... else literal(value)}"

    def call(self, text: str) -> str:
        return text


SPELLING: ContextVar[Spelling | None] = ContextVar("pymodels_spelling", default=None)


def keyword(name: str, value: Any = ...) -> str:
    """An argument that a message asks for, and perhaps its value, as the user would write them."""
    return (SPELLING.get() or Spelling()).keyword(name, value)


def call(text: str) -> str:
    """A function or a class that a message recommends, or what a command has in its place."""
    return (SPELLING.get() or Spelling()).call(text)


def literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{literal(key)}: {literal(item)}" for key, item in value.items()) + "}"
    return f'"{value}"' if isinstance(value, str) else str(value)
