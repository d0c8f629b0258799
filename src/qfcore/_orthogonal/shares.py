"""The shares of R² as a partition, which is what the bootstrap takes."""

from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.messages import Words
from qfcore._base.pickling import saved_as
from qfcore._base.results.records import Record
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import Floats
from qfcore._orthogonal.transformations import transformation_matrix
from qfcore._partition.notes import notes_on
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.scoring import signs_of
from qfcore._partition.spec import StatisticSpec, Whiten
from qfcore._partition.stacks import corr_max_stack
from qfcore._partition.transformation import correlation_cells, transformation_of
from qfcore._samples.linalg.covariance import checked_correlations
from qfcore._samples.sample import Sample
from qfcore._samples.tables.table import Square


@saved_as("shares of a regression")
class SharesForm(NamedTuple):
    """A `Form` in the predictors and the response together."""

    response: int
    method: str

    def terms(self, means: Floats, covs: Floats, whiten: Whiten) -> Floats:
        at, rest = self.response, np.delete(np.arange(covs.shape[-1]), self.response)
        own, sd = covs[:, rest[:, None], rest], np.sqrt(covs.diagonal(0, 1, 2))
        matrices = whiten(own)
        if self.method == "cos-square":
            for k in np.flatnonzero(~np.isnan(matrices[:, 0, 0])):
                matrices[k] = _cos_square(own[k]) / sd[k, rest, None]
        scores = covs[:, [at]][..., rest] / sd[:, at, None, None] @ matrices
        if self.method != "genizi":
            return np.asarray(scores)
        # Each component hands its part on to the predictors, by its squared correlation with each.
        return np.asarray((own @ matrices / sd[:, rest, None] * scores).swapaxes(1, 2))

    def pulls(self, z: Floats, matrix: Floats) -> Floats:
        x, y = np.delete(z, self.response, axis=1), z[:, self.response]
        residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
        return np.asarray(x @ matrix.T * residuals[:, None])[:, None]


def _cos_square(cov: Floats) -> Floats:
    try:
        return transformation_matrix(checked_correlations(Square("a resample", cov)), "cos-square")
    except SingularCovarianceError:
        return np.full(cov.shape, np.nan)


@result_class
class RegressionShares(QuadraticPartition):
    """A `ComponentRegression` as a `Partition` of R². It is the `result` of its bootstrap.

    The contributions are the fractions `explained`, and the shares are those over R².
    """

    _cosines: Floats
    _testable = False
    _is_fraction = True

    @property
    def _vectors(self) -> Floats:
        return self._spec.points

    @property
    def correlations(self) -> Floats:
        return self._cosines

    def _notes(self) -> list[Words]:
        is_starred = any(cell.endswith("*") for cell in correlation_cells(self._cosines))
        note = "* This predictor is only loosely tied to its component, so its share is blurred."
        return [note * is_starred, *notes_on(self._samples)]

    def _r_form(self) -> Record:
        raise ValueError(
            "there is no R script for the bootstrap of a regression; write that of the regression "
            "itself, or export it to .rds and compare in R"
        )


def shares_partition(
    title: str, sample: Sample, predictors: Square, form: SharesForm, cosines: Floats
) -> RegressionShares:
    terms = form.terms(sample.mean[None], sample.cov[None], corr_max_stack)[0]
    explained = (terms**2).sum(axis=0)
    return RegressionShares(
        method=title,
        statistic=float(explained.sum()),
        contributions=read_only(explained),
        transformation=transformation_of(predictors, None),
        n_omitted=sample.n_omitted,
        _symbol="R²",
        _signs=signs_of(terms[0] * (len(terms) == 1)),
        _spec=StatisticSpec((sample,), (1.0,), np.zeros((len(terms), 1)), terms, form=form),
        _cosines=cosines,
    )
