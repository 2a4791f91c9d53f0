"""What lets the library be used from several threads, and after a fork."""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """Without the lock that Python 3.11 shares among all instances, and that a fork leaves taken."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


def fork_safe_lock() -> threading.RLock:
    """A lock that a fork waits for, so that no child inherits it from a thread that the child lacks."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


class _SerialBlas:
    """The limit belongs to the whole process, so the first user sets it and the last one lifts it."""

    def __init__(self) -> None:
        self.lock, self.users, self.limit = fork_safe_lock(), 0, ExitStack()

    @cached_property
    def libraries(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.limit.enter_context(self.libraries.limit(limits=1))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.limit.close()


#: The matrices here are small, and idle BLAS threads spin on the cores that other tasks need.
serial_blas = _SerialBlas()


@contextmanager
def progress_bar(total: int | None, wanted: bool | None) -> Iterator[Callable[[], None]]:
    """By default only where someone is watching."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if wanted is None else wanted):
        yield lambda: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task("Working", total=total)
        yield lambda: bar.advance(task)
