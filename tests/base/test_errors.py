"""Errors and warnings say their option and remedy in fields, which a pickle keeps."""

import pickle

import numpy as np
import pytest

import qfcore as qf
from qfcore._base.messages import message_of

X = np.random.default_rng(0).normal(size=(30, 3))
HOLED = np.where(np.eye(30, 3), np.nan, X)


def with_pickled_copy(error):
    copy = pickle.loads(pickle.dumps(error))
    assert type(copy) is type(error) and str(copy) == str(error)
    assert message_of(copy) == message_of(error)
    return error, copy


def test_an_error_has_the_option_of_its_remedy():
    with pytest.raises(ValueError) as caught:
        qf.hotelling(HOLED)
    for error in with_pickled_copy(caught.value):
        assert type(error) is ValueError and error.option == "nan_policy"
        assert "nan_policy='omit'" in error.remedy and str(error).endswith(error.remedy)


def test_an_error_has_the_option_at_fault():
    with pytest.raises(TypeError) as caught:
        qf.Sample(X, serial="yes")
    for error in with_pickled_copy(caught.value):
        assert type(error) is TypeError and (error.option, error.remedy) == ("serial", "")


def test_a_singular_covariance_has_its_variables_too():
    never_together = X.copy()
    never_together[:15, 0] = never_together[15:, 1] = np.nan
    with pytest.raises(qf.SingularCovarianceError) as caught:
        qf.moments(never_together, nan_policy="available")
    for error in with_pickled_copy(caught.value):
        assert error.variables == ("x1", "x2") and error.option is None and "drop" in error.remedy


def test_a_warning_has_the_same_fields():
    with pytest.warns(qf.ConvergenceWarning) as caught:
        qf.moments(HOLED, nan_policy="available", max_iter=1)
    for warning in with_pickled_copy(caught[0].message):
        assert warning.option == "max_iter" and "max_iter" in warning.remedy
