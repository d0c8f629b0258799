"""R's resamples, a window at a time."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qfcore as qf
from qfcore._bootstrap.r_seed import RStream, twister_state


def all_at_once(seed, sizes, total):
    """From NumPy's twister, by the rule of rejection that R documents."""
    twister, blocks = np.random.MT19937(0), []
    twister.state = {"bit_generator": "MT19937", "state": {"key": twister_state(seed), "pos": 624}}
    for n, first in zip(sizes, np.cumsum([0, *sizes]), strict=False):
        bits, drawn = (n - 1).bit_length(), np.zeros(total * (n == 1), int)
        while left := n * total - len(drawn):
            halves = (twister.random_raw((left, bits // 16 + 1)) >> 16).astype(int)
            tries = halves @ (65536 ** np.arange(halves.shape[1]))[::-1] % 2**bits
            drawn = np.r_[drawn, tries[tries < n]]
        blocks.append(first + drawn.reshape(n, total))
    return np.vstack(blocks).T


# One window; several passes; a generator for each column; and two words to a try.
SHAPES = [((7, 1, 64), 50), ((700, 301), 2100), ((129, 1, 90), 9999), ((3, 40_001, 5), 70)]


@pytest.mark.parametrize(("sizes", "total"), SHAPES)
def test_windows_in_any_order(level, sizes, total):
    expected, stream = all_at_once(qf.RSeed(3), sizes, total), RStream(qf.RSeed(3), sizes, total)
    found = [stream[start : min(start + 96, total)] for start in range(0, total, 96)]
    assert_array_equal(np.vstack(found), expected)
    for k in total // 2, 0, total - 1, 1:
        assert_array_equal(stream[k : k + 1], expected[k : k + 1])
    assert_array_equal(stream.starting_at(33)[2:9], expected[35:42])


@pytest.mark.parametrize(("sizes", "total"), [((700, 301), 2100), ((129, 90), 9999)])
def test_long_runs_are_those_of_r(rscript, sizes, total):
    rng = np.random.default_rng(0)
    result = qf.hotelling(*(rng.normal(size=(n, 2)) for n in sizes))
    boot, some = qf.bootstrap(result, total, rng=qf.RSeed(5)), [0, total // 2, total - 1]
    printed = rscript(
        f"""set.seed(5); g <- rep(1:2, c{sizes})
        b <- boot::boot(g, function(d, i) 0, R = {total}, strata = g)
        cat(t(boot::boot.array(b, indices = TRUE)[c{tuple(some)} + 1, ]) - 1)""",
        packages=["boot"],
    )
    copy = pickle.loads(pickle.dumps(boot))
    assert_array_equal(np.ravel([copy.indices(k) for k in some]), np.array(printed.split(), int))
    given = qf.bootstrap(result, indices=all_at_once(qf.RSeed(5), sizes, total))
    assert_array_equal(boot.replicates, given.replicates)
    with ThreadPoolExecutor(3) as pool:
        for how in {"workers": 1}, {"workers": 5}, {"executor": pool}:
            again = qf.bootstrap(result, total, rng=qf.RSeed(5), **how)
            assert_array_equal(again.replicates, boot.replicates)


@pytest.mark.parametrize(("n", "total"), [(500, 40_000), (10_000, 2000)])
def test_it_does_not_hold_every_index(n, total):
    result = qf.hotelling(np.arange(n))
    tracemalloc.start()
    try:
        boot = qf.bootstrap(result, total, rng=qf.RSeed(1), workers=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * n * total / 3
    assert len(pickle.dumps(boot)) < 4 * n * total / 100
