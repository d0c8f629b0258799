# Each result against plain R.
library(qfcore)
near <- function(a, b, tolerance = 1e-11) {
  stopifnot(length(a) == length(b), length(a) > 0, max(abs(a - b)) <= tolerance * max(abs(b)))
}
power <- function(a, k) with(eigen(a, symmetric = TRUE), vectors %*% (values^k * t(vectors)))
components <- function(d, s) drop(power(cov2cor(s), -1 / 2) %*% (d / sqrt(diag(s))))
x <- as.matrix(iris[51:100, 1:4])
y <- as.matrix(iris[101:140, 1:4])
both <- iris[51:140, ]
pooled <- (49 * cov(x) + 39 * cov(y)) / 88
gap <- colMeans(x) - colMeans(y)

near(qf_sqrtm(cov(x)), power(cov(x), 1 / 2))
near(qf_sqrtm(cov(x), inverse = TRUE), power(cov(x), -1 / 2))
near(crossprod(qf_corr_max(cov(x), list(1:3))$matrix), solve(cov(x)))
near(qf_corr_max(cov(x))$correlations, power(cor(x), 1 / 2))

test <- qf_hotelling(x, y[, 4:1])
table <- summary(manova(rbind(x, y) ~ factor(both$Species)), test = "Hotelling-Lawley")$stats
stopifnot(inherits(test, "htest"), identical(names(test$contributions), colnames(x)))
near(test$contributions, 50 * 40 / 90 * components(gap, pooled)^2)
near(c(test$f_statistic, test$parameter), table[1, 3:5])
near(test$p.value, table[1, 6])
for (formula in c(. ~ Species, Species ~ ., as.matrix(both[1:4]) ~ Species,
                  Sepal.Length + Sepal.Width + Petal.Length + Petal.Width ~ Species)) {
  near(qf_hotelling(formula, both)$contributions, test$contributions)
}
near(qf_hotelling(. ~ Species, iris, subset = 51:140)$statistic, test$statistic)
near(qf_hotelling(cbind(mpg, wt) ~ am, mtcars)$statistic, qf_hotelling(am ~ mpg + wt, mtcars)$statistic)
stopifnot(length(qf_hotelling(. - Sepal.Width ~ Species, both)$contributions) == 3)
near(qf_hotelling(x[, 1], y[, 1], equal_cov = FALSE)$p.value, t.test(x[, 1], y[, 1])$p.value)
squared_t <- function(formula) t.test(formula, mtcars, var.equal = TRUE)$statistic^2
for (formula in c(mpg - wt ~ 1, mpg^2 ~ am, mpg / wt ~ am, -mpg ~ am, log(mpg) ~ am, vs ~ 1, vs ~ am)) {
  near(qf_hotelling(formula, mtcars)$statistic, squared_t(formula))
}
near(qf_hotelling(cbind(mpg, hp) - cbind(wt, disp) ~ 1, mtcars)$statistic,
     with(mtcars, qf_hotelling(cbind(mpg, hp), unname(cbind(wt, disp)), paired = TRUE))$statistic)
for (formula in c(am ~ vs, factor(am) ~ vs, vs ~ factor(am))) {
  stopifnot(identical(names(qf_discriminant(formula, mtcars)$direction), "vs"))
}
is.na.coded <- function(x) unclass(x) == 99
.S3method("is.na", "coded", is.na.coded)
near(qf_hotelling(structure(c(1:9, 99), class = "coded"), na.rm = TRUE)$statistic, 30)
near(qf_hotelling(x[, 1], mu = 6)$p.value, t.test(x[, 1], mu = 6)$p.value)
near(qf_hotelling(x[1:40, 2], y[, 2], paired = TRUE)$p.value, t.test(x[1:40, 2] - y[, 2])$p.value)
near(qf_hotelling(x, y[1, , drop = FALSE])$p.value, qf_mahalanobis(y[1, ], x)$p.value)

near(qf_mahalanobis(y, x)$statistic, mahalanobis(y, colMeans(x), cov(x)))
near(qf_mahalanobis(y[1, ], x)$components, components(y[1, ] - colMeans(x), cov(x)))
own <- mahalanobis(x, colMeans(x), cov(x))
near(qf_mahalanobis(x)$p.value, pbeta(50 / 49^2 * own, 2, 22.5, lower.tail = FALSE))
near(qf_mahalanobis(x[50:1, ], x)$p.value, rev(qf_mahalanobis(x)$p.value))
near(qf_mahalanobis(x, colMeans(x), cov(x))$p.value, pchisq(own, 4, lower.tail = FALSE))
holed <- replace(y, 1, NA)
stopifnot(is.na(qf_mahalanobis(holed, x)$statistic[1]), qf_hotelling(x, holed, na.rm = TRUE)$n_omitted == 1)
near(qf_mahalanobis(holed, x, available = TRUE)$p.value[1], qf_mahalanobis(y[1, -1], x[, -1])$p.value)

