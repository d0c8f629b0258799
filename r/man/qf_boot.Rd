\name{qf_boot}
\alias{qf_boot}
\alias{confint.qf_boot}
\alias{plot.qf_boot}
\title{The Bootstrap of Contributions}
\description{
  Resamples the rows of each sample, and repeats the partition. Scored rows are held fixed.
}
\usage{
qf_boot(test, R = 9999, seed = NULL, threads = getOption("qfcore.threads"))
\method{confint}{qf_boot}(object, parm, level = 0.95, method = c("mirrored", "percentile"),
        of = c("contributions", "shares", "statistic"), ...)
\method{plot}{qf_boot}(x, ...)
}
\arguments{
  \item{test}{A result of \code{\link{qf_hotelling}}, \code{\link{qf_mahalanobis}} or
    \code{\link{qf_discriminant}}.}
  \item{R}{The number of resamples.}
  \item{seed}{A whole number, for the resamples of Python's \code{qf.bootstrap(rng=seed)}. These are
    faster, and leave R's generator alone.}
  \item{threads}{By default, one for each core. The result does not depend on it.}
  \item{object, x}{A result of \code{qf_boot}.}
  \item{parm}{The names or positions of the intervals to give.}
  \item{level}{The confidence level.}
  \item{method}{The mirrored interval is this package's own. It spans the percentile interval of each
    signed component and its mirror image, and so can reach a true zero, which the other never does.}
  \item{of}{The quantity.}
  \item{...}{For \code{plot}, graphical parameters. With \code{index}, it is \code{\link[boot]{plot.boot}}.}
}
\details{
  Without \code{seed}, the resamples are those that \code{\link[boot]{boot}} would draw, with two
  groups as its strata, and R's generator is left as it would leave it. Generators other than the
  default are slower.

  R cannot redraw the resamples of a \code{seed}, so \code{boot.array} and \code{jack.after.boot}
  refuse them. \code{boot.ci} works, and finds BCa from the infinitesimal jackknife.
  Both need this package, also for a result that was saved.

  Give \code{boot.ci} a single \code{index}. By default it takes the second contribution for the
  variance of the first.

  A singular resample is \code{NaN}, with a warning, and intervals leave it out.
}
\value{
  An object of class \code{boot}. Its \code{t} has a column for each contribution; for many scored
  rows, those of one row after another. \code{confint} gives a matrix of two columns.
}
\examples{
set.seed(1)
b <- qf_boot(qf_hotelling(. ~ Species, iris[51:150, ]), 999)
b
confint(b, of = "shares")
boot::boot.ci(b, index = 4, type = "perc")
plot(b)
}
