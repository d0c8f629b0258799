# The cos-square transformation, and the weights of models that follow from it.

qf_cos_square <- function(x = NULL, gram = NULL, standardize = TRUE, tol = 1e-10, max_iter = 200,
                          na.rm = FALSE) {
  check_flags(standardize = standardize, na.rm = na.rm)
  if (is.null(x) == is.null(gram)) fail("give either x or gram")
  center <- NULL
  if (is.null(x)) {
    gram <- corr_max_of(aligned(list(gram = as_square(gram, "gram")))$gram, NULL, "gram")$cov
  } else {
    x <- aligned(list(x = as_table(x, "x")))$x
    rows <- complete_rows(x, "x", na.rm)
    if (standardize) {
      fit <- fit_samples(list(x = rows), NULL)
      center <- fit$means[[1]]
      gram <- fit$transformation$cov * (nrow(rows) - 1)
    } else {
      center <- 0 * rows[1, ]
      gram <- corr_max_of(crossprod(rows), NULL, "crossprod(x)")$cov
    }
  }
  scale <- if (standardize) sqrt(diag(gram)) else diag(gram)^0
  if (standardize) gram <- correlations_of(gram)
  found <- iterate(gram, TRUE, tol, max_iter, "gram")
  a <- `dimnames<-`(found$matrix, dimnames(gram))
  structure(class = "qf_cos_square", c(
    list(matrix = a, cosines = colSums(gram * a) / sqrt(diag(gram)),
         components = if (!is.null(x)) components_of(x, center, list(matrix = t(a / scale))),
         center = center, scale = scale, gram = gram),
    found[c("n_iter", "converged", "gap")]
  ))
}

qf_weights <- function(corr = NULL, predictions = NULL, log_likelihoods = NULL, tol = 1e-10,
                       max_iter = 200, na.rm = FALSE) {
  check_flags(na.rm = na.rm)
  if (is.null(corr) == is.null(predictions)) fail("give either corr or predictions")
  what <- if (is.null(corr)) "predictions" else "corr"
  given <- if (is.null(corr)) complete_rows(as_table(predictions, what), what, na.rm)
           else as_square(corr, what)
  logs <- log_likelihoods
  if (!is.null(logs)) {
    # A likelihood of zero is legitimate, though infinities are refused.
    if (is.numeric(logs)) logs[logs == -Inf] <- -.Machine$double.xmax
    logs <- as_point(logs, "log_likelihoods")
  }
  tables <- aligned(stats::setNames(list(given, logs), c(what, "log_likelihoods")))
  cov <- if (is.null(corr)) moments_of(tables[[1]], what)$cov else tables[[1]]
  if (any(diag(cov) <= 0)) diagnose(cov, what)
  from_core(.Call(C_root, cov, FALSE), what, function() diagnose(cov, what))

  correlations <- correlations_of(cov)
  copy_of <- max.col(abs(correlations) >= 1 - 1e-13, "first")
  distinct <- unique(copy_of)
  reduced <- correlations[distinct, distinct, drop = FALSE]
  found <- iterate(reduced, FALSE, tol, max_iter, what)
  which <- match(copy_of, distinct)
  weights <- stats::setNames((found$d / sum(found$d) / tabulate(which))[which], colnames(cov))
  is_unique <- !is.character(.Call(C_corr_max, reduced, NULL))
  if (!is_unique) {
    warning("the models are linearly dependent, so the weights may not be unique", call. = FALSE)
  }
  copies <- unname(split(colnames(cov), which))
  structure(class = "qf_weights", c(
    list(weights = weights, posterior = if (!is.null(logs)) posterior_of(weights, c(tables[[2]])),
         duplicates = copies[lengths(copies) > 1], unique = is_unique),
    found[c("n_iter", "converged", "gap")]
  ))
}

correlations_of <- function(cov) {
  sd <- sqrt(diag(cov))
  correlations <- t(cov / sd) / sd
  correlations <- (correlations + t(correlations)) / 2
  diag(correlations) <- 1
  correlations
}

iterate <- function(gram, wants_matrix, tol, max_iter, what) {
  if (!is_number(tol) || tol < 0) fail("tol must be a number that is not negative")
  check_whole(max_iter, "max_iter")
  found <- from_core(.Call(C_cos_square, gram, wants_matrix, tol, max_iter), what,
                     function() diagnose(gram, what))
  if (!found$converged) {
    warning("the cos-square iteration did not converge in ", found$n_iter, " steps; ",
            if (found$n_iter == max_iter) "raise max_iter" else "rounding allows no better",
            call. = FALSE)
  }
  found
}

posterior_of <- function(weights, logs) {
  logs[weights == 0 | logs == -.Machine$double.xmax] <- -Inf
  if (max(logs) == -Inf) fail("every model has a prior weight or a likelihood of zero")
  products <- weights * exp(logs - max(logs))
  products / sum(products)
}
