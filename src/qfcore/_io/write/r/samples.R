# ---- The moments of a sample, by its method and under its design

moments_of <- function(sample) {
  if (!is.null(sample$fitted)) return(moments_of(sample$fitted))
  if (is.null(sample$rows)) return(sample)
  rows <- sample$rows
  if (!isTRUE(sample$incomplete)) rows <- rows[complete.cases(rows), , drop = FALSE]
  n <- nrow(rows)
  share <- shares_of(sample, n)
  found <- if (!is.null(sample$method)) {
    switch(sample$method, shrinkage = shrunk(rows), m_estimate(rows, sample$method))
  } else if (anyNA(rows)) {
    fit <- likeliest(rows, share)
    list(mean = fit$mean, cov = fit$cov / (1 - sum(share^2)))
  } else if (n == 1) {
    list(mean = rows[1, ], cov = matrix(0, ncol(rows), ncol(rows)))
  } else if (is.null(sample$weights)) {
    list(mean = colMeans(rows), cov = cov(rows))
  } else {
    setNames(cov.wt(rows, share)[c("center", "cov")], c("mean", "cov"))
  }
  c(found, n = n, slack = slack_of(list(sample)))
}

shares_of <- function(sample, n = nrow(sample$rows)) {
  if (is.null(sample$weights)) rep(1 / n, n) else sample$weights / sum(sample$weights)
}

# Some rows of a sample, with what is known of each.
part_of <- function(sample, i) {
  sample$rows <- sample$rows[i, , drop = FALSE]
  sample$weights <- sample$weights[i]
  sample$clusters <- sample$clusters[i]
  sample
}

# Estimates that are found by iteration agree only as far as that went.
slack_of <- function(samples) {
  iterated <- function(s) isTRUE(s$incomplete) || isTRUE(s$method %in% c("t", "huber"))
  if (any(sapply(samples, iterated))) 1e-6 else 0
}

by_pattern <- function(rows) {
  unname(split(seq_len(nrow(rows)), apply(1 * is.na(rows), 1, paste, collapse = "")))
}

# The EM algorithm (Dempster, Laird and Rubin, 1977), on standardised columns.
likeliest <- function(rows, share) {
  center <- colMeans(rows, na.rm = TRUE)
  sd <- apply(rows, 2, sd, na.rm = TRUE)
  z <- scale(rows, center, sd)
  mean <- 0 * center
  cov <- diag(ncol(z))
  patterns <- Filter(function(i) anyNA(z[i[1], ]), by_pattern(z))
  for (step in 1:10000) {
    filled <- sweep(z, 2, mean)
    hidden <- 0 * cov
    for (i in patterns) {
      gap <- is.na(z[i[1], ])
      slopes <- solve(cov[!gap, !gap], cov[!gap, gap, drop = FALSE])
      filled[i, gap] <- filled[i, !gap, drop = FALSE] %*% slopes
      left <- cov[gap, gap] - cov[gap, !gap, drop = FALSE] %*% slopes
      hidden[gap, gap] <- hidden[gap, gap] + sum(share[i]) * left
    }
    shift <- colSums(share * filled)
    new <- crossprod(sqrt(share) * sweep(filled, 2, shift)) + hidden
    change <- max(abs(shift), abs(new - cov))
    mean <- mean + shift
    cov <- new
    if (change < 1e-12) break
  }
  list(mean = center + mean * sd, cov = cov * outer(sd, sd))
}

# Gnanadesikan (1997, eq. 75a to 75c)
m_estimate <- function(rows, method) {
  p <- ncol(rows)
  edge <- qchisq(0.9, p)
  mean <- apply(rows, 2, median)
  cov <- cov(rows)
  for (step in 1:10000) {
    sd <- sqrt(diag(cov))
    squares <- mahalanobis(scale(rows, mean, sd), FALSE, cov2cor(cov), tol = 0)
    w <- if (method == "t") (p + 5) / (5 + squares) else sqrt(pmin(1, edge / squares))
    u <- if (method == "t") w else w^2 / (pchisq(edge, p + 2) + 0.1 * edge / p)
    shift <- colSums(w * sweep(rows, 2, mean)) / sum(w)
    mean <- mean + shift
    new <- crossprod(sqrt(u) * sweep(rows, 2, mean)) / nrow(rows)
    change <- max(abs(shift) / sd, abs(new - cov) / outer(sd, sd))
    cov <- new
    if (change < 1e-12) break
  }
  list(mean = mean, cov = cov)
}

# Schaefer and Strimmer (2005)
shrunk <- function(rows) {
  n <- nrow(rows)
  intensity <- function(noise, signal) if (signal > 0) min(1, max(0, noise / signal)) else 1
  z <- scale(rows)
  corr <- crossprod(z) / (n - 1)
  noise <- (crossprod(z^2) - (n - 1)^2 / n * corr^2) * n / (n - 1)^3
  apart <- row(corr) != col(corr)
  corr[apart] <- corr[apart] * (1 - intensity(sum(noise[apart]), sum(corr[apart]^2)))
  v <- apply(rows, 2, var)
  v <- v + (median(v) - v) * intensity(sum(v^2 * diag(noise)), sum((v - median(v))^2))
  list(mean = colMeans(rows), cov = corr * sqrt(outer(v, v)))
}
