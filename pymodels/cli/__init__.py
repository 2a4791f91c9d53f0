"""The `pymodels` command. Its modules import NumPy and pandas only once a command runs."""


def main() -> None:
    from pymodels.cli.app import app

    app(prog_name="pymodels")
