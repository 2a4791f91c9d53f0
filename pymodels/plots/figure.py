"""The one place that imports Matplotlib, which is an extra."""

from typing import TYPE_CHECKING, Any

from pymodels.errors import PymodelsError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(
    rows: int = 1, columns: int = 1, *, width: float = 10, height: float = 4
) -> tuple["Figure", list[Any]]:
    """A figure outside pyplot's global state, and its axes row by row."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise PymodelsError("plots need Matplotlib; install it, or the extra `plot`") from None
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)

    def as_png() -> bytes:
        import io

        buffer = io.BytesIO()
        figure.savefig(buffer, format="png")
        return buffer.getvalue()

    # Without pyplot, a notebook has no other way to show it.
    vars(figure)["_repr_png_"] = as_png
    return figure, axes
