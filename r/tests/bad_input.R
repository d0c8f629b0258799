# Bad input is an error that names the cause.
library(qfcore)
says <- function(code, words) {
  message <- tryCatch({ code; "no complaint" }, condition = conditionMessage)
  if (!grepl(words, message, fixed = TRUE)) stop(deparse(substitute(code)), " gave: ", message)
}
x <- iris[51:100, 1:4]
y <- iris[101:150, 1:4]
s <- cov(x)
with_cell <- function(a, value) `[<-`(a, 3, 2, value)

says(qf_hotelling(iris), "not numeric: 'Species'")
says(qf_hotelling(as.matrix(iris)), "not a character matrix")
says(qf_hotelling(NULL), "not NULL")
says(qf_hotelling(x[0]), "has no variables")
says(qf_hotelling(x[0, ]), "no complete rows")
says(qf_hotelling(x[1:4, ]), "4 variables need 5, but there are 4")
says(qf_hotelling(with_cell(x, NA)), "missing in row 53 of variable 'Sepal.Width'")
says(qf_hotelling(x, with_cell(y, Inf)), "y is infinite in row 103")
says(qf_hotelling(cbind(x, e = NA), na.rm = TRUE), "no value of 'e'")
says(qf_hotelling(x, y[-2]), "y lacks 'Sepal.Width'")
says(qf_hotelling(cbind(x, x[1])), "more than one variable named 'Sepal.Length'")
says(qf_hotelling(cbind(x, one = 1)), "no variance in 'one'")
says(qf_hotelling(cbind(x, sum = x[[1]] + x[[3]])), "'Sepal.Length', 'Petal.Length', 'sum' are linearly")
says(qf_hotelling(cbind(x, sum = x[[1]] + x[[3]]) + 1e11), "are linearly dependent")
says(qf_hotelling(x, x + 0.1, paired = TRUE), "no variance in")
says(qf_hotelling(x * 1e200), "too small or too large")
says(qf_hotelling(x, mu = 1e200), "overflowed")
says(qf_hotelling(x, mu = 1:3), "mu has 3 variables, but x has 4")
says(qf_hotelling(x, y[-1, ], paired = TRUE), "not 50 and 49")
says(qf_hotelling(x, y[1, ], equal_cov = FALSE), "needs 2 rows in each")
says(qf_hotelling(x, paired = NA), "paired must be TRUE or FALSE")
says(qf_hotelling(x, y, var.equal = FALSE), "unknown argument 'var.equal'")
says(qf_hotelling(x, rotation = list(c("a", "Petal.Width"))), "'a', which is no variable")
says(qf_hotelling(x, rotation = list(1:2, 2:3)), "'Sepal.Width' twice")
says(qf_hotelling(x, rotation = 2 * diag(4)), "not orthogonal")
says(qf_hotelling(. ~ Species, iris), "must have 2 levels, but has 3")
says(qf_hotelling(vs ~ cyl, mtcars), "the group 'cyl' must have 2 levels")
says(qf_hotelling(cyl ~ mpg + hp, mtcars), "the group 'cyl' must have 2 levels")
group <- gl(2, 25)
says(qf_hotelling(. ~ group, mtcars), "the group has 50 values, but the variables have 32")
says(qf_hotelling(. ~ am, mtcars, subset = 1:40), "subset has rows")
rows <- as.matrix(x)
says(qf_discriminant(group ~ rows, newdata = rows[50:1, ]), "newdata lacks 'rows'")
says(qf_mahalanobis(rows[1, ], colMeans(x)), "looks like a mean")
says(qf_hotelling(cbind(mpg, wt) ~ am + vs, mtcars), "one side of the formula must be the group")
says(qf_hotelling(. ~ Species, iris[1:100, ], paired = TRUE), "which rows are pairs")
says(qf_hotelling(. ~ Species, `[<-`(iris[1:100, ], 1, 5, NA)), "'Species' has missing values")
says(qf_discriminant(Species ~ ., iris[1:100, ], newdata = x[-1]), "newdata lacks 'Sepal.Length'")
says(qf_discriminant(x, x, y, labels = "a"), "two different names")
says(qf_mahalanobis(1:3, x), "x has 3 variables, but reference has 4")
says(qf_mahalanobis(rep(1e200, 4), x), "too large for double precision")
says(qf_mahalanobis(rep(99, 4), x, in_sample = TRUE), "farther out")
says(qf_mahalanobis(x, s), "too few rows")
says(qf_sqrtm(x), "must be square, not 50 x 4")
says(qf_sqrtm(with_cell(s, 9)), "not symmetric at 'Petal.Length', 'Sepal.Width'")
says(qf_sqrtm(rbind(1:2, 2:1)), "the eigenvalue -1")
says(qf_sqrtm(matrix(1, 2, 2), inverse = TRUE), "linearly dependent")
says(qf_corr_max(-s), "negative variance")
says(qf_corr_max(rbind(c(1, 1 - 1e-11), c(1 - 1e-11, 1))), "nearly singular")
says(qf_cos_square(x, s), "either x or gram")
says(qf_cos_square(x, max_iter = 1), "raise max_iter")
says(qf_weights(predictions = cbind(x, one = 1)), "no variance in 'one'")
says(qf_weights(predictions = cbind(x, sum = x[[1]] + x[[3]])), "may not be unique")
says(qf_weights(s, log_likelihoods = rep(-Inf, 4)), "likelihood of zero")

