"""A monitor's chart: the statistic in time order, above a heat map of its contributions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._io.plots.figures import (
    BLUE,
    GREY,
    VERMILION,
    label,
    label_room,
    largest,
    new_axes,
    pyplot,
)
from qfcore._monitoring.chart import Chart, blames_of
from qfcore._monitoring.runs import longest_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 2000  # in time; more rows share one, which shows their largest value
_TOP, _LINE = 2.0, 0.125  # inches
_MOST_RATIO = 30


def control_chart(ax: "Axes | None", chart: Chart) -> tuple["Axes", list[str]]:
    """`ax` keeps the statistic, and gives up its lower part. Also lines for the title."""
    n = len(chart.statistic)
    edges = np.linspace(0, n, min(n, _MOST_STEPS) + 1).astype(int)
    ratios = np.fmax.reduceat(chart.contributions, edges[:-1]) / chart.contribution_limits
    shown, cut = largest(np.nan_to_num(ratios).sum(axis=0))
    shown.sort()
    names = [chart.names[j] for j in shown]
    height = max(_LINE * len(shown), 1.0)
    ax = new_axes(ax, 9.5 + label_room(names), 1.6 + _TOP + height)
    lower = _divided(ax, _TOP / (_TOP + height))
    _statistic(ax, chart, edges)
    _contributions(lower, ratios[:, shown], names, n)
    _time_axis(lower, chart._outline().rows)
    ax.tick_params(labelbottom=False)

    starts, lengths, n_runs = longest_runs(chart.flagged, 1)
    if not n_runs:
        return ax, [cut]
    blame = blames_of(chart, starts, lengths)[0]
    for tick, name in zip(lower.get_yticklabels(), names, strict=True):
        if name in blame.variables:
            tick.set(fontweight="bold", color=VERMILION)
    _mark_start(ax, lower, chart)
    return ax, [f"Culprits of the longest run: {blame.words() or 'no small set'}", cut]


def _divided(ax: "Axes", share: float) -> "Axes":
    if (spec := ax.get_subplotspec()) is not None:
        grid = spec.subgridspec(2, 1, height_ratios=[share, 1 - share], hspace=0.03)
        ax.set_subplotspec(grid[0])
        return ax.figure.add_subplot(grid[1], sharex=ax)
    x, y, width, height = ax.get_position().bounds
    ax.set_position((x, y + (1 - share) * height, width, share * height))
    return ax.figure.add_axes((x, y, width, (0.98 - share) * height), sharex=ax)


def _statistic(ax: "Axes", chart: Chart, edges: np.ndarray) -> None:
    """An incomplete row is drawn in proportion to its own limit."""
    values = chart.statistic * (chart.limit / chart._row_limits)
    peaks, x = np.fmax.reduceat(values, edges[:-1]), (edges[:-1] + edges[1:] - 1) / 2
    alarms = np.logical_or.reduceat(chart.flagged, edges[:-1])
    size = 9 if len(x) < 100 else 3.5
    ax.plot(x, peaks, color=BLUE, linewidth=0.7, marker="." * (len(x) < 100))
    ax.plot(x[alarms], peaks[alarms], ".", color=VERMILION, markersize=size, label="alarm")
    ax.axhline(chart.limit, color="black", linewidth=0.9, linestyle="--", label="limit")
    if np.nan_to_num(peaks).max() > 10 * chart.limit:
        ax.set_yscale("log")
        ax.set_ylim(bottom=max(np.nanmin(peaks), chart.limit / 100) / 1.3)
    else:
        ax.set_ylim(bottom=0)
    step = f"\nlargest of {edges[-1] / len(x):,.3g} rows" if len(x) < edges[-1] else ""
    ax.set_ylabel(f"D²{step}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def _contributions(ax: "Axes", ratios: Floats, names: list[str], n: int) -> None:
    from matplotlib.colors import LogNorm

    top = float(np.clip(np.nan_to_num(ratios).max(), 3, _MOST_RATIO))
    image = ax.imshow(
        np.maximum(ratios.T, 1e-9),
        pyplot().get_cmap("Blues").with_extremes(bad="0.75"),
        LogNorm(0.5, top),
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, n - 0.5, len(names) - 0.5, -0.5),
    )
    ax.set_yticks(range(len(names)), [label(name) for name in names], fontsize="x-small")
    ax.tick_params(axis="y", length=0)
    bar = ax.figure.colorbar(
        image, cax=ax.inset_axes((1.015, 0, 0.018, 1)), label="contribution / limit", extend="max"
    )
    ticks = [tick for tick in (0.5, 1, 3, 10, 30) if tick <= top]
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()


def _time_axis(ax: "Axes", rows: Any) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    def name(x: float, _: object) -> str:
        return label(rows[round(x)]) if 0 <= round(x) < len(rows) else ""

    ax.xaxis.set_major_locator(MaxNLocator(min(10, 85 // (len(name(0, 0)) + 2)), integer=True))
    ax.xaxis.set_major_formatter(FuncFormatter(name))
    ax.set_xlabel("row")


def _mark_start(ax: "Axes", lower: "Axes", chart: Chart) -> None:
    """Of the longest spell of alarms. A quiet row or two does not end one."""
    alarms = np.flatnonzero(chart.flagged)
    spell = max(np.split(alarms, np.flatnonzero(np.diff(alarms) > 3) + 1), key=len)
    if len(spell) < 3:
        return
    for panel in ax, lower:
        panel.axvline(spell[0] - 0.5, color=GREY, linewidth=0.8, linestyle=":")
    is_early = spell[0] < len(chart.flagged) / 2
    ax.annotate(
        f"from {label(chart._outline().rows[spell[0]])}",
        (spell[0], 0.03 if is_early else 0.92),  # below the alarms, or above the quiet rows
        (4 if is_early else -4, 0),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        ha="left" if is_early else "right",
        fontsize="small",
    )
