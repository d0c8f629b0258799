# ---- Cos-max and cos-square (Garthwaite et al., 2012)

# F with F F' = v, and as many columns as v has rank.
factor_of <- function(v) {
  e <- eigen(cov2cor(v), symmetric = TRUE)
  keep <- e$values > 1e-13 * e$values[1]
  sqrt(diag(v)) * by_column(e$vectors[, keep, drop = FALSE], e$values[keep]^-0.5)
}

# For C = diag(sqrt(d)): the decomposition C F = Q diag(r) W', and X'U = F W Q'.
triple_of <- function(f, d) {
  b <- sqrt(d) * f
  lengths <- sqrt(rowSums(b^2))
  graded <- nrow(b) == ncol(b) && max(lengths) > 1e3 * min(lengths)
  s <- if (graded) jacobi_svd(t(b)) else svd(t(b))
  turn <- s$u %*% t(s$v)
  list(q = s$v, r = s$d, turn = turn, g = rowSums(f * t(turn)) / sqrt(d))
}

# The d = diag(C)^2 at which Algorithm 1 stands still. That algorithm can need millions of steps,
# so this takes Newton's, with the whole Hessian and, if v is singular, a falling barrier.
cos_square <- function(v) {
  f <- factor_of(v)
  d <- diag(v)
  for (step in 1:200) {
    x <- triple_of(f, d)
    slack <- d * (1 - x$g)
    barrier <- if (ncol(f) < nrow(f)) max(mean(abs(slack)) / 10, 1e-14 * mean(d)) else 0
    h <- diag(pmax(slack, barrier), length(d))
    for (k in seq_along(x$r)) {
      pairs <- x$q * x$q[, k]
      h <- h + pairs %*% (t(pairs) / (1 / x$r + 1 / x$r[k]))
    }
    unit <- sqrt(diag(h))
    change <- solve(h / outer(unit, unit), (barrier - slack) / unit, tol = 0) / unit
    d <- d * pmin(pmax(1 + change, 0.2), 5)
    if (max(abs(if (barrier > 0) slack / max(d) else slack / d)) < 1e-13) break
  }
  x <- triple_of(f, d)
  list(d = d, f = f, turn = x$turn, maximum = 2 * sum(x$r) - sum(d))
}

# A, with U = X A.
transformation_of <- function(gram, method) {
  f <- factor_of(gram)
  turn <- if (method == "cos-max") triple_of(f, rep(1, nrow(f)))$turn else cos_square(gram)$turn
  sd <- sqrt(diag(gram))
  solve(t(f / sd), turn, tol = 0) / sd
}

products_of <- function(m) {
  if (is.null(m$mean)) m$cov else (m$n - 1) * m$cov + m$n * tcrossprod(m$mean)
}

# An iteration that stops at a residual of 1e-10 is off by more where variables are nearly the same.
tolerance_of <- function(gram, m = NULL, iterated = TRUE) {
  condition <- condition_of(cov2cor(gram))
  offset <- if (is.null(m$mean)) 0 else offset_of(m$mean, m$cov)
  max(tolerance_for(condition, 100 * offset), m$slack, iterated * 1e-9 * sqrt(condition))
}

check_transformation <- function(input) {
  m <- moments_of(input$sample)
  gram <- if (input$standardize) cov2cor(m$cov) else products_of(m)
  a <- transformation_of(gram, input$method)
  x <- input$sample$rows
  if (!is.null(x) && input$standardize) x <- scale(x, m$mean, sqrt(diag(m$cov) * (m$n - 1)))
  list(tolerance = tolerance_of(gram, m, input$method == "cos-square"), matrix = a,
       cosines = colSums(gram * a) / sqrt(diag(gram)),
       components = if (!is.null(x)) against(x %*% a, 1))
}

# X'U = S C holds each entry of S twice, more accurately beside the larger c.
s_of <- function(x) {
  s <- by_column(x$f %*% x$turn, sqrt(x$d))
  ifelse(outer(x$d, x$d, "<"), s, t(s))
}

check_sds <- function(input) {
  x <- cos_square(input$sample$cov)
  list(tolerance = tolerance_of(input$sample$cov), d = against(x$d, x$d), s = s_of(x))
}

check_weights <- function(input, qfcore) {
  corr <- cov2cor(moments_of(input$sample)$cov)
  first <- max.col(abs(corr) >= 1 - 1e-13, "first")
  distinct <- unique(first)
  copy_of <- match(first, distinct)
  reduced <- corr[distinct, distinct, drop = FALSE]
  x <- cos_square(reduced)
  d <- x$d
  note <- NULL
  if (ncol(x$f) < length(distinct)) {
    # Many weights may be best. Those of qfcore are, if Algorithm 1 moves none and they reach
    # the maximum; if not, they are compared with R's own.
    note <- "  The weights need not be unique, so R checked that they are optimal.\n"
    given <- x$maximum * pmax(c(rowsum(qfcore$weights, copy_of)), 1e-20)
    at <- triple_of(x$f, given)
    if (2 * sum(at$r) - sum(given) > x$maximum * (1 - 1e-6)) d <- given * at$g^2
  }
  weights <- (d / sum(d) / tabulate(copy_of))[copy_of]
  posterior <- NULL
  if (!is.null(input$logs)) {
    logs <- ifelse(qfcore$weights > 0, log(qfcore$weights) + input$logs, -Inf)
    posterior <- prop.table(exp(logs - max(logs)))
  }
  list(note = note, tolerance = if (is.null(note)) tolerance_of(reduced) else 1e-6,
       weights = weights, posterior = posterior)
}

