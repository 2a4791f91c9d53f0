"""The pieces of a report: one HTML page that loads nothing and runs nothing."""

import base64
import io
import warnings
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any

from pymodels.concurrency import fork_safe_lock
from pymodels.data.export import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The warning filters and Matplotlib's settings belong to the whole process.
_DRAWING = fork_safe_lock()
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>TITLE</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 1100px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { margin: 1.8em 0 0; border-bottom: 1px solid #d5dae1 }
h3 { margin: 1.2em 0 .2em; font-size: 1em } p { margin: .4em 0 .8em; color: #4d5868 }
img { width: 100% } .scroll { overflow-x: auto } .row { display: flex; flex-wrap: wrap; gap: 0 2.5em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: .8em }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #e8ebef; white-space: nowrap }
th:first-child, .text th, .text td { text-align: left } tbody th { font-weight: normal }
.text td { white-space: normal } .text th { vertical-align: top } .best { font-weight: bold }
.heat { font-size: 12px } .heat th, .heat td { padding: .15em .45em } summary { cursor: pointer }
</style></head><body>
"""


def page(title: str, sections: Iterable[str]) -> str:
    """Give the sections as a generator, so that their pictures are drawn under the lock."""
    with _DRAWING, warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return _HEAD.replace("TITLE", escape(title)) + "\n".join(sections) + "\n</body></html>\n"


def section(title: str, text: str) -> str:
    return f"<h2>{title}</h2><p>{text}</p>"


def table(headers: Iterable[Any], rows: Iterable[str], kind: str = "") -> str:
    head = "".join(f"<th>{escape(str(header))}</th>" for header in headers)
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    return f'<div class="scroll"><table class="{kind}"><thead><tr>{head}</tr></thead>\n{body}</table></div>'


def texts(first: Any, *rest: Any) -> str:
    return f"<th>{escape(_words(first))}</th>" + "".join(f"<td>{escape(_words(one))}</td>" for one in rest)


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={item}" for key, item in value.items() if item is not None)
    if isinstance(value, tuple):
        ends = zip(("from", "to"), value, strict=True)
        return " ".join(f"{word} {end:g}" for word, end in ends if end is not None)
    return str(plain(value))


def shade(strength: float) -> str:
    """Red above zero and blue below, full at 1."""
    colour = "214,72,56" if strength > 0 else "52,120,200"
    return f' style="background:rgba({colour},{0.7 * min(abs(strength), 1):.2f})"'


def picture(figure: "Figure", description: str) -> str:
    """As an image, in which even a faulty SVG could run nothing."""
    from matplotlib import rc_context

    content = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pymodels"}):
        figure.savefig(content, format="svg", metadata={"Date": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'
