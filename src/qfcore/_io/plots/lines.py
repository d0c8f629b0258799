"""Figures with a line for each variable: bars, dots and pseudo-boxplots."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._io.plots.figures import BLUE, GREY, SKY, VERMILION, legend, lined_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bars(
    ax: "Axes | None", names: Sequence[str], values: Floats, notes: Sequence[str], x_label: str
) -> "Axes":
    ax = lined_axes(ax, names, x_label)
    colours = [VERMILION if value < 0 else BLUE for value in values]
    drawn = ax.barh(range(len(names)), values, height=0.7, color=colours)
    ax.bar_label(drawn, list(notes), padding=3, fontsize="small")
    low, high = np.nanmin([0, *values]), np.nanmax([0, *values])
    margin = 0.14 * (high - low or 1)
    ax.set_xlim(low - margin * (low < 0), high + margin * (high > 0 or low == 0))
    return ax


def paired_bars(
    ax: "Axes | None", names: Sequence[str], series: Mapping[str, Floats], x_label: str
) -> "Axes":
    """Up to three series, which differ in lightness and hatching as well as in hue."""
    ax = lined_axes(ax, names, x_label, spacing=0.5 + 0.35 * len(series))
    height = 0.8 / len(series)
    styles = [(BLUE, ""), ("#F0C080", "////"), ("0.8", "")]
    handles = [
        ax.barh(
            np.arange(len(names)) - 0.4 + (k + 0.5) * height,
            values,
            height,
            label=name,
            color=colour,
            hatch=hatch,
            edgecolor=GREY,
            linewidth=0.4,
        )
        for k, ((name, values), (colour, hatch)) in enumerate(
            zip(series.items(), styles, strict=False)
        )
    ]
    legend(ax, handles)
    return ax


def rank_spans(
    ax: "Axes | None", names: Sequence[str], ranks: Floats, ends: Floats, n: int, interval: str
) -> "Axes":
    """A bar over the ranks that each variable may have, of n, and a circle at the one it has."""
    from matplotlib.ticker import MaxNLocator

    ax, y = lined_axes(ax, names, "rank; 1 is the largest contribution"), np.arange(len(names))
    best, worst = ends
    spans = ax.barh(y, worst - best + 0.8, 0.6, best - 0.4, color=SKY, label=interval)
    circles = ax.plot(ranks, y, "o", mfc="white", mec="black", ms=5.5, label="estimate")
    ax.set_xlim(0.5, n + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    legend(ax, [*circles, spans])
    return ax


def pseudo_boxplots(
    ax: "Axes | None",
    names: Sequence[str],
    estimates: Floats,
    ends: Floats,
    quartiles: Floats | None,
    x_label: str,
    interval: str,
) -> "Axes":
    """Figures 1 and 2 of Garthwaite and Koch (2016), on their side."""
    ax, y = lined_axes(ax, names, x_label, spacing=1.15), np.arange(len(names))
    finite = np.r_[0, estimates, ends.ravel()]
    finite = finite[np.isfinite(finite)]
    low, high = finite.min(), finite.max()
    reach = high - low or 1
    # An end without bound runs off the edge.
    ends = np.clip(ends, low - reach, high + reach)
    handles: list[Any] = [ax.hlines(y, *ends, color="black", linewidth=1, label=interval)]
    ax.vlines(ends.ravel(), np.tile(y, 2) - 0.18, np.tile(y, 2) + 0.18, color="black", linewidth=1)
    if quartiles is not None:
        first, median, third = quartiles
        low, high = np.nanmin([low, *first]), np.nanmax([high, *third])
        style: dict[str, Any] = {"color": SKY, "edgecolor": "black", "linewidth": 0.8, "zorder": 3}
        handles.append(ax.barh(y, third - first, 0.62, first, label="quartiles, median", **style))
        ax.vlines(median, y - 0.31, y + 0.31, color="black", linewidth=1.2, zorder=4)
    handles += ax.plot(
        estimates, y, "o", mfc="white", mec="black", ms=5.5, zorder=5, label="estimate"
    )
    ax.set_xlim(low - 0.02 * reach, high + 0.03 * reach)
    legend(ax, handles[::-1])
    return ax