test <- qf_hotelling(x, y)
says(qf_boot(t.test(x[[1]])), "must be a result of qf_hotelling")
says(qf_boot(qf_mahalanobis(x, colMeans(x), s)), "no rows to resample")
for (R in list(0, -1, 1.5, NA, "9", 1:2, 2^31)) says(qf_boot(test, R), "R must be a whole number")
says(c(qf_boot(test, 99), qf_boot(test, 99)), "cannot be joined")
says(qf_boot(test, seed = -1), "seed must be a whole number from 0")
says(qf_boot(qf_hotelling(x[1:6, ]), 99, seed = 1), "resamples are singular")
says(confint(qf_boot(test, 9)), "raise R")
says(confint(qf_boot(test, 99), level = 95), "between 0 and 1")
says(confint(qf_boot(test, 99), "a"), "parm has 'a'")

monitor <- qf_load(system.file("extdata", "setosa.rds", package = "qfcore"))
says(qf_load("none.rds"), "there is no file")
says(qf_load(system.file("DESCRIPTION", package = "qfcore")), "is no .rds file")
says(predict(monitor, x[-1]), "newdata lacks 'Sepal.Length'")
says(predict(monitor, 1:3), "newdata has 3 variables, but the monitor has 4")
says(predict(`[[<-`(monitor, "center", 1:3), x), "field 'center'")

path <- system.file("extdata", "setosa.rds", package = "qfcore")
bytes <- readBin(path, "raw", file.size(path))
for (k in seq(20, length(bytes) - 9, 7)) {
  writeBin(replace(bytes, k, !bytes[k]), path <- tempfile())
  says(qf_load(path), "is damaged")
  writeBin(bytes[1:k], path)
  says(qf_load(path), "is damaged")
}

# Whatever is put in any field, R lives on.
junk <- list(NULL, NA, -1, 0, 1e300, "a", list(), 1:7, diag(3), matrix(0, 0, 4), matrix(NaN, 4, 4), sum)
paths <- function(a) {
  if (!is.list(a)) return(NULL)
  unlist(lapply(seq_along(a), function(k) c(k, lapply(paths(a[[k]]), function(rest) c(k, rest)))), FALSE)
}
spoil <- function(a, path, value) {
  a[path[1]] <- list(if (length(path) > 1) spoil(a[[path[1]]], path[-1], value) else value)
  a
}
uses <- list(list(monitor, function(a) predict(a, x)), list(test, function(a) qf_boot(a, 40)),
             list(qf_boot(test, 40, seed = 1), confint))
n_refused <- 0
for (use in uses) for (path in paths(unclass(use[[1]]))) for (value in junk) {
  outcome <- suppressWarnings(try(use[[2]](spoil(use[[1]], path, value)), silent = TRUE))
  n_refused <- n_refused + inherits(outcome, "try-error")
}
stopifnot(n_refused > 300)
