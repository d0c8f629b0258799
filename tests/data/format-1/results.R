# Written by qfcore 0.1.0, format_version = 1. Run it with Rscript.
#
# It recomputes qfcore's results from the data below, in base R and its recommended packages.
# It prints the largest relative difference in each quantity, and fails if any is too large.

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
  cat("\nR confirms every value.\n")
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

moments_of <- function(sample) {
  if (is.null(sample$rows)) return(sample)
  rows <- sample$rows[complete.cases(sample$rows), , drop = FALSE]
  spread <- if (nrow(rows) > 1) cov(rows) else matrix(0, ncol(rows), ncol(rows))
  list(mean = colMeans(rows), cov = spread, n = nrow(rows))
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

# ---- The corr-max partition (Garthwaite and Koch, 2016)

rotated <- function(a, rotation) if (is.null(rotation)) a else rotation %*% a

corr_max <- function(cov, rotation) {
  rotated(by_column(matrix_power(cov2cor(cov), -1 / 2), sqrt(diag(cov))), rotation)
}

# The map from variables to standardised, rotated ones.
standardizer <- function(cov, rotation) rotated(diag(1 / sqrt(diag(cov)), nrow(cov)), rotation)

correlations_of <- function(cov, rotation) {
  z <- standardizer(cov, rotation)
  z %*% cov %*% t(corr_max(cov, rotation)) / sqrt(diag(z %*% cov %*% t(z)))
}

# The statistic as scale * u' cov^(-1) v, for each row of u and v. `n` holds the sample sizes.
form_of <- function(input, groups, n = unlist(lapply(groups, `[[`, "n"))) {
  a <- groups[[1]]
  b <- groups[[length(groups)]]
  cov <- a$cov
  if (length(n) == 2) {
    weights <- if (isFALSE(input$pooled)) rev(n) else n - 1
    cov <- (weights[1] * a$cov + weights[2] * b$cov) / sum(weights)
  }
  u <- switch(input$kind,
    hotelling = as_rows(a$mean - (if (length(n) == 2) b$mean else 0) - input$mu),
    discriminant = sweep(input$x, 2, (a$mean + b$mean) / 2),
    sweep(input$x, 2, a$mean)
  )
  v <- switch(input$kind, discriminant = as_rows(a$mean - b$mean), bilinear = input$v, u)
  n_rows <- if (nrow(u) == 1) nrow(v) else nrow(u)
  fill <- function(x) x[rep_len(seq_len(nrow(x)), n_rows), , drop = FALSE]
  scale <- switch(input$kind, hotelling = 1 / sum(1 / n), quadratic = input$scale, 1)
  list(u = fill(u), v = fill(v), cov = cov, scale = scale, n = n, groups = groups,
       offset = offset_of(pmax(abs(a$mean), abs(b$mean)), cov))
}

partition_of <- function(form, rotation) {
  whitener <- t(corr_max(form$cov, rotation))
  w <- form$u %*% whitener
  list(components = w, contributions = form$scale * w * (form$v %*% whitener))
}

analyse <- function(input) {
  form <- form_of(input, lapply(input$samples, moments_of))
  tolerance <- tolerance_for(condition_of(cov2cor(form$cov)), 100 * form$offset)
  c(form, partition_of(form, input$rotation), tolerance = tolerance)
}

# u' cov^(-1) v by a plain solve, with no square root.
solved <- function(u, v, cov) {
  sd <- sqrt(diag(cov))
  by_column(u, sd) * (by_column(v, sd) %*% solve(cov2cor(cov), tol = 0))
}

null_of <- function(input, fit, statistic) {
  p <- ncol(fit$cov)
  n <- fit$n
  t_squared <- function(t2, df) {
    list(df = c(p, df - p + 1),
         p = pf(t2 * (df - p + 1) / (df * p), p, df - p + 1, lower.tail = FALSE))
  }
  if (input$kind == "hotelling" && input$pooled) return(t_squared(statistic, sum(n - 1)))
  if (input$kind == "hotelling") {
    # Krishnamoorthy and Yu (2004)
    sd <- sqrt(diag(fit$cov))
    parts <- lapply(1:2, function(g) fit$groups[[g]]$cov / n[g] / outer(sd, sd))
    terms <- sapply(parts, function(part) {
      share <- solve(parts[[1]] + parts[[2]], part, tol = 0)
      sum(diag(share %*% share)) + sum(diag(share))^2
    })
    return(t_squared(statistic, (p + p^2) / sum(terms / (n - 1))))
  }
  if (input$kind != "distance") return(NULL)
  if (is.null(n)) return(list(df = p, p = pchisq(statistic, p, lower.tail = FALSE)))
  if (!input$in_sample) return(t_squared(statistic * n / (n + 1), n - 1))
  list(df = c(p, n - p - 1),
       p = pbeta(statistic * n / (n - 1)^2, p / 2, (n - p - 1) / 2, lower.tail = FALSE))
}

check_partition <- function(input) {
  fit <- analyse(input)
  statistic <- fit$scale * rowSums(solved(fit$u, fit$v, fit$cov))
  null <- null_of(input, fit, statistic)
  # A row at the centre has nothing but rounding to compare.
  size <- row_size(fit$contributions, 1e-6 * fit$scale)
  shares <- fit$contributions / statistic
  cancelled <- pmax(1, size / abs(statistic))
  cancelled[which(cancelled > 1e9)] <- Inf
  list(
    tolerance = fit$tolerance,
    statistic = against(statistic, size),
    contributions = against(fit$contributions, size),
    shares = against(shares, row_size(shares) * cancelled),
    components = against(fit$components, row_size(fit$components, 1e-3)),
    correlations = diag(correlations_of(fit$cov, input$rotation)),
    pvalue = if (!is.null(null)) {
      # Measured against that of a slightly smaller statistic, as it may be 0 but for rounding.
      against(null$p, pmax(null_of(input, fit, 0.999 * statistic)$p, 1e-290), 100 * fit$tolerance)
    },
    df = null$df
  )
}

check_views <- function(input) {
  fit <- analyse(input)
  z <- standardizer(fit$cov, input$rotation)
  u <- fit$u %*% t(z)
  v <- fit$v %*% t(z)
  cov <- z %*% fit$cov %*% t(z)
  without <- function(j) {
    if (ncol(u) == 1) return(0 * u[, 1] * v[, 1])
    rowSums(solved(u[, -j, drop = FALSE], v[, -j, drop = FALSE], cov[-j, -j, drop = FALSE]))
  }
  drop <- rowSums(solved(u, v, cov)) - matrix(sapply(seq_len(ncol(u)), without), nrow(u))
  list(tolerance = fit$tolerance, contributions = fit$contributions, drop = fit$scale * drop,
       shapley = fit$scale * (solved(u, v, cov) + solved(v, u, cov)) / 2)
}

check_eigen <- function(input) {
  fit <- analyse(input)
  sd <- if (input$standardize) sqrt(diag(fit$cov)) else rep(1, ncol(fit$u))
  e <- graded_eigen(fit$cov / outer(sd, sd))
  project <- by_column(e$vectors / sd, sqrt(e$values))
  list(tolerance = 10 * fit$tolerance, eigenvalues = against(e$values, e$values),
       contributions = fit$scale * (fit$u %*% project) * (fit$v %*% project))
}

check_corr_max <- function(input) {
  a <- corr_max(input$cov, input$rotation)
  list(tolerance = tolerance_for(condition_of(cov2cor(input$cov))),
       matrix = against(a, rep(row_size(t(a)), each = nrow(a))),
       correlations = correlations_of(input$cov, input$rotation))
}

# ---- The bootstrap

check_bootstrap <- function(input, qfcore) {
  fit <- analyse(input)
  data <- do.call(rbind, lapply(input$samples, `[[`, "rows"))
  strata <- rep(seq_along(fit$n), fit$n)
  estimate <- c(t(fit$contributions))
  columns <- seq_along(estimate)

  # The contributions, the signed components and the condition number; NaN if singular.
  redo <- function(data, rows) {
    groups <- lapply(split(rows, strata[rows]), function(i) {
      moments_of(list(rows = data[i, , drop = FALSE]))
    })
    form <- form_of(input, groups, fit$n)
    values <- 0
    if (all(sqrt(diag(form$cov)) > input$rounding)) {
      values <- eigen(cov2cor(form$cov), symmetric = TRUE, only.values = TRUE)$values
    }
    if (min(values) <= 1e-13 * max(values)) return(c(rep(NaN, 2 * length(estimate)), 1))
    parts <- partition_of(form, input$rotation)
    c(t(parts$contributions), t(parts$components), max(values) / min(values))
  }

  total <- nrow(qfcore$replicates)
  if (is.null(input$indices)) {
    set.seed(input$seed, "Mersenne-Twister", "Inversion", "Rejection")
    redone <- boot::boot(data, redo, R = total, strata = strata)$t
  } else {
    redone <- t(apply(input$indices, 1, redo, data = data))
  }
  # Replicates whose resamples are not in this script serve only to check the intervals.
  done <- seq_len(nrow(redone))
  replicates <- qfcore$replicates
  replicates[done, ] <- redone[, columns]
  tolerances <- rep(fit$tolerance, total)
  tolerances[done] <- tolerance_for(redone[, ncol(redone)], 100 * fit$offset)

  influence <- NULL
  if (!is.null(qfcore$influence)) {
    influence <- t(matrix(sapply(seq_along(strata), function(i) {
      n <- fit$n[strata[i]]
      if (n == 1) return(0 * estimate)
      (n - 1) * (estimate - redo(data, seq_along(strata)[-i])[columns])
    }), length(estimate)))
  }

  # From qfcore's replicates: where one ties with the estimate, BCa depends on their last bits.
  given <- c(t(qfcore$contributions))
  interval <- function(type, j, t0 = given[j], t = qfcore$replicates[, j]) {
    t <- t[is.finite(t)]
    if (length(t) < 1 + (type == "norm")) return(c(NaN, NaN))
    l <- if (type == "bca") qfcore$influence[, j]
    if (type == "bca") {
      z <- qnorm(mean(t < t0)) + qnorm(c(0.025, 0.975))
      if (!isTRUE(all(is.finite(z) & z * sum(l^3) / sum(l^2)^1.5 < 6))) type <- "perc"
    }
    # boot.ci refuses replicates that differ by under 1e-8, so it gets them on a unit scale.
    unit <- 2^round(log2(diff(range(t))))
    if (unit == 0) return(rep(if (type %in% c("basic", "norm")) 2 * t0 - t[1] else t[1], 2))
    b <- structure(list(t0 = t0 / unit, t = matrix(t / unit), R = length(t)), boot_type = "boot")
    unit * tail(c(suppressWarnings(boot::boot.ci(b, 0.95, type, L = l))[[4]]), 2)
  }
  mirrored <- function(j) {
    if (input$kind == "discriminant") return(range(interval("perc", j), interval("basic", j)))
    w <- c(t(fit$components))[j]
    ends <- range(sapply(c("perc", "basic"), interval, j, w, redone[, length(estimate) + j]))
    fit$scale * c(if (isTRUE(prod(ends) < 0)) 0 else min(ends^2), max(ends^2))
  }
  ends <- function(method, ..., tolerance = 1e-9) {
    against(t(sapply(columns, method, ...)), tolerance = tolerance)
  }

  size <- row_size(fit$contributions, 1e-6 * fit$scale)
  list(
    note = sprintf("  R recomputed %d of the %d replicates.\n", length(done), total),
    tolerance = fit$tolerance,
    statistic = against(rowSums(fit$contributions), size),
    contributions = against(fit$contributions, size),
    replicates = against(replicates, row_size(replicates, 1e-6 * fit$scale), tolerances),
    influence = if (!is.null(influence)) {
      against(influence, pmax(row_size(influence), length(strata) * max(size)))
    },
    percentile = ends(interval, type = "perc"),
    basic = ends(interval, type = "basic"),
    normal = ends(interval, type = "norm"),
    bca = if (!is.null(influence)) ends(interval, type = "bca"),
    mirrored = if (length(done) == total) ends(mirrored, tolerance = 10 * max(tolerances))
  )
}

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
  max(tolerance_for(condition, 100 * offset), iterated * 1e-9 * sqrt(condition))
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

check_sds <- function(input) {
  v <- input$sample$cov
  x <- cos_square(v)
  s <- by_column(x$f %*% x$turn, sqrt(x$d))
  s <- ifelse(outer(x$d, x$d, "<"), s, t(s))
  list(tolerance = tolerance_of(v), d = against(x$d, x$d), s = s)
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
  list(tolerance = 1e-8, bound = cos_square(omega)$maximum, bonferroni = sum(1 / input$limits^2))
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
  a <- transformation_of(gram, input$method)
  slopes <- drop(corr[y, -y] %*% a)
  list(tolerance = tolerance_of(gram, m, input$method == "cos-square"), explained = slopes^2,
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

input <- list(
  kind = "hotelling",
  mu = c(2, 4),
  pooled = TRUE,
  rotation = NULL,
  samples = list(
    list(
      rows = matrix(c(1, 3, 4, 1, 2, 1, 8, 2, 5, 6, 7, 5, 3, 4, 9, 8, 6, 7, 2, 9), ncol = 2, byrow = TRUE, dimnames = list(NULL, c("a", "b")))
    )
  )
)

qfcore <- list(
  statistic = 9.6487852120089244,
  contributions = c(9.5747599578800493, 0.074025254128875451),
  shares = c(0.99232802342446769, 0.0076719765755323549),
  components = c(0.97850702388281552, 0.086037930082537115),
  correlations = c(0.99202520133970873, 0.99202520133970873),
  pvalue = 0.054246016263575364,
  df = c(2, 8)
)

compare("test: One-sample Hotelling T\U{b2} test", qfcore, check_partition(input))

input <- list(
  kind = "hotelling",
  mu = c(2, 4),
  pooled = TRUE,
  rotation = NULL,
  samples = list(
    list(
      rows = matrix(c(1, 3, 4, 1, 2, 1, 8, 2, 5, 6, 7, 5, 3, 4, 9, 8, 6, 7, 2, 9), ncol = 2, byrow = TRUE, dimnames = list(NULL, c("a", "b")))
    )
  ),
  rounding = 0,
  seed = 1
)

qfcore <- list(
  statistic = 9.6487852120089244,
  contributions = c(9.5747599578800493, 0.074025254128875451),
  replicates = matrix(c(13.72757336203329, 2.0282192087648019, 5.6970759399153312,
    0.24960216746393116, 12.544156061915047, 0.1565738650922448, 3.3624164796864009,
    3.6481180501614356, 14.484022540115662, 1.1445411491915767, 16.427833205459173,
    0.091115241109621298, 19.706273072131154, 3.8015107597380826, 9.3327655949081176,
    0.0075254356262364737, 9.8684729882326909, 1.0093047895450962, 15.68538094217309,
    2.4910896460622061, 10.373698442538249, 0.65805004747259277, 7.3283890249525392,
    0.37224791772261684, 28.980678937587147, 2.776657137711446, 10.637691288360324,
    3.8224629532849184, 67.315164138606136, 18.184835861394902, 45.123596586643643,
    0.50650342923189406, 6.1290081998525627, 4.6847655176456833, 8.9687821097941924,
    1.3125867114985872, 18.275968346177038, 5.81582351897503, 7.0342492955301363,
    0.9895933873287579, 3.6724107996841946, 0.27990582870969682, 5.9715363950500242,
    0.49696376484764165, 6.0625533773342912, 0.056378799951663304, 0.58611357984504209,
    2.0472459409248698, 20.459870973823236, 2.5210534575780734, 6.166341340669228,
    0.0027420225525766561, 16.346797260618086, 0.032530641622237934, 8.4294874261091852,
    0.019855264411721918, 18.04416056531668, 4.4043150864973617, 8.6155598628705583,
    3.4614133072258286, 9.798129875540404, 0.097382246887519869, 19.843313821852714,
    9.3071680165461075, 8.0658158820923127, 0.13994774203865973, 38.990119236329932,
    0.30980606247486642, 20.711108897733755, 0.72490469230023069, 9.7295343955764402,
    0.53822298670605551, 11.895652206711823, 1.4038680126164751, 16.067816541645076,
    3.2520867621421985, 15.172050105286043, 0.76505167546873298, 34.483613406169184,
    5.6514179752213813), ncol = 2, byrow = TRUE),
  influence = matrix(c(-43.692817989690028, -1.3768829826924778, 7.9857851434627261,
    -5.2494609432622221, -18.727180335673147, -7.5737133307325522, 16.387614285059676,
    -0.38892087631240735, 10.393724326695628, 0.56332985726674134, 17.415050986194217,
    0.1703457622693636, -5.6319570446590337, -0.19033767413953423, 11.549074234453537,
    0.26188144433036076, 14.661576126854133, 0.63479319338785289, -52.614264449048676,
    -8.9751754983779932), ncol = 2, byrow = TRUE),
  percentile = matrix(c(0.67940306169731157, 66.569481872261761, 0.0029027550602409298,
    17.886527981030046), ncol = 2, byrow = TRUE),
  basic = matrix(c(-47.419961956501666, 18.470116854062788, -17.738477472772296,
    0.14514775319750997), ncol = 2, byrow = TRUE),
  normal = matrix(c(-20.942817769212628, 28.736098475389316, -8.5802520810104284,
    4.4131837434386521), ncol = 2, byrow = TRUE),
  mirrored = matrix(c(0, 66.497662071495995, 0, 22.527013038006615), ncol = 2, byrow = TRUE),
  bca = matrix(c(0.58611357984504209, 27.190033479980734, 0.0027420225525766561,
    0.49803681719181747), ncol = 2, byrow = TRUE)
)

compare("boot: One-sample Hotelling T\U{b2} test: bootstrap", qfcore, check_bootstrap(input, qfcore))

input <- list(
  method = "cos-max",
  sample = list(
    rows = matrix(c(1, 3, 4, 1, 2, 1, 8, 2, 5, 6, 7, 5, 3, 4, 9, 8, 6, 7, 2, 9), ncol = 2, byrow = TRUE, dimnames = list(NULL, c("a", "b")))
  )
)

qfcore <- list(
  vif = c(1.0667059665670124, 1.0667059665670124),
  eigenvalues = c(1.2500690697696775, 0.74993093023032253),
  matrix = matrix(c(1.0245780964286852, -0.13017561555677098, -0.13017561555677098,
    1.0245780964286852), ncol = 2, byrow = TRUE),
  condition_indices = c(1, 1.2910895672602973)
)

compare("vif: Collinearity, by the cos-max transformation", qfcore, check_collinearity(input))

conclude()
