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
