"""Figures, and tables for Jupyter."""

import io
import re
import sys
from html.parser import HTMLParser
from itertools import pairwise

import catalog
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qfcore as qf

RESULTS = catalog.results()
UNDRAWN = ("moments", "sds", "design", "design_raw", "robust_moments", "mcd")
UNDRAWN += ("mardia", "box_m", "sphericity", "nearest")
MANY_ROWS = ("views_of_rows", "eigen_of_rows", "boot_rows", "classes")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labels(ax):
    return [tick.get_text() for tick in ax.get_yticklabels()]


@pytest.mark.filterwarnings("ignore:Glyph", "ignore::qfcore.BootstrapWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_is_drawn_or_says_why_not(name):
    if name in UNDRAWN + MANY_ROWS:
        with pytest.raises((TypeError, ValueError), match=r"to_frame\(\) instead|result.row\(i\)"):
            qf.plot(RESULTS[name])
        return
    ax = plt.subplots()[1]
    assert qf.plot(RESULTS[name], ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=20)
    assert ax.has_data()


def test_bars_are_signed_and_largest_first():
    result = RESULTS["discriminant"]
    ax, expected = qf.plot(result), result.to_frame().contribution
    assert labels(ax) == list(expected.abs().sort_values(ascending=False).index)
    assert_allclose([bar.get_width() for bar in ax.patches], expected[labels(ax)])


def test_a_pseudo_boxplot_shows_quartiles_interval_and_estimate():
    boot = RESULTS["boot"]
    ax = qf.plot(boot, level=0.9, method="percentile")
    order = [boot.names.index(name) for name in labels(ax)]
    boxes = [(box.get_x(), box.get_x() + box.get_width()) for box in ax.patches]
    assert_allclose(boxes, np.quantile(boot.replicates, [0.25, 0.75], axis=0).T[order])
    whiskers = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(whiskers, np.transpose(boot.interval(0.9, method="percentile"))[order])
    assert_allclose(ax.lines[-1].get_xdata(), boot.contributions[order])


def test_a_heat_map_keeps_rows_with_their_labels(genuine):
    result = qf.mahalanobis(genuine)
    ax = qf.plot(result)
    assert_allclose(ax.images[0].get_array(), result.contributions[list(map(int, labels(ax)))])
    assert "The largest 60 of 100 rows" in ax.get_title("left")


def test_the_profile_plot_has_a_line_for_each_cluster():
    ax, table = qf.plot(RESULTS["profiles"], kind="profile"), RESULTS["profiles"].deviations
    assert_allclose([line.get_xdata() for line in ax.lines[-3:]], table[labels(ax)])
    assert [entry.get_text() for entry in ax.get_legend().get_texts()] == list(table.index)


def points_on_contours(ax):
    """A level, and one point of its line, for each line that is drawn."""
    (lines,) = (drawn for drawn in ax.collections if hasattr(drawn, "levels"))
    paths = zip(lines.levels, lines.get_paths(), strict=True)
    return [(level, path.vertices[1]) for level, path in paths if len(path.vertices)]


def test_a_row_on_a_contour_has_that_influence():
    x = np.random.default_rng(0).normal(size=(60, 2)) @ [[1, 0.6], [0, 1]]
    result = qf.diagnostics.correlation_influence(*x.T)
    found = points_on_contours(qf.plot(result, kind="contours"))
    for level, point in found:
        away = point - x.mean(axis=0)
        sums = 59 * np.cov(x.T) - np.outer(away, away) * 60 / 59
        without = sums[0, 1] / np.sqrt(sums.diagonal().prod())
        assert_allclose(result.correlation - without, level, atol=1e-4)
    assert len(found) >= 5


def test_powers_on_a_contour_have_its_p_value(genuine):
    result = qf.diagnostics.box_cox(genuine[["lower", "upper"]])
    found = points_on_contours(qf.plot(result, kind="contours"))
    assert_allclose([result.test(point).pvalue[0] for _, point in found], [0.1, 0.05, 0.01], 0.02)


def test_a_kind_that_a_result_lacks():
    with pytest.raises(ValueError, match="a Bootstrap has no figure of the kind 'profile'"):
        qf.plot(RESULTS["boot"], kind="profile")


@pytest.mark.parametrize("analyse", [qf.hotelling, qf.mahalanobis, qf.collinearity])
def test_forty_long_names_neither_overlap_nor_leave_the_figure(analyse):
    names = [
        rf"Mean annual rainfall at $\station$ number {j}, in millimetres {j}" for j in range(40)
    ]
    ax = qf.plot(
        analyse(pd.DataFrame(np.random.default_rng(0).normal(size=(99, 40)), columns=names))
    )
    ax.figure.canvas.draw()
    for ticks in (ax.get_yticklabels(), ax.get_xticklabels()[: 40 * bool(ax.images)]):
        boxes = [tick.get_window_extent() for tick in ticks]
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))
        assert all(min(box.x0, box.y0) >= 0 for box in boxes)
        assert len({tick.get_text() for tick in ticks}) == len(ticks)


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="plots need matplotlib"):
        qf.plot(RESULTS["distance"])


def test_html_is_a_table_in_which_names_stay_text():
    names = ["<script>alert(1)</script>", "a&b", "$x$"]
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=names).rename(
        index="<b>{}".format
    )
    x[names[1]] += 9 * x[names[0]]
    scores = qf.discriminant(x, x, x + 1, labels=["<i>", "<u>"])
    for result in [
        scores,
        qf.bootstrap(qf.hotelling(x), 99, rng=0),
        qf.collinearity(x),
        qf.cos_max(x),
    ]:
        page, parser, texts = result._repr_html_(), HTMLParser(), []
        parser.handle_data = texts.append
        parser.feed(page)
        tags = {"div", "p", "span", "table", "thead", "tbody", "tr", "th", "td"}
        assert set(re.findall(r"<(\w+)", page)) - {"br"} == tags
        assert all(name in "".join(texts) for name in names[:2])
    assert all(result._repr_html_().startswith("<div") for result in RESULTS.values())


def test_a_chart_keeps_time_order(genuine):
    rows = pd.concat([genuine[:40], genuine[40:].assign(upper=genuine.upper + 6)])
    chart = qf.monitor(genuine).score(rows.rename(index="t{}".format))
    top, lower = qf.plot(chart).figure.axes
    top.figure.canvas.draw()
    line, alarms, limit = top.lines[:3]
    assert_allclose(line.get_xydata(), np.c_[range(100), chart.statistic])
    assert_allclose(alarms.get_xdata(), np.flatnonzero(chart.flagged))
    assert limit.get_ydata()[0] == chart.limit and top.get_position().y0 > lower.get_position().y1
    assert_allclose(
        lower.images[0].get_array().T, chart.contributions / chart.contribution_limits, atol=1e-9
    )
    assert labels(lower) == list(genuine) and "t60" in [
        t.get_text() for t in lower.get_xticklabels()
    ]
    assert "upper +" in top.get_title("left") and top.texts[0].get_text() == "from t40"


def test_a_long_chart_loses_no_alarm():
    rows = np.random.default_rng(0).normal(size=(100_000, 3))
    rows[77_777, 1] = 50
    ax = plt.figure().add_axes((0.1, 0.1, 0.7, 0.7))
    x, y = qf.plot(qf.monitor(rows[:999]).score(rows), ax=ax).lines[0].get_data()
    assert len(x) == 2000 and abs(x[y.argmax()] - 77_777) <= 25 and y.max() > 2000
