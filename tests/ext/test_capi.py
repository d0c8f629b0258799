"""The C API gives what Python gives, keeps its signatures, and refuses what is not valid."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import plain
import pytest
from c_calls import CONSTANTS, DECLARED, TABLE, call, opened
from numpy.testing import assert_allclose, assert_array_equal

import qfcore as qf
from qfcore import capi
from qfcore._ext.status import Status
from qfcore._partition.scoring import transform_rows
from qfcore._samples.tables.table import Table

RNG = np.random.default_rng(6)
X, Y = plain.sample(RNG, 300, 9) + 5, plain.sample(RNG, 40, 9) + 5
COV, POINT, ROTATION = plain.cov(X), RNG.normal(size=9) + 5, plain.orthogonal(RNG, 9)
KEY = np.random.default_rng(3).integers(0, 2**64, 3, np.uint64)
DATA = Path(__file__).parents[1] / "data"
LAYOUTS = [np.array, np.asfortranarray, lambda a: np.repeat(a[::-1], 2, axis=1)[::-1, ::2]]


@pytest.mark.parametrize("version", [1, 2])
def test_released_signatures_order_and_constants_stay(version):
    """Later versions may only append to the table."""
    released = (DATA / f"capi-{version}.txt").read_text().splitlines()
    functions = [f"qf_{name}: {opened(capi.__pyx_capi__[f'qf_{name}'])[0]}" for name in DECLARED]
    kept = [line for line in released if line.startswith("qf_")]
    assert functions[: len(kept)] == kept
    assert set(released) - set(kept) <= {f"QF_{name} = {v}" for name, v in CONSTANTS.items()}


def test_released_structs_keep_their_layout():
    def structs(header):
        code = " ".join(re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL).split())
        return set(re.findall(r"typedef struct [^{;]*\{[^}]*\} \w+;", code))

    released = structs((DATA / "libqfcore-2.h").read_text())
    assert released and released <= structs(Path(qf.get_include(), "qfcore.h").read_text())


def test_the_header_and_the_pxd_declare_the_same():
    assert {f"qf_{name}" for name in DECLARED} == set(capi.__pyx_capi__)
    for name, (returns, arguments) in DECLARED.items():
        signature, address = opened(capi.__pyx_capi__[f"qf_{name}"])
        declared = f"{returns} ({', '.join(arguments.values()) or 'void'})".replace("* (", "*(")
        assert re.sub(r"const (\w+)", r"\1 const", declared) == signature.replace(
            "Py_ssize_t", "ptrdiff_t"
        )
        assert TABLE[name] == address
    pxd = Path(capi.__file__).with_name("capi.pxd").read_text()
    assert {name: int(v) for name, v in re.findall(r"QF_(\w+) = (\d+)", pxd)} == CONSTANTS
    assert all(CONSTANTS[status.name] == status for status in Status if status >= 0)
    assert call("api_version") == capi.API_VERSION


def test_each_status_has_its_own_text():
    texts = [call("status_text", status=status) for status in range(11)]
    assert len(set(texts)) == 11
    assert texts[-1] == call("status_text", status=-1) == b"unknown status"


def valid_calls(lay=np.array):
    """For each function: its inputs, the size of its workspace, and what Python makes of them."""
    x, cov, p = lay(X), lay(COV), 9
    matrix = qf.corr_max(COV, rotation=ROTATION).matrix
    rows = {"n": 300, "p": p, "x": x, "center": POINT, "matrix": matrix}
    parts = qf.partition(X, POINT, COV, scale=2.5, rotation=ROTATION)
    w = transform_rows(Table("x", X), POINT, matrix)
    square, split = qf.cos_square(gram=COV, standardize=False), qf.sds(COV)
    boot = qf.bootstrap(qf.hotelling(X, Y, mu=POINT), 70, rng=3)
    root, scoring = call("root_work_size", p=p), call("partition_work_size", p=p)
    return {
        "sqrtm": ({"p": p, "a": cov}, root, {"root": qf.sqrtm(COV)}),
        "inv_sqrtm": ({"p": p, "a": cov}, root, {"root": qf.inv_sqrtm(COV)}),
        "corr_max": ({"p": p, "cov": cov, "rotation": ROTATION}, root, {"matrix": matrix}),
        "moments": (
            {"n": 300, "p": p, "x": x},
            call("moments_work_size", p=p),
            {"mean": qf.moments(X).mean, "cov": qf.moments(X).cov},
        ),
        "partition": (
            {**rows, "scale": 2.5},
            scoring,
            {"contributions": parts.contributions, "statistic": parts.statistic},
        ),
        "components": (rows, scoring, {"components": w}),
        "cos_square": (
            {"p": p, "gram": cov, "tol": 1e-10, "max_iter": 200},
            call("cos_square_work_size", p=p),
            {
                "matrix": square.matrix,
                "d": split.d,
                "s": split.s,
                "gap": np.array([split.gap]),
                "n_iter": np.array([split.n_iter], np.intp),
            },
        ),
        "bootstrap": (
            {
                "kind": 1,
                "p": p,
                "n_x": 300,
                "x": x,
                "n_y": 40,
                "y": lay(Y),
                "point": POINT,
                "key": KEY,
                "count": 70,
            },
            call("bootstrap_work_size", n=300, p=p),
            {"contributions": boot.replicates},
        ),
    }


def blank(expected):
    return {name: np.zeros(value.shape, value.dtype) for name, value in expected.items()}


def check(name, inputs, size, expected, own_workspace=True):
    # A workspace may be misaligned and hold anything. Nothing outside it may change.
    outputs, memory = blank(expected), np.full(size + 203, 255, np.uint8)
    assert call(name, **inputs, **outputs, work=memory[3:-200] if own_workspace else 0) == 0
    for output, value in expected.items():
        assert_array_equal(outputs[output], value, err_msg=f"{name} {output}")
    assert (memory[:3] == 255).all() and (memory[-200:] == 255).all()


@pytest.mark.parametrize("lay", LAYOUTS)
@pytest.mark.parametrize("own_workspace", [True, False])
def test_the_same_bits_as_python(level, lay, own_workspace):
    for name, case in valid_calls(lay).items():
        check(name, *case, own_workspace)


def test_many_threads_at_once():
    cases = list(valid_calls().items()) * 30
    with ThreadPoolExecutor(12) as pool:
        assert len(list(pool.map(lambda case: check(case[0], *case[1]), cases))) == 240


@pytest.mark.parametrize(
    ("kind", "n_y", "result"),
    [
        ("MAHALANOBIS", 0, lambda **options: qf.mahalanobis(POINT, X, **options)),
        ("HOTELLING", 0, lambda **options: qf.hotelling(X, mu=POINT, **options)),
        ("HOTELLING", 1, lambda **options: qf.hotelling(X, Y[:1], mu=POINT, **options)),
        ("HOTELLING_UNEQUAL", 40, lambda **o: qf.hotelling(X, Y, mu=POINT, equal_cov=False, **o)),
        ("DISCRIMINANT", 40, lambda **options: qf.discriminant(POINT, X, Y, **options)),
    ],
)
def test_any_block_of_any_bootstrap(kind, n_y, result):
    boot = qf.bootstrap(result(rotation=ROTATION), 700, rng=3)
    out, negative = np.empty((597, 9)), np.empty((597, 9), np.uint8)
    samples = {"n_x": 300, "x": X, "n_y": n_y, "y": Y, "point": POINT, "rotation": ROTATION}
    block = {"key": KEY, "first": 103, "count": 597, "contributions": out, "negative": negative}
    assert call("bootstrap", kind=CONSTANTS[kind], p=9, **samples, **block) == 0
    assert_array_equal(out, boot.replicates[103:])
    if kind == "MAHALANOBIS":
        rows = X[boot.indices(500)]
        w = ROTATION @ plain.components(POINT - rows.mean(axis=0), plain.cov(rows))
        assert_array_equal(negative[500 - 103], w < 0)


def test_optional_outputs():
    cases = valid_calls()
    for name in "partition", "cos_square":
        inputs, size, expected = cases[name]
        for output, value in expected.items():
            check(name, inputs, size, {output: value})
    condition = np.zeros(1)
    assert call("corr_max", p=9, cov=COV, matrix=np.empty((9, 9)), condition=condition) == 0
    assert_allclose(condition, np.linalg.cond(np.corrcoef(X.T)), rtol=1e-12)


def spoiled(a, index, value):
    a = a.copy()
    a[index] = value
    return a


def test_refusals():
    cases = valid_calls()
    twins = X[:, [0, 1, 2, 3, 4, 5, 6, 7, 7]]
    faults = [(name, "BAD_ARGUMENT", {"p": p}) for name in cases for p in (0, -1, 2**40)]
    faults += [
        (name, "WORK_TOO_SMALL", {"work": np.empty(c[1] - 1, "u1")}) for name, c in cases.items()
    ]
    for name, matrix in (
        ("sqrtm", "a"),
        ("inv_sqrtm", "a"),
        ("corr_max", "cov"),
        ("cos_square", "gram"),
    ):
        faults += [
            (name, "BAD_ARGUMENT", {matrix: 0}),
            (name, "NOT_FINITE", {matrix: spoiled(COV, (2, 3), np.nan)}),
            (name, "ASYMMETRIC", {matrix: spoiled(COV, (2, 3), 1)}),
            (name, "INDEFINITE", {matrix: COV - 0.1 * np.eye(9)}),
            (name, "OK" if name == "sqrtm" else "SINGULAR", {matrix: plain.cov(twins)}),
        ]
    for name in "moments", "partition", "components", "bootstrap":
        faults += [
            (name, "BAD_ARGUMENT", {"x": 0}),
            (name, "NOT_FINITE", {"x": spoiled(X, (200, 3), np.inf)}),
        ]
    faults += [
        ("corr_max", "BAD_ARGUMENT", {"rotation": 2 * ROTATION}),
        ("moments", "BAD_ARGUMENT", {"n": 1}),
        ("moments", "NOT_FINITE", {"x": spoiled(X, (200, 3), np.nan)}),
        ("moments", "OUT_OF_RANGE", {"x": X * 1e-170}),
        ("moments", "OUT_OF_RANGE", {"x": X * 1e170}),
        ("partition", "BAD_ARGUMENT", {"scale": 0}),
        ("partition", "BAD_ARGUMENT", {"n": -1}),
        ("partition", "OK", {"n": 0, "x": 0}),
        ("partition", "NOT_FINITE", {"center": POINT * np.nan}),
        ("partition", "NOT_FINITE", {"x": spoiled(X, (200, 3), 1e200)}),
        ("cos_square", "NOT_CONVERGED", {"max_iter": 1}),
        ("cos_square", "BAD_ARGUMENT", {"tol": np.nan}),
        ("cos_square", "OK", {"gram": plain.cov(twins), "matrix": 0}),
        ("bootstrap", "BAD_ARGUMENT", {"kind": 4}),
        ("bootstrap", "BAD_ARGUMENT", {"kind": 0}),
        ("bootstrap", "BAD_ARGUMENT", {"kind": 3, "n_y": 0}),
        ("bootstrap", "BAD_ARGUMENT", {"first": -1}),
        ("bootstrap", "BAD_ARGUMENT", {"first": 2**63 - 5}),
        ("bootstrap", "BAD_ARGUMENT", {"n_x": 2**32}),
        ("bootstrap", "SINGULAR", {"n_x": 1, "n_y": 1}),
        ("bootstrap", "SINGULAR", {"x": twins, "n_y": 0}),
    ]
    for name, status, change in faults:
        inputs, _, expected = cases[name]
        assert call(name, **inputs | blank(expected) | change) == CONSTANTS[status], (name, change)


def test_a_missing_value_spoils_only_its_row():
    inputs, size, expected = valid_calls()["partition"]
    expected = {name: spoiled(value, 200, np.nan) for name, value in expected.items()}
    check("partition", inputs | {"x": spoiled(X, (200, 3), np.nan)}, size, expected)


@pytest.mark.parametrize("kind", ["MAHALANOBIS", "HOTELLING"])
@pytest.mark.parametrize("size", [1e155, 1e200, 1e308])
def test_a_bootstrap_that_overflows_says_so(kind, size):
    given = {"kind": CONSTANTS[kind], "p": 9, "n_x": 300, "x": X, "key": KEY, "count": 40}
    status = call("bootstrap", **given, point=np.full(9, size), contributions=np.empty((40, 9)))
    assert status == CONSTANTS["NOT_FINITE"]


@pytest.mark.parametrize("zeros", [[1], [0, 3], [0, 1, 2], [0, 1, 2, 3]])
def test_a_gram_with_zeros_on_its_diagonal_has_a_d(zeros):
    s = plain.MODELS[:4, :4].copy()
    s[zeros] = s[:, zeros] = 0
    d = np.where(s.diagonal() > 0, [1.0, 2, 3, 4], 0)
    np.fill_diagonal(s, 1)
    given = {"p": 4, "gram": s * d @ s, "tol": 1e-12, "max_iter": 200}
    found = {"d": np.empty(4), "s": np.empty((4, 4))}
    assert call("cos_square", **given, **found) == CONSTANTS["OK"]
    assert_allclose(found["d"], d, atol=1e-10)
    assert_allclose(found["s"], s, atol=1e-10)
    assert call("cos_square", **given, matrix=np.empty((4, 4))) == CONSTANTS["SINGULAR"]


def test_the_largest_p_is_that_of_the_header():
    header = Path(qf.get_include(), "qfcore.h").read_text()
    limits = re.search(r"at most (\d+), and for cos_square at most (\d+)", header).groups()
    usual, for_svd = map(int, limits)
    for name in DECLARED:
        if name.endswith("work_size"):
            most = for_svd if "cos_square" in name else usual
            rows = {"n": 5} if "bootstrap" in name else {}
            assert call(name, p=most, **rows) > 0 and call(name, p=most + 1, **rows) == -1
    # LAPACK's workspace for an SVD, counted in 32 bits.
    assert 4 * for_svd**2 + 200 * for_svd + 8 < 2**31 <= 4 * (for_svd + 1) ** 2 + 200 * for_svd
