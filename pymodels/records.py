"""How public objects are pickled: as a versioned record of plain data and other public objects.

A pickle names `restore` and no other part of the package, so everything else is free to move.
"""

import functools
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from pymodels import legacy
from pymodels.errors import InputError, PymodelsError

#: It rises with any change to a record, and `restore` then converts the earlier ones.
VERSION = 1
#: The homes of what a public object hands out without its class being public.
_UNLISTED = {
    "FrozenDict": "pymodels.arguments",
    "FromSurface": "pymodels.pricing.dispatch",
}
_IS_STRICT = ContextVar("pymodels_strict", default=False)

Record = dict[str, Any]


class Recorded:
    """By default its record is its fields. A class that holds private objects overrides both methods."""

    def _record(self) -> Record:
        kind, lazy = type(self), functools.cached_property
        return {name: x for name, x in vars(self).items() if not isinstance(getattr(kind, name, None), lazy)}

    @classmethod
    def _of_record(cls, record: Record) -> Self:
        # Not by the constructor, which would repeat its warnings.
        restored = object.__new__(cls)
        vars(restored).update(record)
        return restored

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        is_ours = kind.__module__.startswith("pymodels.")
        return restore, (kind.__name__ if is_ours else kind, VERSION, self._record())

    def __setstate__(self, fields: Record) -> None:
        """Only the pickles of releases 0.1 and 0.2 come this way."""
        with strictly():
            vars(self).update(vars(restore(type(self), 1, legacy.record_of(type(self), fields))))

    def __copy__(self) -> Self:
        copied = object.__new__(type(self))
        vars(copied).update(vars(self))
        return copied


def restore(kind: str | type, version: int, record: Record) -> Any:
    """The object of a record. `kind` is its public name, or a user's subclass."""
    if version > VERSION:
        raise InputError(
            f"the pickle has format version {version} and this release reads up to {VERSION}; "
            "upgrade pymodels-garch"
        )
    home = importlib.import_module(_UNLISTED.get(str(kind), "pymodels"))
    cls: Any = getattr(home, kind) if isinstance(kind, str) else kind
    try:
        return cls._of_record(record)
    except PymodelsError as error:
        if _IS_STRICT.get():
            raise
        return _unusable(cls, error, (kind, version, record))


def _unusable(cls: Any, error: PymodelsError, arguments: tuple[Any, ...]) -> Any:
    """A stand-in that raises the error at its first use, and pickles as it came.

    Raised while unpickling, the error would not reach the caller: a process pool breaks on it, or hangs.
    """

    def refuse(self: Any) -> None:
        raise type(error)(*error.args)

    members = dict.fromkeys(cls.__dataclass_fields__, property(refuse)) | {
        "__reduce__": lambda self: (restore, arguments),
        "__repr__": lambda self: f"<{cls.__name__} that cannot be used here: {error}>",
    }
    return object.__new__(type(cls.__name__, (cls,), members))


@contextmanager
def strictly() -> Iterator[None]:
    """Have unpickling raise at once for an object that cannot be used here."""
    token = _IS_STRICT.set(True)
    try:
        yield
    finally:
        _IS_STRICT.reset(token)
