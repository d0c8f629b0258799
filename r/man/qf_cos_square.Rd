\name{qf_cos_square}
\alias{qf_cos_square}
\title{The Cos-Square Transformation}
\description{
  The orthonormal components \eqn{U = XA} that have the greatest sum of squared products with their
  own variables. A near duplicate of one variable leaves the components of the others as they were.
}
\usage{
qf_cos_square(x = NULL, gram = NULL, standardize = TRUE, tol = 1e-10, max_iter = 200,
              na.rm = FALSE)
}
\arguments{
  \item{x}{A matrix or data frame of rows by variables.}
  \item{gram}{\eqn{X'X}, or a covariance or correlation matrix, in place of \code{x}.}
  \item{standardize}{Whether to centre each column, and scale it to unit length.}
  \item{tol, max_iter}{For Newton's method. If it does not converge, there is a warning.}
  \item{na.rm}{Whether to leave out rows with a missing value. Their components are \code{NA}.}
}
\value{
  A list with \code{print} and \code{plot} methods:
  \item{matrix}{\eqn{A}, with a column for each component.}
  \item{components}{\eqn{U}, if there were rows.}
  \item{cosines}{Of the angle between each variable and its component.}
  \item{center, scale, gram}{What was taken from the columns, what they were divided by, and \eqn{X'X}.}
  \item{n_iter, converged, gap}{The sum is within \code{gap} of its maximum.}
}
\references{
  Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
  Orthogonalization of vectors with minimal adjustment. \emph{Biometrika}, 99, 787--798.
}
\examples{
qf_cos_square(iris[1:4])
}
