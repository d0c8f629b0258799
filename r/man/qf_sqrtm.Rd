\name{qf_sqrtm}
\alias{qf_sqrtm}
\title{The Symmetric Square Root}
\description{It stays accurate when the variances differ widely.}
\usage{
qf_sqrtm(x, inverse = FALSE)
}
\arguments{
  \item{x}{A symmetric, positive semidefinite matrix.}
  \item{inverse}{Whether to give the inverse of the root, which needs full rank.}
}
\value{A matrix with the names of \code{x}.}
\examples{
qf_sqrtm(cov(iris[1:4]))
}
