"""The multivariate analysis of variance, and the partition of its trace."""

from dataclasses import replace
from typing import Annotated, Any, Self, TypedDict

import numpy as np

from qfcore._base.messages import Words
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    Exported,
    NotExported,
)
from qfcore._base.results.records import Check, Labelled, Record, attributes
from qfcore._base.results.result import WITHOUT_ROWS, read_only, result_class
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import (
    DataFrame,
    Floats,
    GroupsLike,
    Names,
    NanPolicy,
    RotationLike,
    SetsLike,
)
from qfcore._multivariate.groups.approximations import four_tests, mckeon_null
from qfcore._multivariate.groups.hypothesis_form import HypothesisForm, LinearModel, Tested
from qfcore._partition.null_distribution import NullDistribution, is_too_small
from qfcore._partition.results import R_FILES, QuadraticPartition
from qfcore._partition.scoring import Signs, signs_of, transform_rows
from qfcore._partition.spec import StatisticSpec
from qfcore._partition.transformation import CorrMax, r_options, transformation_of
from qfcore._partition.wald import Wald, model_of_means, wald_test
from qfcore._samples.arguments import require_tables
from qfcore._samples.design.design import FACTORS, OF_ROWS
from qfcore._samples.design.sandwich import spread_of
from qfcore._samples.groups import Grouped, read_groups
from qfcore._samples.r_input import r_input
from qfcore._samples.sample import Sample, SampleLike
from qfcore._samples.tables.table import Square, Table

_TESTS = ("Pillai", "Wilks", "Hotelling-Lawley", "Roy")
_COLUMNS = ("statistic", "F", "df1", "df2", "pvalue")


