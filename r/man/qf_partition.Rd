\name{qf_partition}
\alias{qf_partition}
\alias{as.data.frame.qf_partition}
\alias{plot.qf_partition}
\title{A Statistic and Its Contributions}
\description{The result of a test, of distances, of discriminant scores, or of a monitor.}
\usage{
\method{as.data.frame}{qf_partition}(x, ...)
\method{plot}{qf_partition}(x, row = NULL, ...)
}
\arguments{
  \item{x}{The result.}
  \item{row}{The name or position of one row, whose contributions to plot. Without it, many rows
    are plotted by their statistic.}
  \item{...}{Graphical parameters.}
}
\value{
  The data frame has a line for each row and variable. The result itself is a list, in which what
  is a vector by variable for one row is a matrix for many:
  \item{statistic, p.value}{For each row.}
  \item{contributions, shares}{They sum to the statistic, and to 1.}
  \item{components}{Signed. For a test or a distance, a contribution is \code{scale} times the square
    of its component.}
  \item{correlations}{Of each variable with its component. At 0.8 or less, collinearity blurs the
    contribution, and a rotation may help.}
  \item{df, distribution}{Of the p-value of a complete row.}
  \item{transformation}{The result of \code{\link{qf_corr_max}}.}
  \item{n_omitted}{The rows that \code{na.rm} left out.}
}
\examples{
distances <- qf_mahalanobis(iris[1:50, 1:4])
head(as.data.frame(distances))
plot(distances, row = 42)
}
