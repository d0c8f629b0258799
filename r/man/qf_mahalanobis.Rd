\name{qf_mahalanobis}
\alias{qf_mahalanobis}
\title{Mahalanobis Distances, and the Variables Behind Them}
\description{Splits the squared distance of each row into a contribution of each variable.}
\usage{
qf_mahalanobis(x, reference = NULL, cov = NULL, rotation = NULL, in_sample = NULL,
               na.rm = FALSE, available = FALSE)
}
\arguments{
  \item{x}{One row as a vector, or a matrix or data frame of rows.}
  \item{reference}{The rows to measure from; by default, \code{x} itself. With \code{cov}, the mean.}
  \item{cov}{A covariance matrix that is taken as known.}
  \item{rotation}{See \code{\link{qf_corr_max}}.}
  \item{in_sample}{Whether the rows of \code{x} are among those of the reference. By default they
    are if the two have the same rows. Set it for a single row of the reference.}
  \item{na.rm}{Whether to leave out rows of the reference that have a missing value.}
  \item{available}{Whether to score a row of \code{x} on the cells that it has, and not as \code{NA}.}
}
\details{
  In normal data the distance of a new row follows a multiple of F, that of a row of the reference
  a multiple of beta, and that from known moments chi-squared.
}
\value{A \code{\link{qf_partition}}.}
\examples{
setosa <- iris[1:50, 1:4]
qf_mahalanobis(iris[51, 1:4], setosa)
qf_mahalanobis(setosa)
}
