"""How a result shows in Jupyter."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def as_html(table: "pd.DataFrame", heading: str = "", notes: Iterable[str] = ()) -> str:
    """The table without its index, in the notebook's own style. A long one is cut in the middle."""
    above = [f"<p><b>{escape(heading)}</b></p>"] if heading else []
    body = table.to_html(index=False, max_rows=30, border=0, float_format="{:.6g}".format)
    return "\n".join([*above, body, *(f"<p>{escape(note)}</p>" for note in notes)])