@result_class
class Manova(QuadraticPartition):
    """A `Partition` of the Hotelling-Lawley trace, tr H E^(-1).

    The contributions are the diagonal of A H A', with A the corr-max matrix of E. With one degree
    of freedom the components have signs; with more they are lengths, and `effects` has the signs.

    Attributes
    ----------
    tests : pandas.DataFrame
        The Pillai, Wilks, Hotelling-Lawley and Roy statistics, each with F, df1, df2 and pvalue.
        They are approximate if H has rank above 1, and Roy's p-value is then a lower bound.
        Under a design, all four have the F of Wald's test.
    mckeon_pvalue : float or None
        Of the Hotelling-Lawley trace by McKeon's F, as in SAS and statsmodels. `pvalue` and `tests`
        have R's, which is too small with few rows. None under a design, or with too few rows.
    eigenvalues : ndarray
        Of E^(-1) H, descending.
    hypothesis, error : ndarray of shape (p, p)
        H and E, the sums of products.
    df_hypothesis, df_error : int
    levels : tuple of str
        The groups; none for a linear hypothesis.
    effects : ndarray of shape (groups, p), or None
        The components of each group's mean less the overall mean, in standard deviations.
    """

    eigenvalues: Floats
    hypothesis: Annotated[Floats, Axes("transformation.variables", "transformation.variables")]
    error: Annotated[Floats, Axes("transformation.variables", "transformation.variables")]
    df_hypothesis: int
    df_error: int
    levels: NotExported[Names] = ()
    effects: Annotated[Floats, Axes("levels", "names")] | None = None
    _data: str
    _whitened: Floats
    _tests: Floats
    _design: Names = ()  # its features
    _note: str = ""  # on the residuals of a linear hypothesis
    _whole: Sample | None = None  # under a design, all the groups in their own order
    _groups: Any = None  # of its rows
    _model: LinearModel | None = None  # of a linear hypothesis
    _tested: Tested | None = None  # likewise

    @property
    def _vectors(self) -> Floats:
        return self._whitened

    @property
    def tests(self) -> DataFrame:
        return data_frame(self._tests.copy(), list(_TESTS), _COLUMNS)

    @property
    def mckeon_pvalue(self) -> Exported[float | None]:
        null = self._mckeon
        return null and float(null.pvalue(self.statistic))

    @property
    def _mckeon(self) -> NullDistribution | None:
        if self._design:
            return None
        if len(self.eigenvalues) == 1:  # R's F is then exact
            return self._null
        return mckeon_null(len(self.error), self.df_hypothesis, self.df_error)

    @property
    def _samples(self) -> tuple[Sample, ...]:
        return self._spec.samples if self.levels else ()

    def _resampled(self) -> Self:
        if self.levels or self._spec.form:
            return self
        sample, form = self._both()
        recipe = StatisticSpec(
            (sample,), (1.0,), np.zeros((self.df_hypothesis, 1)), self._whitened, form=form
        )
        return replace(self, _spec=recipe)

    def _both(self) -> tuple[Sample, HypothesisForm]:
        if self._model is None:
            raise ValueError(WITHOUT_ROWS)
        return self._model.sample(self.statistic), self._model.form

    def _data_name(self) -> str:
        return self._data

    def _notes(self) -> list[Words]:
        return [*super()._notes(), self._note]

    def _heading(self) -> str:
        if self._design:
            return super()._heading()
        lines = [
            f"{name} = {text.number(value)}, {_outcome(f, df, p)}"
            for name, (value, f, *df, p) in zip(_TESTS, self._tests, strict=True)
        ]
        caution = []
        if len(self.eigenvalues) > 1:
            caution.append("These F are approximate, and Roy's is an upper bound")
            if null := self._mckeon:
                test = _outcome(null.factor * self.statistic, null.df, self.mckeon_pvalue)
                caution.append(f"Hotelling-Lawley by McKeon, as in SAS: {test}")
                if self._null and is_too_small(self._null, null):
                    caution.append("With so few rows, the first Hotelling-Lawley p is too small")
        return "\n".join([self.method, f"Data: {self._data}", *lines, *caution])

    def _record(self) -> Record:
        record = super()._record() | {"tests": Labelled(self._tests, _TESTS, _COLUMNS)}
        return record | {"design": self._design} if self._design else record

    def _r_form(self) -> Record:
        raise ValueError("there is no R script for this; export it to .rds and compare in R")

    def _check(self) -> Check:
        ours = attributes(self, "statistic", "contributions", "shares")
        tests = {"tests": self._tests[:, 0], "F": self._tests[:, 1]}
        if not self.levels:
            sample, form = self._both()
            given = {"sample": r_input(sample), **form._asdict(), **r_options(self.transformation)}
            ours |= {} if self._design else tests | attributes(self, "pvalue")
            return Check((*R_FILES, "manova"), "check_hypothesis", given, ours)
        if self._whole:
            given = {"sample": r_input(self._whole), "groups": self._groups + 1}
            given |= r_options(self.transformation)
            ours |= attributes(self, "pvalue", "df")
            return Check((*R_FILES, "design"), "check_designed_manova", given, ours)
        tables = require_tables(self._spec.samples, "a script")
        given = {
            "rows": Labelled(np.vstack(tables), None, self.transformation.variables),
            "sizes": np.array(self._spec.sizes),
            **r_options(self.transformation),
        }
        return Check((*R_FILES, "manova"), "check_manova", given, ours | tests)


def _outcome(f: float, df: Any, p: Any) -> str:
    return (
        f"F = {text.number(f)} on {text.number(df[0])} and {text.number(df[1])} df, "
        f"p {'<' if p < 1e-300 else '='} {max(p, 1e-300):.3g}"
    )


class TraceFields(TypedDict):
    statistic: float
    contributions: Floats
    transformation: CorrMax
    scale: float
    eigenvalues: Floats
    hypothesis: Floats
    error: Floats
    df_hypothesis: int
    df_error: int
    _signs: Signs
    _symbol: str
    _null: NullDistribution | None
    _whitened: Floats
    _tests: Floats


def trace_fields(vectors: Floats, cov: Square, df: int, rotation: Any, sets: Any) -> TraceFields:
    """The numbers of a `Manova` in which H = vectors' vectors and E = df cov."""
    (q, p), transformation = vectors.shape, transformation_of(cov, rotation, sets)
    w = transform_rows(Table("the effects", vectors), np.zeros(p), transformation.matrix)
    with np.errstate(over="ignore"):
        contributions = (w * w).sum(axis=0) / df
    if not np.isfinite(contributions.sum()):
        raise ValueError("the effects are too large beside the error for double precision")
    roots = np.linalg.svd(w, compute_uv=False) ** 2 / df
    tests = four_tests(roots, p, q, df)
    df1, df2, s = float(tests[2, 2]), float(tests[2, 3]), len(roots)
    signed = w[0] * (q == 1)
    if grouping := transformation._sets:
        contributions, signed = grouping.sum(contributions), grouping.lengths(signed)
    return {
        "statistic": float(contributions.sum()),
        "contributions": read_only(contributions),
        "transformation": transformation,
        "scale": 1 / df,
        "eigenvalues": read_only(roots),
        "hypothesis": read_only(vectors.T @ vectors),
        "error": read_only(df * cov.values),
        "df_hypothesis": q,
        "df_error": df,
        "_signs": signs_of(signed),
        "_symbol": "trace",
        "_null": NullDistribution("F", (df1, df2), df2 / (s * df1), s > 1) if df2 > 0 else None,
        "_whitened": w,
        "_tests": read_only(tests),
    }


