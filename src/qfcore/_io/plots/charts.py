"""A monitor's chart: the statistic in time order, above a heat map of its contributions."""

from typing import Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._io.plots.figures import (
    BLUE,
    GREY,
    VERMILION,
    Axes,
    label,
    label_width,
    new_axes,
    pick_largest,
    pyplot,
    set_title,
)
from qfcore._monitoring.chart import Chart, alarm_runs

_MAX_STEPS = 2000  # in time; more rows share one, which shows their largest value
_UPPER_HEIGHT, _LINE_HEIGHT = 2.0, 0.125  # inches
_MAX_RATIO = 30  # of a contribution to its limit, where the colours end


def control_chart(ax: Axes | None, chart: Chart) -> Axes:
    """Draw the statistic in the upper part of `ax`, and the contributions in new axes below."""
    n = len(chart.statistic)
    edges = np.linspace(0, n, min(n, _MAX_STEPS) + 1).astype(int)
    ratios = np.fmax.reduceat(chart.contributions, edges[:-1]) / chart.contribution_limits
    shown, omitted = pick_largest(np.nan_to_num(ratios).sum(axis=0), keep_order=True)
    names = [chart.names[j] for j in shown]
    height = max(_LINE_HEIGHT * len(shown), 1.0)
    ax = new_axes(ax, 9.5 + label_width(names), 1.6 + _UPPER_HEIGHT + height)
    lower = _split_axes(ax, _UPPER_HEIGHT / (_UPPER_HEIGHT + height))
    _draw_statistic(ax, chart, edges)
    _draw_contributions(lower, ratios[:, shown], names, n)
    _label_time_axis(lower, chart._outline().rows)
    ax.tick_params(labelbottom=False)

    title = [chart.method, *chart._outline().summary.splitlines()]
    if longest := alarm_runs(chart.flagged, 1)[0]:
        (culprits,) = chart._culprits_of_runs(longest)
        title.append(f"Culprits of the longest run: {culprits.describe() or 'no small set'}")
        for tick, name in zip(lower.get_yticklabels(), names, strict=True):
            if name in culprits.variables:
                tick.set(fontweight="bold", color=VERMILION)
        _mark_start(ax, lower, chart)
    return set_title(ax, *title, omitted, width=110)


def _split_axes(ax: Axes, share: float) -> Axes:
    """Shrink axes to their upper `share`, and return new ones below with the same x axis."""
    if (spec := ax.get_subplotspec()) is not None:
        grid = spec.subgridspec(2, 1, height_ratios=[share, 1 - share], hspace=0.03)
        ax.set_subplotspec(grid[0])
        return ax.figure.add_subplot(grid[1], sharex=ax)
    x, y, width, height = ax.get_position().bounds
    ax.set_position((x, y + (1 - share) * height, width, share * height))
    return ax.figure.add_axes((x, y, width, (0.98 - share) * height), sharex=ax)


def _draw_statistic(ax: Axes, chart: Chart, edges: np.ndarray) -> None:
    """Draw the limit, and the largest statistic in each bin of rows that `edges` bound.

    A row with missing cells has a limit of its own, so is rescaled to the limit that is drawn.
    """
    values = chart.statistic * (chart.limit / chart._row_limits)
    peaks, x = np.fmax.reduceat(values, edges[:-1]), (edges[:-1] + edges[1:] - 1) / 2
    alarms = np.logical_or.reduceat(chart.flagged, edges[:-1])
    marker, size = (".", 9) if len(x) < 100 else ("", 3.5)
    ax.plot(x, peaks, color=BLUE, linewidth=0.7, marker=marker)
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


def _draw_contributions(ax: Axes, ratios: Floats, names: list[str], n: int) -> None:
    """Draw a heat map, n rows wide, of `ratios`: contribution / limit, by time and variable."""
    from matplotlib.colors import LogNorm

    top = float(np.clip(np.nan_to_num(ratios).max(), 3, _MAX_RATIO))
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
    strip = ax.inset_axes((1.015, 0, 0.018, 1))
    bar = ax.figure.colorbar(image, cax=strip, label="contribution / limit", extend="max")
    ticks = [tick for tick in (0.5, 1, 3, 10, 30) if tick <= top]
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()


def _label_time_axis(ax: Axes, rows: Any) -> None:
    """Put the labels of the rows on the x axis, as many as there is room for."""
    from matplotlib.ticker import MaxNLocator

    def name(x: float, _: object) -> str:
        return label(rows[round(x)]) if 0 <= round(x) < len(rows) else ""

    ax.xaxis.set_major_locator(MaxNLocator(min(10, 85 // (len(name(0, 0)) + 2)), integer=True))
    ax.xaxis.set_major_formatter(name)
    ax.set_xlabel("row")


def _mark_start(ax: Axes, lower: Axes, chart: Chart) -> None:
    """Mark where the longest spell of 3 or more alarms starts. Two quiet rows do not end one."""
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
