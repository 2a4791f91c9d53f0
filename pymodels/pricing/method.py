"""What every pricing method provides."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from pymodels import paths
from pymodels.arguments import Floats, whole
from pymodels.pricing.contracts import Barrier, Digital
from pymodels.pricing.terms import Terms
from pymodels.process import Process


@dataclass(frozen=True)
class Valuation:
    """A value and an error for each contract of some `Terms`."""

    value: Floats
    stderr: Floats
    paths: int = 0
    notes: tuple[str, ...] = ()
    #: Notes that are also raised as warnings.
    warnings: tuple[str, ...] = ()
    #: From methods with early exercise: the European twin's value, and whether to exercise today.
    european: Floats | None = None
    exercise_now: npt.NDArray[np.bool_] | None = None


class Method:
    def _value(self, process: Process, terms: Terms) -> Valuation:
        raise NotImplementedError


class Threaded(Method):
    """A method whose `threads` is a number, or None for every core."""

    threads: int | None

    def _check_threads(self) -> None:
        if self.threads is not None:
            object.__setattr__(self, "threads", whole("threads", self.threads, most=1024))

    @property
    def _threads(self) -> int:
        return self.threads or paths.default_threads()


def at_expiry(terms: Terms) -> Floats:
    """The value of each contract if no trading day is left."""
    gain = np.maximum(terms.parity, 0)
    if isinstance(terms.contract, Digital):
        return terms.discount * (gain > 0)
    if isinstance(terms.contract, Barrier):
        kind, spot = terms.contract.kind, terms.market.spot
        touched = spot >= terms.barrier if kind.startswith("up") else spot <= terms.barrier
        return np.where(touched == kind.endswith("in"), gain, 0.0)
    return gain
