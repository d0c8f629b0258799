\name{qf_corr_max}
\alias{qf_corr_max}
\title{The Corr-Max Transformation}
\description{
  Of all matrices \eqn{A} for which \eqn{A'A} is the inverse of the covariance, the one whose
  components are most correlated with their own variables (Garthwaite and Koch, 2016).
}
\usage{
qf_corr_max(cov, rotation = NULL)
}
\arguments{
  \item{cov}{A covariance matrix of full rank.}
  \item{rotation}{Replaces collinear variables by combinations. It is a list of groups of names or
    positions, or else an orthogonal matrix. A pair becomes its sum and difference, and a larger group
    its sum and Helmert contrasts.}
}
\value{
  A list with \code{print} and \code{plot} methods:
  \item{matrix}{\eqn{A}, with a row for each component.}
  \item{correlations}{Of each variable (a row, after any rotation) with each component.}
  \item{cov, rotation}{As matrices with names.}
}
\examples{
qf_corr_max(cov(iris[1:4]), rotation = list(c("Petal.Length", "Petal.Width")))
}
