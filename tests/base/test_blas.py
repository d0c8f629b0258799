"""With BLAS at two threads, which the other tests never see. Each runs in a process of its own."""

import os
import subprocess
import sys
import textwrap

import pytest

START = """
import os, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np, qfcore as qf
from threadpoolctl import threadpool_info, threadpool_limits
from qfcore._base.machine.threads import single_threaded_blas

def threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}

def limits_work():
    with threadpool_limits(1):
        assert threads() == {1}
    assert threads() == {2}

if threads() != {2}:  # OpenBLAS starts with no more threads than cores
    raise SystemExit(77)
result = qf.hotelling(np.random.default_rng(0).normal(size=(700, 270)) + 0.1)
"""

CASES = {
    "a thread executor": """
        alone = qf.bootstrap(result, 96, rng=1, workers=1).replicates
        with ThreadPoolExecutor(3) as pool:
            for _ in range(2):
                boot = qf.bootstrap(result, 96, rng=1, executor=pool)
                assert threads() == {2} and np.array_equal(boot.replicates, alone)
                limits_work()
                pool.submit(limits_work).result()
    """,
    "the user's own limit": """
        with ThreadPoolExecutor(2) as pool:
            for limit in 1, 2, 3:
                with threadpool_limits(limit):
                    qf.bootstrap(result, 2, executor=pool)
                    qf.sqrtm(np.tile(np.eye(70), (3, 1, 1)))
                    assert threads() == {limit}
                assert threads() == {2}
            pool.submit(limits_work).result()
    """,
    "the first to enter leaves first": """
        first, second = single_threaded_blas(), single_threaded_blas()
        with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
            a.submit(first.__enter__).result()
            b.submit(second.__enter__).result()
            a.submit(first.__exit__, None, None, None).result()
            assert threads() == {1}
            b.submit(second.__exit__, None, None, None).result()
            assert threads() == {2}
            limits_work()
    """,
    "a fork under the limit": """
        warnings.simplefilter("ignore", DeprecationWarning)
        held = single_threaded_blas()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(held.__enter__).result()
            if (child := os.fork()) == 0:
                before = threads()
                with single_threaded_blas():
                    inside = threads()
                os._exit((before, inside, threads()) != ({2}, {1}, {2}))
            assert os.waitpid(child, 0)[1] == 0 and threads() == {1}
            pool.submit(held.__exit__, None, None, None).result()
        assert threads() == {2}
    """,
}


@pytest.mark.parametrize("case", CASES)
def test_the_limit_is_lifted_again(case):
    code = START + textwrap.dedent(CASES[case])
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=120
    )
    if done.returncode == 77:
        pytest.skip("needs two cores, and a BLAS that has threads")
    assert done.returncode == 0, done.stderr
