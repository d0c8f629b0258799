\name{qf_weights}
\alias{qf_weights}
\title{Prior Weights That Similar Models Share}
\description{
  Weights for model averaging, from the cos-square transformation of the models' correlations.
  Duplicates of a model share its weight equally, and change no other's.
}
\usage{
qf_weights(corr = NULL, predictions = NULL, log_likelihoods = NULL, tol = 1e-10,
           max_iter = 200, na.rm = FALSE)
}
\arguments{
  \item{corr}{The correlations or covariances of the models' predictions.}
  \item{predictions}{A table of points by models, in place of \code{corr}.}
  \item{log_likelihoods}{The log marginal likelihoods, up to a constant, for posterior weights.}
  \item{tol, max_iter, na.rm}{See \code{\link{qf_cos_square}}.}
}
\value{
  A list with \code{print} and \code{plot} methods:
  \item{weights, posterior}{Each sums to 1.}
  \item{duplicates}{Sets of models that are the same.}
  \item{unique}{\code{FALSE}, with a warning, if the distinct models are linearly dependent.}
  \item{n_iter, converged, gap}{Of the iteration.}
}
\examples{
qf_weights(rbind(c(1, 0, 0), c(0, 1, 1), c(0, 1, 1)))
}