def with_wald(fields: TraceFields, wald: Wald) -> TraceFields:
    null, tests = wald.null(fields["statistic"]), fields["_tests"].copy()
    tests[:, 1:] = wald.f, *wald.df, null.pvalue(fields["statistic"])
    return {**fields, "_null": null, "_tests": read_only(tests)}


def manova(
    data: SampleLike,
    groups: GroupsLike,
    *,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> Manova:
    """Test whether groups have the same mean, and find the variables in which they differ.

    With H and E the sums of products between and within the groups, the Hotelling-Lawley trace
    tr H E^(-1) is a sum of quadratic forms, each of which has a corr-max partition. For two groups
    it is T² / (n - 2). In R: ``summary(manova(data ~ groups), test = "Hotelling-Lawley")``.

    Parameters
    ----------
    data : table of rows by variables, or Sample
        Under a design, the trace and its partition describe the data, and the test is Wald's.
    groups : a label for each row, or the name of a column
    rotation, sets : optional
        See `corr_max`.
    nan_policy : {"raise", "omit", "available"}
        What a missing value does; see `Sample`. A row without a label is never used.

    Returns
    -------
    Manova

    See Also
    --------
    hotelling : For two groups.
    linear_hypothesis : For any linear model.
    diagnostics.simultaneous_intervals : By how much the means differ.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to
      a quadratic form. *Australian & New Zealand Journal of Statistics* 58, 99-119.

    Examples
    --------
    >>> result = qf.manova(qf.datasets.iris(), "species")
    >>> round(result.statistic, 3), result.names[result.shares.argmax()]
    (32.477, 'petal_length')
    """
    found = read_groups(data, groups, nan_policy, "manova", (*OF_ROWS, FACTORS))
    contrasts, effects = _contrasts(found.sizes.astype(float)), found.effects()
    fields = trace_fields(contrasts @ effects, found.within(), found.df, rotation, sets)
    if features := found.sample._features:
        fields = with_wald(fields, _wald(found, contrasts, effects))
    effects = effects @ fields["transformation"].matrix.T
    if grouping := fields["transformation"]._sets:
        effects = grouping.lengths(effects)
    weights, origin = tuple((found.sizes - 1) / found.df), np.zeros((len(contrasts), found.head.p))
    return Manova(
        method="One-way multivariate analysis of variance",
        levels=found.levels,
        effects=read_only(effects),
        _design=features,
        _whole=found.sample if features else None,
        _groups=found.codes if features else None,
        _data=found.describe(),
        n_omitted=found.sample.n_omitted,
        _spec=StatisticSpec(found.samples, weights, contrasts, origin),
        **fields,
    )


def _wald(found: Grouped, contrasts: Floats, effects: Floats) -> Wald:
    rows, design = found.sample._used_rows().values, found.sample._used_design()
    directions = (contrasts / np.sqrt(found.sizes)).T
    model = model_of_means(rows, found.codes, found.samples, design, directions)
    data = f"{found.head.argument} ({found.describe()})"
    return wald_test(contrasts @ effects, spread_of(model), data, design.features)


def _contrasts(sizes: Floats) -> Floats:
    """Of the groups before each against that one, scaled so that their products sum to H."""
    before, own = np.cumsum(sizes)[:-1, None], sizes[1:, None]
    shape = len(sizes) - 1, len(sizes)
    weights = np.tri(*shape) * sizes / before - np.eye(*shape, k=1)
    return np.asarray(weights * np.sqrt(before * own / (before + own)))
