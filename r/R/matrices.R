# Roots, the corr-max matrix, and why a covariance matrix is refused.

qf_sqrtm <- function(x, inverse = FALSE) {
  check_flags(inverse = inverse)
  x <- as_square(x, "x")
  root <- from_core(.Call(C_root, x, inverse), "x", function() diagnose(x, "x"))
  dimnames(root) <- dimnames(x)
  root
}

qf_corr_max <- function(cov, rotation = NULL) {
  cov <- aligned(list(cov = as_square(cov, "cov")))$cov
  corr_max_of(cov, as_rotation(rotation, colnames(cov)), "cov")
}

# `noise` is the variance that rounding alone could give each variable.
corr_max_of <- function(cov, rotation, what, noise = 0) {
  variables <- colnames(cov)
  dimnames(cov) <- list(variables, variables)
  if (any(noise > 1e-14 * abs(diag(cov)))) {
    certain <- cov - diag(pmin(noise, diag(cov)), nrow(cov))
    from_core(.Call(C_corr_max, certain, NULL), what, function() diagnose(certain, what, TRUE))
  }
  found <- from_core(.Call(C_corr_max, cov, rotation), what, function() diagnose(cov, what))
  if (found$condition > 1e10) {
    warning(sprintf("%s is nearly singular, so results may have only %d correct digits", what,
                    floor(15.6 - log10(found$condition))), call. = FALSE)
  }
  root <- t(found$matrix %*% cov) / sqrt(diag(cov))
  if (!is.null(rotation)) root <- rotation %*% root
  names <- if (is.null(rotation)) variables else rownames(rotation)
  structure(class = "qf_corr_max", list(
    matrix = `dimnames<-`(found$matrix, list(names, variables)),
    correlations = `dimnames<-`(root / sqrt(rowSums(root^2)), list(names, names)),
    cov = cov, rotation = rotation
  ))
}

diagnose <- function(a, what, is_covariance = FALSE) {
  names <- variables_of(a)
  if (!all(is.finite(a))) fail(what, " is too large for double precision")
  sd <- sqrt(abs(diag(a)))
  uneven <- which(abs(a - t(a)) > 1e-8 * outer(sd, sd), arr.ind = TRUE)
  if (length(uneven)) fail(what, " is not symmetric at ", listing(names[uneven[1, ]]))
  if (any(diag(a) < 0)) fail(what, " has a negative variance for ", listing(names[diag(a) < 0]))
  if (any(sd == 0)) fail(what, " is singular: there is no variance in ", listing(names[sd == 0]))
  correlations <- t(a / sd) / sd
  if (!all(is.finite(correlations))) fail(what, " is not positive definite")
  spectrum <- eigen(correlations, symmetric = TRUE)
  noise <- 2 * max(1e-13, nrow(a) * .Machine$double.eps) * spectrum$values[1]
  least <- spectrum$values[nrow(a)]
  if (least < -noise && !is_covariance) {
    fail(what, " is not positive definite: its correlations have the eigenvalue ", signif(least, 3))
  }
  if (least <= noise) {
    loadings <- sqrt(rowSums(spectrum$vectors[, spectrum$values <= noise, drop = FALSE]^2))
    involved <- loadings > if (is_covariance) 0.01 else 1e-6
    fail(what, " is singular: ", listing(names[involved]), " are linearly dependent")
  }
}

moments_of <- function(x, what, counts = NULL) {
  if (nrow(x) == 1) return(list(mean = x[1, ], cov = 0 * crossprod(0 * x)))
  found <- from_core(.Call(C_moments, x, counts), what, function() {
    spread <- apply(x, 2, function(column) diff(range(column)))
    odd <- spread > 1e144 | (spread > 0 & spread < 1e-144)
    if (any(odd)) {
      fail("in ", what, ", the variance of ", listing(colnames(x)[odd]),
           " is too small or too large for double precision; rescale it")
    }
  })
  list(mean = stats::setNames(found$mean, colnames(x)),
       cov = `dimnames<-`(found$cov, list(colnames(x), colnames(x))))
}

rounding_of <- function(size) (2 * .Machine$double.eps * size)^2

# The means of one sample or two, and the corr-max transformation of their covariance.
fit_samples <- function(samples, rotation, pooled = TRUE, spare = 0, noise = 0) {
  sizes <- vapply(samples, nrow, 0)
  needed <- ncol(samples[[1]]) + length(samples) + spare
  what <- paste(names(samples), collapse = " and ")
  if (sum(sizes) < needed) {
    fail("too few rows: ", ncol(samples[[1]]), " variables need ", needed, ", but there are ",
         sum(sizes), " in ", what)
  }
  if (!pooled && min(sizes) < 2) fail("equal_cov = FALSE needs 2 rows in each sample")
  parts <- Map(moments_of, samples, names(samples))
  weights <- if (pooled) (sizes - 1) / sum(sizes - 1) else rev(sizes) / sum(sizes)
  pool <- function(of) Reduce(`+`, Map(function(part, weight) weight * of(part), parts, weights))
  noise <- noise + pool(function(part) rounding_of(part$mean))
  list(means = lapply(parts, `[[`, "mean"), sizes = sizes, weights = weights,
       transformation = corr_max_of(pool(function(part) part$cov), rotation,
                                    paste("the covariance matrix of", what), noise))
}
