# ---- Comparing

mismatches <- character()

# A value from R. Differences count against `size`: by default, the largest entry in each row.
# An infinite size marks a value that is all rounding, which nothing can be compared with.
against <- function(value, size = row_size(value), tolerance = NULL) {
  structure(list(value = value, size = size, tolerance = tolerance), class = "against")
}

as_rows <- function(x) if (is.matrix(x)) x else matrix(x, nrow = 1)

row_size <- function(x, least = 1e-300) {
  x <- abs(as_rows(x))
  x[!is.finite(x)] <- 0
  pmax(apply(x, 1, max), least)
}

# Rounding is magnified by the condition number, and by means that are large beside the spread.
tolerance_for <- function(condition, offset = 0) pmax(1e-9, 2e-14 * (condition + offset))

# A small p-value magnifies the error in its statistic.
pvalue_entry <- function(p, tolerance) {
  size <- pmax(p, 1e-290)
  against(p, size, 10 * tolerance * pmax(1, -log(size)))
}

# Eigenvectors as columns, with rows in their own units. Each is only as sure as its gap is wide.
by_axis <- function(a, gaps, units = rep(1, nrow(a))) {
  against(a, outer(units, row_size(t(a / units)) / ifelse(gaps > 1e-7, gaps, 0)))
}

# From each eigenvalue to the nearest other, over the largest.
gaps_of <- function(values) {
  steps <- -diff(values) / max(values[1], 1e-300)
  pmin(c(1, steps), c(steps, 1))
}

# The signs that turn the columns of a towards those of b, as an eigenvector's own is arbitrary.
signs_like <- function(a, b) ifelse(colSums(a * b) < 0, -1, 1)

compare <- function(title, qfcore, r) {
  force(r)
  cat("\n", encodeString(title), "\n", r$note, sep = "")
  cat(sprintf("  %-20s %20s %10s\n", "quantity", "relative difference", "allowed"))
  for (name in names(qfcore)) {
    entry <- if (inherits(r[[name]], "against")) r[[name]] else against(r[[name]])
    theirs <- entry$value
    ours <- qfcore[[name]]
    if (length(ours) != length(theirs)) stop("the two sides differ in the length of ", name)
    difference <- abs(c(ours) - c(theirs)) / c(entry$size)
    difference[(is.na(ours) & is.na(c(theirs))) | c(ours) == c(theirs)] <- 0
    difference[rep_len(c(entry$size), length(ours)) %in% Inf] <- 0
    difference[is.na(difference)] <- Inf
    allowed <- if (is.null(entry$tolerance)) r$tolerance else entry$tolerance
    allowed <- rep_len(allowed, length(ours))
    agrees <- all(difference <= allowed)
    worst <- which.max(if (agrees) difference else difference / allowed)
    cat(sprintf("  %-20s %20.1e %10.0e  %s\n", name, difference[worst], allowed[worst],
                if (agrees) "ok" else "MISMATCH"))
    if (!agrees) mismatches <<- c(mismatches, name)
  }
}

conclude <- function() {
  if (length(mismatches)) stop("R and qfcore disagree on ", toString(mismatches), call. = FALSE)
  cat("\nR confirms every value listed.\n")
}

# ---- Shared algebra

matrix_power <- function(a, exponent) {
  e <- eigen(a, symmetric = TRUE)
  e$vectors %*% (e$values^exponent * t(e$vectors))
}

# Of the part of a matrix that is not null.
condition_of <- function(a) {
  values <- eigen(a, symmetric = TRUE, only.values = TRUE)$values
  values[1] / min(values[values > 1e-13 * values[1]])
}

offset_of <- function(mean, cov) max(0, (abs(mean) / sqrt(diag(cov)))[diag(cov) > 0])

# Divides each column of a matrix by its own number.
by_column <- function(a, divisors) sweep(a, 2, divisors, "/")

# By Jacobi's rotations if variances differ widely, as eigen() then loses the small values.
graded_eigen <- function(a) {
  if (max(diag(a)) < 1e4 * min(diag(a))) return(eigen(a, symmetric = TRUE))
  sd <- sqrt(diag(a))
  s <- jacobi_svd(chol(cov2cor(a)) * rep(sd, each = nrow(a)))
  list(values = s$d^2, vectors = s$v)
}

# Turns pairs of columns until all are orthogonal (Hestenes, 1958).
jacobi_svd <- function(a) {
  v <- diag(ncol(a))
  for (pass in 1:40) {
    turned <- FALSE
    for (j in seq_len(ncol(a))[-1]) for (i in seq_len(j - 1)) {
      g <- crossprod(a[, c(i, j)])
      if (abs(g[1, 2]) <= 1e-15 * sqrt(g[1, 1]) * sqrt(g[2, 2])) next
      angle <- atan(2 * g[1, 2] / (g[1, 1] - g[2, 2])) / 2
      turn <- matrix(c(cos(angle), sin(angle), -sin(angle), cos(angle)), 2)
      a[, c(i, j)] <- a[, c(i, j)] %*% turn
      v[, c(i, j)] <- v[, c(i, j)] %*% turn
      turned <- TRUE
    }
    if (!turned) break
  }
  d <- sqrt(colSums(a^2))
  first <- order(d, decreasing = TRUE)
  list(d = d[first], u = by_column(a, d)[, first, drop = FALSE], v = v[, first, drop = FALSE])
}
