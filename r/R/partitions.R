# Distances and discriminant scores, and the result that they share with tests.

qf_mahalanobis <- function(x, reference = NULL, cov = NULL, rotation = NULL, in_sample = NULL,
                           na.rm = FALSE, available = FALSE) {
  check_flags(na.rm = na.rm, available = available)
  if (!is.null(in_sample)) check_flags(in_sample = in_sample)
  label <- label_of(if (is.null(reference)) substitute(x) else substitute(reference))
  if (is.null(cov)) {
    if (is.vector(reference) && length(names(x)) && identical(names(reference), names(x))) {
      fail("reference looks like a mean, which needs cov")
    }
    what <- if (is.null(reference)) "x" else "reference"
    sample <- as_table(if (is.null(reference)) x else reference, what)
    rows <- if (is.null(reference)) sample else as_table(x, "x", ncol(sample) > 1)
    tables <- aligned(list(reference = sample, x = rows))
    samples <- stats::setNames(list(complete_rows(tables$reference, what, na.rm)), what)
    if (is.null(in_sample)) in_sample <- is.null(reference) || same_rows(tables$x, samples[[1]])
    fit <- fit_samples(samples, as_rotation(rotation, colnames(tables$x)), spare = in_sample)
  } else {
    if (is.null(reference)) fail("with cov, reference must be the mean")
    if (isTRUE(in_sample)) fail("in_sample = TRUE needs the rows of the reference, and not cov")
    cov <- as_square(cov, "cov")
    tables <- aligned(list(cov = cov, reference = as_point(reference, "reference"),
                           x = as_table(x, "x", ncol(cov) > 1)))
    turn <- as_rotation(rotation, colnames(tables$x))
    fit <- list(means = list(tables$reference[1, ]), sizes = 0,
                transformation = corr_max_of(tables$cov, turn, "cov"))
    samples <- NULL
    in_sample <- FALSE
  }

  rows <- tables$x
  w <- components_of(rows, fit$means[[1]], fit$transformation, available)
  result <- partition("Squared Mahalanobis distance", label, w, w^2, fit, samples,
                      "mahalanobis", rows)
  if (in_sample && any(result$statistic > 1.001 * (fit$sizes - 1)^2 / fit$sizes, na.rm = TRUE)) {
    fail("in_sample is TRUE, but x lies farther out than any row of the reference could")
  }
  null <- from_core(.Call(C_distance_pvalues, as.double(result$statistic),
                          as.double(rowSums(!is.na(rows))), fit$sizes, ncol(rows), in_sample), "x")
  result$p.value <- stats::setNames(null$p.value, names(result$statistic))
  result$df <- null$df[null$df > 0]
  result$distribution <- if (is.null(samples)) "chi-squared" else if (in_sample) "beta" else "F"
  result$n_omitted <- nrow(tables$reference) - max(fit$sizes, 1)
  result
}

same_rows <- function(x, sample) {
  if (nrow(x) < nrow(sample) || sum(stats::complete.cases(x)) != nrow(sample)) return(FALSE)
  sorted <- function(a) unname(a[do.call(order, unname(as.data.frame(a))), , drop = FALSE])
  all(sorted(x[stats::complete.cases(x), , drop = FALSE]) == sorted(sample))
}

qf_discriminant <- function(x, ...) UseMethod("qf_discriminant")

qf_discriminant.default <- function(x, first, second, labels = c("first", "second"),
                                    rotation = NULL, na.rm = FALSE, ...) {
  check_no_more(...)
  check_flags(na.rm = na.rm)
  labels <- as.character(labels)
  if (length(labels) != 2 || anyNA(labels) || labels[1] == labels[2]) {
    fail("labels must be two different names")
  }
  first <- as_table(first, "first")
  tables <- aligned(list(first = first, second = as_table(second, "second"),
                         x = as_table(x, "x", ncol(first) > 1)))
  samples <- Map(complete_rows, tables[1:2], names(tables)[1:2], na.rm)
  fit <- fit_samples(samples, as_rotation(rotation, colnames(tables$x)))
  w <- components_of(tables$x, fit$means[[1]] / 2 + fit$means[[2]] / 2, fit$transformation)
  direction <- components_of(t(fit$means[[1]]), fit$means[[2]], fit$transformation)[1, ]
  result <- partition("Fisher's linear discriminant", paste(labels, collapse = " and "), w,
                      w * rep(direction, each = nrow(w)), fit, samples, "discriminant", tables$x)
  result$direction <- direction
  result$predicted <- factor(result$statistic > 0, c(TRUE, FALSE), labels)
  result$n_omitted <- nrow(first) + nrow(tables$second) - sum(fit$sizes)
  result
}

qf_discriminant.formula <- function(formula, data = NULL, newdata = NULL, subset = NULL,
                                    na.rm = FALSE, labels = NULL, ...) {
  found <- from_formula(formula, data, substitute(subset), usual = 1)
  if (is.null(found$group)) fail("the formula has no group")
  groups <- two_groups(found, na.rm)
  rows <- if (is.null(newdata)) found$x else new_rows(found$terms, data, newdata)
  result <- qf_discriminant.default(rows, groups[[1]], groups[[2]], na.rm = na.rm,
                                    labels = if (is.null(labels)) names(groups) else labels, ...)
  result$data.name <- paste0(found$label, " (", result$data.name, ")")
  result$n_omitted <- result$n_omitted + sum(is.na(found$group))
  result
}

components_of <- function(rows, center, transformation, available = FALSE) {
  too_far <- function() fail("a row of x is too far from the centre for double precision")
  w <- from_core(.Call(C_components, rows, center, transformation$matrix), "x", too_far)
  if (available && anyNA(rows)) {
    gaps <- !stats::complete.cases(rows)
    w[gaps, ] <- from_core(.Call(C_available, rows[gaps, , drop = FALSE], center,
                                 transformation$cov, transformation$rotation), "x", too_far)
  }
  if (anyNA(w)) w[is.na(w)] <- NA
  dimnames(w) <- list(rownames(rows), rownames(transformation$matrix))
  w
}

# One row gives vectors, and any other number matrices. `form` is what the bootstrap repeats.
partition <- function(method, label, w, contributions, fit, samples, kind, points, scale = 1) {
  statistic <- rowSums(contributions, na.rm = TRUE)
  if (any(!is.finite(statistic))) fail("the statistic is too large for double precision")
  if (anyNA(w)) statistic[rowSums(!is.na(w)) == 0] <- NA
  shaped <- function(a) if (nrow(a) == 1) stats::setNames(c(a), colnames(a)) else a
  transformation <- fit$transformation
  structure(class = "qf_partition", list(
    method = method, data.name = label,
    statistic = if (nrow(w) == 1) unname(statistic) else statistic,
    contributions = shaped(contributions), shares = shaped(contributions / statistic),
    components = shaped(w), correlations = diag(transformation$correlations), scale = scale,
    transformation = transformation,
    form = list(kind = kind, samples = samples, weights = fit$weights, points = points)
  ))
}

as.data.frame.qf_partition <- function(x, ...) {
  parts <- rbind(x$contributions)
  table <- data.frame(term = rep(colnames(parts), nrow(parts)), contribution = c(t(parts)),
                      share = c(t(parts / x$statistic)))
  if (is.matrix(x$contributions)) cbind(row = rep(row_labels(parts), each = ncol(parts)), table)
  else table
}

row_labels <- function(x) if (is.null(rownames(x))) seq_len(nrow(x)) else rownames(x)
