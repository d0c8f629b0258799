\name{qf_hotelling}
\alias{qf_hotelling}
\alias{qf_hotelling.default}
\alias{qf_hotelling.formula}
\title{Hotelling's Test, and the Variables Behind It}
\description{
  Tests whether a mean, or the difference of two, equals \code{mu}, and splits \eqn{T^2} into a
  contribution of each variable. The p-values assume independent, normal rows.
}
\usage{
qf_hotelling(x, ...)
\method{qf_hotelling}{default}(x, y = NULL, mu = 0, paired = FALSE, equal_cov = TRUE,
             rotation = NULL, na.rm = FALSE, ...)
\method{qf_hotelling}{formula}(formula, data = NULL, subset = NULL, na.rm = FALSE,
             paired = FALSE, ...)
}
\arguments{
  \item{x, y}{Matrices or data frames of rows by variables. Columns are matched by name if both
    have names, and else by position.}
  \item{mu}{The mean of \code{x}, less that of \code{y}, under the hypothesis.}
  \item{paired}{Whether to test the differences of rows. They are paired in order, as in
    \code{t.test}. A formula cannot be paired.}
  \item{equal_cov}{If \code{FALSE}, the covariances are not pooled, and the degrees of freedom are
    those of Krishnamoorthy and Yu (2004).}
  \item{rotation}{See \code{\link{qf_corr_max}}.}
  \item{na.rm}{Whether to leave out rows with a missing value, which are otherwise an error.}
  \item{formula}{Such as \code{cbind(a, b) ~ group}, \code{a + b ~ group}, \code{. ~ group} or
    \code{group ~ .}; or for one sample, \code{cbind(a, b) ~ 1}. The first level is \code{x}.
    On the left, \code{+} lists variables and \code{. - a} leaves one out; all else is arithmetic. If
    each side is one numeric column, the group is on the right.}
  \item{data, subset}{Where the variables of the formula are, and which of its rows to use.}
  \item{...}{Passed from the formula method to the default one.}
}
\value{
  An \code{htest} that is also a \code{\link{qf_partition}}. Beside the fields of those, it has
  \item{f_statistic}{The multiple of \eqn{T^2} that follows the F distribution.}
  \item{adjusted.p.values}{For each contribution, of the hypothesis that it is zero. They hold
    jointly. The rule is this package's own.}
}
\references{
  Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to a
  quadratic form. \emph{Australian & New Zealand Journal of Statistics}, 58, 99--119.
}
\seealso{\code{\link{qf_boot}}, for intervals.}
\examples{
test <- qf_hotelling(. ~ Species, iris, subset = Species != "setosa")
test
plot(test)
}