scores <- qf_discriminant(Species ~ ., both)
near(scores$statistic, sweep(rbind(x, y), 2, (colMeans(x) + colMeans(y)) / 2) %*% solve(pooled, gap))
near(qf_discriminant(Species ~ ., both, newdata = both[7, 5:1])$contributions, scores$contributions[7, ])
stopifnot(scores$predicted[1] == "versicolor", nrow(as.data.frame(scores)) == 360)

# At the answer, S in X'U = S C is symmetric, and C holds its diagonal.
square <- qf_cos_square(x)
near(crossprod(square$components), diag(4))
s <- cor(x, square$components) %*% diag(1 / square$cosines)
near(s, t(s), 1e-9)
near(qf_weights(cor(x))$weights, square$cosines^2 / sum(square$cosines^2))
near(qf_weights(rbind(c(1, 0, 0), c(0, 1, 1), c(0, 1, 1)))$weights, c(0.5, 0.25, 0.25))

# The bootstrap, with few resamples and with many, on any number of threads, by any generator.
two <- function(data, i) {
  a <- data[i[i <= 50], ]
  b <- data[i[i > 50], , drop = FALSE]
  s <- if (nrow(b) > 1) (49 * cov(a) + 39 * cov(b)) / 88 else cov(a)
  50 * (nrow(data) - 50) / nrow(data) * components(colMeans(a) - colMeans(b), s)^2
}
same_as_boot <- function(second, R, threads = 2) {
  set.seed(R)
  theirs <- boot::boot(rbind(x, second), two, R, strata = rep(1:2, c(50, nrow(second))))
  after <- .Random.seed
  set.seed(R)
  ours <- qf_boot(qf_hotelling(x, second), R, threads = threads)
  stopifnot(identical(after, .Random.seed), identical(ours$seed, theirs$seed), inherits(ours, "boot"))
  stopifnot(identical(boot::boot.array(ours), boot::boot.array(theirs)))
  near(ours$t, theirs$t)
  near(ours$statistic(ours$data, boot::boot.array(ours, TRUE)[R, ]), theirs$t[R, ])
  list(ours, theirs)
}
pair <- same_as_boot(y, 8001, 3)
near(boot::boot.ci(pair[[1]], 0.9, "bca", 4)$bca, boot::boot.ci(pair[[2]], 0.9, "bca", 4)$bca, 1e-8)
near(confint(pair[[1]], 4, 0.9, "percentile"), boot::boot.ci(pair[[2]], 0.9, "perc", 4)$percent[4:5])
invisible(list(same_as_boot(y, 1), same_as_boot(y, 200, 1), same_as_boot(y[1, , drop = FALSE], 6000, 1)))
for (kind in list(list(sample.kind = "Rounding"), list(kind = "L'Ecuyer-CMRG"))) {
  suppressWarnings(do.call(RNGkind, kind))
  same_as_boot(y, 99)
  RNGkind("default", "default", "default")
}
# No draw from 16 rows is rejected, so these end on the last word of the generator's state.
set.seed(1)
invisible(sample.int(16, 16 * 39, TRUE))
after <- .Random.seed
set.seed(1)
invisible(qf_boot(qf_hotelling(x[1:16, 1]), 39))
stopifnot(after[2] == 624, identical(after, .Random.seed))

seeded <- qf_boot(test, 20000, seed = 3, threads = 1)
stopifnot(identical(seeded$t, qf_boot(test, 20000, seed = 3, threads = 5)$t), seeded$seed == 3)
stopifnot(inherits(try(boot::boot.array(seeded), TRUE), "try-error"), identical(after, .Random.seed))
stopifnot(cor(boot::empinf(seeded, index = 4), boot::empinf(pair[[2]], index = 4, type = "jack")) > 0.99)
many <- qf_boot(qf_discriminant(y[1:2, ], x, y), 99, seed = 1)
near(many$statistic(many$data, many$weights), many$t0)
near(confint(many)[5:8, ], confint(qf_boot(qf_discriminant(y[2, ], x, y), 99, seed = 1)))

monitor <- qf_load(system.file("extdata", "setosa.rds", package = "qfcore"))
chart <- predict(monitor, iris[5:1])
near(chart$contributions, qf_mahalanobis(iris[1:4], iris[1:50, 1:4])$contributions)
stopifnot(identical(chart$flagged, chart$statistic > monitor$limit))

pdf(NULL)
for (result in list(test, scores, square, seeded, many, chart, qf_corr_max(cov(x)), qf_weights(cor(x)),
                    qf_mahalanobis(holed, x), qf_mahalanobis(1, x[, 1]), qf_hotelling(x[, 1]))) {
  stopifnot(length(capture.output(print(result))) > 4, identical(plot(result), result))
}
