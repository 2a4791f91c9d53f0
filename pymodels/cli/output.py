"""Tables for people; JSON and CSV for programs."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from pymodels.cli.messages import printable
from pymodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")
_RESULTS: ContextVar[TextIO] = ContextVar("pymodels_results")


@dataclass(frozen=True)
class Output:
    json: Annotated[
        bool, typer.Option("--json", help="Print JSON instead of tables.", rich_help_panel="Output")
    ] = False
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write the result to a .csv or .json file.", rich_help_panel="Output"
        ),
    ] = None

    def __post_init__(self) -> None:
        check_target("--output", self.output, (".csv", ".json"))

    def check_apart(self, *files: Path | None, written: Sequence[Path | None] = ()) -> None:
        """Refuse to write over another file that the command reads or writes."""
        used = {os.path.realpath(file) for file in files if file}
        for target in filter(None, (*written, self.output)):
            if os.path.realpath(target) in used:
                raise InputError(f"that would overwrite {target}, which this command uses; give another name")
            used.add(os.path.realpath(target))

    def emit(self, text: str, document: Mapping[str, Any], frame: "pd.DataFrame") -> None:
        """`text` is for people, `document` becomes the JSON, and `frame` the CSV."""
        from pymodels.data.export import to_csv_text, to_json_text, write_atomic

        try:
            if self.output is not None:
                is_csv = self.output.suffix.lower() == ".csv"
                write_atomic(self.output, to_csv_text(frame) if is_csv else to_json_text(document) + "\n")
        finally:
            # A file that cannot be written must not cost the result.
            show(to_json_text(document) if self.json else text)


def check_target(flag: str, path: Path | None, suffixes: Sequence[str]) -> None:
    """Refuse a file name before the work is done."""
    if path is not None and (path.suffix.lower() not in suffixes or path.is_dir()):
        raise InputError(f"{flag} needs the name of a file that ends in {' or '.join(suffixes)}, got {path}")


def check_plot(path: Path | None, flag: str = "--plot") -> None:
    check_target(flag, path, _PICTURES)
    if path is not None:
        from pymodels.plots.figure import new_figure

        new_figure()  # Fails now if Matplotlib is missing.


def save_plot(figure: "Figure", path: Path) -> None:
    import io

    from pymodels.data.export import write_atomic

    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.lower()[1:], dpi=150)
    write_atomic(path, picture.getvalue())


@contextmanager
def results_apart() -> Iterator[None]:
    """Within, only `show` reaches standard output, so that a plugin's print cannot spoil the JSON."""
    token = _RESULTS.set(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _RESULTS.reset(token)


def show(text: str) -> None:
    stream = _RESULTS.get(sys.stdout)
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def table(frame: "pd.DataFrame", formats: Mapping[str, str] | None = None) -> str:
    """Aligned columns that are never cut. `formats` gives a column's numbers a format such as ".2%"."""
    from pymodels.data.export import plain, with_index

    columns = []
    for header, values in with_index(frame).items():
        spec = (formats or {}).get(str(header), ".6g" if values.dtype.kind == "f" else "")
        cells = [str(header), *(_cell(plain(value), spec) for value in values)]
        width = max(map(len, cells))
        columns.append(
            [cell.rjust(width) if values.dtype.kind in "iuf" else cell.ljust(width) for cell in cells]
        )
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell(value: Any, spec: str) -> str:
    return "-" if value is None else printable(format(value, spec)).replace("\n", " ")
