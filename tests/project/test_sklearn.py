"""The estimators for scikit-learn."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks as checks

import qfcore as qf
from qfcore.sklearn import CorrMaxTransformer, MahalanobisDetector

ESTIMATORS = [
    CorrMaxTransformer(),
    CorrMaxTransformer(method="shrinkage"),
    CorrMaxTransformer(nan_policy="available"),
    MahalanobisDetector(),
    MahalanobisDetector(false_alarm=0.1),
    MahalanobisDetector(false_alarm=0.1, limit="normal", nan_policy="available"),
    MahalanobisDetector(false_alarm=0.1, smoothing=0.8),
]
NO_ALARM = "It wants an alarm among clean training rows. At 1% there may be none; at 10% it passes."
IN_ORDER = "With lags or smoothing, a row's score depends on the rows before it, by design."


def exceptions(estimator):
    found = {}
    if getattr(estimator, "false_alarm", 1) < 0.1:
        found |= dict.fromkeys(["check_outliers_train", "check_outliers_fit_predict"], NO_ALARM)
    if getattr(estimator, "smoothing", None):
        found |= {
            f"check_methods_{kind}_invariance": IN_ORDER for kind in ("subset", "sample_order")
        }
    return found


@checks.parametrize_with_checks(ESTIMATORS, expected_failed_checks=exceptions)
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("estimator", [CorrMaxTransformer(), MahalanobisDetector()], ids=repr)
@pytest.mark.parametrize(
    "name",
    [
        "dataframe_column_names_consistency",
        "get_feature_names_out_error",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
        "set_output_transform",
        "set_output_transform_pandas",
        "set_output_transform_polars",
        "global_output_transform_pandas",
    ],
)
def test_its_checks_of_names_and_containers(name, estimator):
    getattr(checks, f"check_{name}")(type(estimator).__name__, estimator)


def test_the_transformer_is_the_corr_max_transformation(genuine, counterfeit):
    pair = [("left", "right")]
    step = CorrMaxTransformer(rotation=pair).set_output(transform="pandas").fit(genuine)
    w, wanted = step.transform(counterfeit), qf.mahalanobis(counterfeit, genuine, rotation=pair)
    assert tuple(w) == wanted.names
    assert_allclose(w, wanted.components)
    assert_allclose(step.transform(genuine).cov(), np.eye(6), atol=1e-12)
    for components in w, w.iloc[:, ::-1], w.to_numpy():
        assert_allclose(step.inverse_transform(components), counterfeit)


def test_the_detector_is_a_monitor(genuine, counterfeit):
    options = {"lags": 1, "sets": {"sides": ["left", "right"]}, "nan_policy": "available"}
    rows = counterfeit.mask(counterfeit == 130.3).set_axis(range(500, 600))
    detector, chart = (
        MahalanobisDetector(**options).fit(genuine),
        qf.monitor(genuine, **options).score(rows),
    )
    assert_array_equal(detector.predict(rows) == -1, chart.flagged)
    assert_array_equal(detector.decision_function(rows) < 0, chart.flagged)
    assert_allclose(
        detector.score_samples(rows)[chart.n_cells == 12], -chart.statistic[chart.n_cells == 12]
    )
    assert detector.set_output(transform="pandas").contributions(rows).equals(chart.to_frame())
    assert qf.culprits(detector.chart(rows)).to_frame().equals(qf.culprits(chart).to_frame())


def test_pipelines_and_searches(notes):
    labels = np.where(notes.index == "genuine", 1, -1)
    steps = make_pipeline(CorrMaxTransformer(), LogisticRegression()).set_output(transform="pandas")
    search = GridSearchCV(steps, {"corrmaxtransformer__method": ["classical", "shrinkage"]})
    assert search.fit(notes, labels).best_score_ > 0.97

    split = PredefinedSplit(np.where(np.arange(200) < 70, -1, 0))
    steps = make_pipeline(StandardScaler(), MahalanobisDetector())
    search = GridSearchCV(steps, {"mahalanobisdetector__false_alarm": [1e-9, 0.02]}, cv=split)
    assert search.fit(notes, labels).best_params_ == {"mahalanobisdetector__false_alarm": 0.02}


def test_it_is_optional():
    code = "import sys, qfcore; sys.modules['sklearn'] = None; qfcore.monitor"
    code += "; import qfcore.sklearn"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError: qfcore.sklearn needs scikit-learn" in done.stderr
