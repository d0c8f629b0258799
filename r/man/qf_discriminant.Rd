\name{qf_discriminant}
\alias{qf_discriminant}
\alias{qf_discriminant.default}
\alias{qf_discriminant.formula}
\title{Fisher's Discriminant Score, and the Variables Behind It}
\description{
  Splits the score of each row into signed contributions. The score is the log odds of the first
  group in a linear discriminant analysis with equal priors.
}
\usage{
qf_discriminant(x, ...)
\method{qf_discriminant}{default}(x, first, second, labels = c("first", "second"),
                rotation = NULL, na.rm = FALSE, ...)
\method{qf_discriminant}{formula}(formula, data = NULL, newdata = NULL, subset = NULL,
                na.rm = FALSE, labels = NULL, ...)
}
\arguments{
  \item{x}{The row or rows to score.}
  \item{formula}{As for \code{\link{qf_hotelling}}, but if each side is one numeric column, the group
    is on the left.}
  \item{first, second}{The rows of the two groups.}
  \item{labels}{Names for the groups; with a formula, by default its levels.}
  \item{rotation}{See \code{\link{qf_corr_max}}.}
  \item{na.rm}{Whether to leave out rows of the groups that have a missing value. A scored row with
    one gets \code{NA}.}
  \item{data, subset}{Where the variables of the formula are, and which of its rows to use.}
  \item{newdata}{The rows to score; by default, those of the groups.}
  \item{...}{Passed from the formula method to the default one.}
}
\value{
  A \code{\link{qf_partition}} without p-values, and with
  \item{predicted}{The group that each score points to, as a factor.}
  \item{direction}{The components of the difference of the means. A contribution is that of the
    row times this.}
}
\examples{
qf_discriminant(Species ~ ., iris[51:150, ], newdata = iris[71, ])
}
