# Hotelling's tests.

qf_hotelling <- function(x, ...) UseMethod("qf_hotelling")

qf_hotelling.default <- function(x, y = NULL, mu = 0, paired = FALSE, equal_cov = TRUE,
                                 rotation = NULL, na.rm = FALSE, ...) {
  check_no_more(...)
  check_flags(paired = paired, equal_cov = equal_cov, na.rm = na.rm)
  if (is.null(y) && (paired || !equal_cov)) fail("paired and equal_cov need two samples")
  if (paired && !equal_cov) fail("paired rows have one covariance, so equal_cov does not apply")
  label <- paste(c(label_of(substitute(x)), if (!is.null(y)) label_of(substitute(y))),
                 collapse = " and ")
  x <- as_table(x, "x")
  if (is_number(mu) && is.null(names(mu))) mu <- rep(mu, ncol(x))
  tables <- aligned(list(x = x, y = if (!is.null(y)) as_table(y, "y"), mu = as_point(mu, "mu")))
  given <- tables[names(tables) != "mu"]
  noise <- 0
  if (paired) {
    if (nrow(given$x) != nrow(given$y)) {
      fail("paired samples need as many rows, not ", nrow(given$x), " and ", nrow(given$y))
    }
    # Differences carry the rounding of the values that they were taken from.
    sizes <- lapply(given, function(a) apply(abs(a), 2, max, 0, na.rm = TRUE))
    noise <- rounding_of(pmax(sizes$x, sizes$y))
    given <- list(`x - y` = as_table(given$x - given$y, "x - y"))
  }
  samples <- Map(complete_rows, given, names(given), na.rm)
  fit <- fit_samples(samples, as_rotation(rotation, colnames(tables$x)), equal_cov, noise = noise)
  has_two <- length(samples) == 2
  kind <- if (equal_cov) "hotelling" else "unequal"
  found <- from_core(.Call(C_hotelling, kind, samples[[1]], if (has_two) samples[[2]], tables$mu,
                           fit$transformation$rotation), "the test")

  w <- `colnames<-`(found$components, rownames(fit$transformation$matrix))
  scale <- if (has_two) prod(fit$sizes) / sum(fit$sizes) else nrow(samples[[1]])
  method <- paste0(if (paired) "Paired" else if (has_two) "Two-sample" else "One-sample",
                   " Hotelling T-squared test", if (!equal_cov) ", unequal covariances")
  test <- partition(method, label, w, scale * w^2, fit, samples, kind, tables$mu, scale)
  df <- found$test[3:4]
  fields <- list(
    statistic = c(T2 = found$test[1]), parameter = c(`num df` = df[1], `denom df` = df[2]),
    p.value = found$test[2], f_statistic = found$test[1] * found$test[5], df = df,
    distribution = "F", estimate = if (has_two) fit$means[[1]] - fit$means[[2]] else fit$means[[1]],
    null.value = stats::setNames(c(tables$mu), colnames(tables$mu)), alternative = "two.sided",
    adjusted.p.values = adjusted_pvalues(test$contributions, sum(df) - 1),
    n_omitted = sum(vapply(given, nrow, 0)) - sum(fit$sizes)
  )
  test[names(fields)] <- fields
  class(test) <- c("qf_hotelling", "qf_partition", "htest")
  test
}

qf_hotelling.formula <- function(formula, data = NULL, subset = NULL, na.rm = FALSE, paired = FALSE,
                                 ...) {
  if (!isFALSE(paired)) fail("a formula does not say which rows are pairs; pass x and y")
  found <- from_formula(formula, data, substitute(subset), usual = 2)
  groups <- if (is.null(found$group)) list(found$x, NULL) else two_groups(found, na.rm)
  test <- qf_hotelling.default(x = groups[[1]], y = groups[[2]], na.rm = na.rm, ...)
  test$data.name <- trimws(paste(found$label, if (!is.null(found$group)) {
    sprintf("(%s minus %s)", names(groups)[1], names(groups)[2])
  }))
  test$n_omitted <- test$n_omitted + sum(is.na(found$group))
  test
}

# The error of the covariance turns the other components into each, and so adds to its variance.
adjusted_pvalues <- function(contributions, df) {
  others <- pmax(sum(contributions) - contributions, 0)
  stats::p.adjust(stats::pf(contributions / (1 + others / df), 1, df, lower.tail = FALSE), "holm")
}
