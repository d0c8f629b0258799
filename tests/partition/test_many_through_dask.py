"""Dask gives the bits that memory gives."""

from datetime import timedelta, timezone

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qfcore as qf


def assert_same(found, expected):
    for field in "statistic", "contributions", "pvalue", "sizes", "singular", "n_omitted":
        assert_array_equal(getattr(found, field), getattr(expected, field))
    assert list(found.to_frame().index) == list(expected.to_frame().index)
    assert_allclose(found.row(4).contributions, expected.row(4).contributions, rtol=1e-12)


@pytest.mark.parametrize("call", [qf.hotelling, qf.mahalanobis])
def test_stacks(call):
    x, y = np.random.default_rng(0).normal(size=(2, 90, 12, 3))
    x[50] = y[50] = 1
    first, second = da.from_array(x, (25, 5, 2)), da.from_array(y, 40)
    assert_same(call(first, second), call(x, y))
    assert_same(call(x, second), call(x, y))
    assert_same(call(first), call(x))
    masked = np.ma.masked_greater(x, 1.8)
    assert_same(call(da.from_array(masked, 40), nan_policy="omit"), call(masked, nan_policy="omit"))
    y[77, 3, 1] = np.nan
    with pytest.raises(ValueError, match=r"\[77\] has a missing value"):
        call(first, da.from_array(y, 40))


@pytest.mark.parametrize("call", [qf.hotelling, qf.mahalanobis])
@pytest.mark.parametrize("labels", ["text", "numbers", "categories", "index", "few", "times"])
def test_long_frames(call, labels):
    rng = np.random.default_rng(0)
    x, y = (pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc")) for n in (400, 500))
    for own in x, y:
        own["site"] = rng.integers(0, 5 if labels == "few" else 30, len(own))
        if labels == "numbers":
            own["site"] = own.site.mask(own.index == (9 if own is y else -1))
        elif labels == "times":
            times = pd.to_datetime(own.site, unit="D", utc=True)
            own["site"] = times.dt.tz_convert(timezone(timedelta(hours=9 * (own is y))))
        else:
            own["site"] = own.site.map("s{}".format)
    if labels == "categories":
        x, y = (own.astype({"site": "category"}) for own in (x, y))
    if labels == "index":
        x, y = (own.set_index("site").sort_index(kind="stable") for own in (x, y))
    options = {"by": "site", "nan_policy": "omit"}
    first, second = dd.from_pandas(x, 4), dd.from_pandas(y, 7)
    assert_same(call(first, second, **options), call(x, y, **options))
    assert_same(call(first, y, **options), call(x, y, **options))
    assert_same(call(first, **options), call(x, **options))
    assert_same(call(x, first, **options), call(x, x, **options))