check_bound <- function(input) {
  omega <- cov2cor(input$sample$cov) / tcrossprod(input$limits)
  x <- cos_square(omega)
  list(tolerance = tolerance_of(omega), bound = against(x$maximum, tolerance = 1e-8),
       bonferroni = sum(1 / input$limits^2), matrix = s_of(x), terms = x$d)
}

check_collinearity <- function(input) {
  m <- moments_of(input$sample)
  sd <- sqrt(diag(m$cov))
  sd[sd <= 4.5e-16 * abs(if (is.null(m$mean)) 0 else m$mean)] <- Inf
  corr <- m$cov / outer(sd, sd)
  values <- pmax(eigen(corr, symmetric = TRUE, only.values = TRUE)$values, 0)
  # 1 / (1 - R^2), from regressing each variable on the others.
  vif <- sapply(seq_along(sd), function(j) {
    if (length(sd) == 1) return(1 / corr[1])
    e <- eigen(corr[-j, -j], symmetric = TRUE)
    keep <- e$values > 1e-13 * values[1]
    slopes <- drop(corr[j, -j] %*% e$vectors)[keep] / e$values[keep]
    rest <- corr[j, j] - sum(slopes^2 * e$values[keep])
    if (rest > 1e-13 * values[1] * (1 + sum(slopes^2))) 1 / rest else Inf
  })
  r <- list(tolerance = tolerance_for(condition_of(corr + all(corr == 0))), eigenvalues = values,
            vif = against(vif, pmin(vif, 1e300)))
  if (any(is.infinite(vif))) return(r)
  r$tolerance <- tolerance_of(corr, m, input$method == "cos-square")
  log_det <- function(a) determinant(as.matrix(a))$modulus
  gvif <- sapply(input$sets, function(k) {
    exp(log_det(corr[k, k]) + log_det(corr[-k, -k]) - log_det(corr))
  })
  c(r, list(matrix = transformation_of(corr, input$method), gvif = against(gvif, gvif),
            condition_indices = sqrt(values[1] / values)))
}

check_regression <- function(input) {
  m <- moments_of(input$sample)
  y <- input$response
  corr <- cov2cor(m$cov)
  gram <- corr[-y, -y, drop = FALSE]
  genizi <- input$method == "genizi"
  a <- transformation_of(gram, if (genizi) "cos-max" else input$method)
  slopes <- drop(corr[y, -y] %*% a)
  list(tolerance = tolerance_of(gram, m, input$method == "cos-square"),
       explained = if (genizi) drop(matrix_power(gram, 1 / 2)^2 %*% slopes^2) else slopes^2,
       coefficients = slopes * sqrt(m$cov[y, y]), cosines = colSums(gram * a),
       r_squared = sum(corr[y, -y] * solve(gram, corr[-y, y], tol = 0)))
}

check_design <- function(input) {
  x <- scale(input$sample$rows, center = input$center, scale = FALSE)
  lengths <- sqrt(colSums(x^2))
  unit <- by_column(x, lengths)
  u <- unit %*% transformation_of(crossprod(unit), input$method)
  design <- input$sample$rows - x + by_column(u, 1 / lengths)
  iterated <- input$method == "cos-square"
  list(tolerance = tolerance_of(crossprod(unit), moments_of(input$sample), iterated),
       design = against(design, rep(lengths, each = nrow(x))), cosines = colSums(unit * u))
}

# Kessy, Lewin and Strimmer (2018)
check_whitening <- function(input) {
  m <- moments_of(input$sample)
  sd <- sqrt(diag(m$cov))
  corr <- cov2cor(m$cov)
  principal <- function(a) {
    e <- graded_eigen(a)
    largest <- apply(e$vectors, 2, function(v) v[which.max(abs(v))])
    signs <- sign(ifelse(abs(diag(e$vectors)) > 1e-12, diag(e$vectors), largest))
    t(e$vectors) * signs / sqrt(e$values)
  }
  w <- switch(input$method,
    "corr-max" = by_column(matrix_power(corr, -1 / 2), sd),
    "ZCA" = t(transformation_of(m$cov, "cos-max")),
    "PCA" = principal(m$cov),
    "PCA-cor" = by_column(principal(corr), sd),
    "Cholesky" = by_column(chol(chol2inv(chol(corr))), sd),
    "Cholesky-cov" = by_column(solve(t(chol(corr)), tol = 0), sd)
  )
  x <- input$sample$rows
  list(tolerance = 10 * tolerance_of(corr, m, FALSE),
       matrix = against(w, rep(row_size(t(w)), each = nrow(w))),
       components = if (!is.null(x)) against(sweep(x, 2, m$mean) %*% t(w), 1),
       correlations = m$cov %*% t(w) / sd)
}
