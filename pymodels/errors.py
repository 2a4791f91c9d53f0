"""Every error and warning that input can cause."""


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
