"""A frame is the caller's own, also with the oldest pandas, which copies less."""

import catalog
import numpy as np
import pytest

import qfcore as qf


@pytest.mark.parametrize("name", catalog.results())
def test_a_frame_can_be_written_to(name):
    result = catalog.results()[name]
    frame, before = result.to_frame(), result.to_frame().copy()
    for j in np.flatnonzero(frame.dtypes == np.float64):
        frame.iloc[0, j] = -7.0
    assert not frame.equals(before) and result.to_frame().equals(before)


def test_a_frame_is_no_view_of_out():
    x = np.random.default_rng(0).normal(size=(20, 3))
    frame = qf.mahalanobis(x, out=(out := np.empty(x.shape))).to_frame()
    assert not np.shares_memory(frame.to_numpy(), out)
