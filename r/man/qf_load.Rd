\name{qf_load}
\alias{qf_load}
\alias{predict.qf_monitor}
\title{Scoring Rows by a Monitor From Python}
\description{
  Reads the file of \code{qf.export(monitor, "name.rds")}, and scores rows as Python does, with the
  monitor's lags, smoothing, sets, factors and rotation.
}
\usage{
qf_load(path)
\method{predict}{qf_monitor}(object, newdata, available = object[["available"]], ...)
}
\arguments{
  \item{path}{An \file{.rds} file.}
  \item{object}{A monitor.}
  \item{newdata}{Rows in time order. Each call starts a new series. Columns are matched by name, if
    both sides have names, and others are ignored.}
  \item{available}{Whether to score a row with a missing value on its other cells, and not as \code{NA}.}
  \item{...}{Not used.}
}
\details{
  A damaged file is an error. \code{readRDS} reads a monitor too, but does not notice damage, and
  leaves an older file without its class. Unlike Python, neither refuses a monitor that was edited.
}
\value{
  \code{predict} gives a \code{\link{qf_partition}} with \code{statistic}, \code{p.value} and a matrix
  of \code{contributions}, and with
  \item{flagged}{Whether each row is beyond its limit.}
  \item{limit, contribution_limits, false_alarm}{Those of the monitor.}
}
\examples{
# Saved in Python from qf.monitor of the 50 setosa flowers.
monitor <- qf_load(system.file("extdata", "setosa.rds", package = "qfcore"))
chart <- predict(monitor, iris[41:55, ])
chart
plot(chart)
}
