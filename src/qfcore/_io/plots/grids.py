"""Heat maps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._io.plots.figures import label, label_room, new_axes, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 16


def heat_map(
    ax: "Axes | None",
    values: Floats,
    rows: Sequence[object],
    columns: Sequence[object],
    scale: str,
    margin: tuple[str, Sequence[str]],
    marked: Any = None,
) -> "Axes":
    """`margin` is a heading and a note for each row. `marked` cells get their numbers in bold."""
    n, p = values.shape
    numbered = marked is not None and p <= _MOST_NUMBERED
    cell = 0.5 if numbered else 0.22
    size = (
        2.6 + label_room(rows) + max(3.6, cell * p),
        1.5 + label_room(columns) + 0.22 * (1 + numbered / 2) * max(n, 6),
    )
    ax = new_axes(ax, *size)

    top = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    signed = bool((values < 0).any())
    # Both scales go from light to dark, so that size shows without hue.
    colours = pyplot().get_cmap("RdBu" if signed else "Blues").with_extremes(bad="0.6")
    image = ax.imshow(
        values, colours, aspect="auto", vmin=-top * signed, vmax=top, interpolation="none"
    )
    ax.set_xticks(range(p), [label(name) for name in columns], rotation=90, fontsize="small")
    ax.set_yticks(range(n), [label(name) for name in rows], fontsize="small")
    ax.tick_params(length=0)
    side = ax.secondary_yaxis("right")
    side.set_yticks(range(n), list(margin[1]), fontsize="small")
    side.set_ylabel(margin[0])
    side.tick_params(length=0)
    ax.figure.colorbar(image, ax=ax, label=scale, shrink=min(1, 14 / n), aspect=25)

    for i, j in np.argwhere(np.isfinite(values) & numbered):
        value = values[i, j]
        ax.text(
            j,
            i,
            f"{value:.2f}"
            if abs(value) < 10
            else f"{value:.2g}"
            if abs(value) >= 1e4
            else f"{value:.0f}",
            ha="center",
            va="center",
            fontsize="x-small",
            color="white" if abs(value) > 0.6 * top else "black",
            fontweight="bold" if marked[i, j] else "normal",
        )
    return ax
