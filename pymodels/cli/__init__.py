"""The `pymodels` command. Its modules import NumPy and pandas only once a command runs."""

import os
import sys


def main() -> None:
    from pymodels.cli.app import app

    try:
        app(prog_name="pymodels")
    except OSError as error:
        # Python would try to flush the same output again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(
            f"Error: cannot use {error.filename or 'the output'}: {error.strerror}; check it and the disk"
        )
