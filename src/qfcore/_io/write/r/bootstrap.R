# ---- The bootstrap

check_bootstrap <- function(input, qfcore) {
  fit <- analyse(input)
  data <- do.call(rbind, lapply(input$samples, `[[`, "rows"))
  strata <- rep(seq_along(fit$n), fit$n)
  estimate <- c(t(fit$contributions))
  columns <- seq_along(estimate)
  totals <- present_sums(fit$contributions)

  # The contributions, the signed components and the condition number; NaN if singular.
  redo <- function(data, rows) {
    failure <- c(rep(NaN, 2 * length(estimate)), 1)
    groups <- tryCatch(error = function(e) NULL, lapply(seq_along(fit$n), function(g) {
      own <- rows[strata[rows] == g] - sum(strata < g)
      if (length(own)) moments_of(part_of(input$samples[[g]], own)) else stop("no rows")
    }))
    if (is.null(groups)) return(failure)
    form <- form_of(input, groups, fit$n)
    values <- 0
    if (isTRUE(all(sqrt(diag(form$cov)) > input$rounding))) {
      values <- eigen(cov2cor(form$cov), symmetric = TRUE, only.values = TRUE)$values
    }
    if (min(values) <= 1e-13 * max(values)) return(failure)
    parts <- partition_of(form, input)
    parts$contributions[is.na(parts$contributions) & !is.na(totals)] <- 0
    c(t(parts$contributions), t(parts$components), max(values) / min(values))
  }

  total <- nrow(qfcore$replicates)
  if (is.null(input$indices)) {
    set.seed(input$seed, "Mersenne-Twister", "Inversion", "Rejection")
    redone <- boot::boot(data, redo, R = total, strata = strata)$t
  } else {
    drawn <- if (is.list(input$indices)) input$indices else asplit(input$indices, 1)
    redone <- t(sapply(drawn, redo, data = data))
  }
  # Replicates whose resamples are not in this script serve only to check the intervals.
  done <- seq_len(nrow(redone))
  replicates <- qfcore$replicates
  replicates[done, ] <- redone[, columns]
  tolerances <- rep(fit$tolerance, total)
  tolerances[done] <- tolerance_for(redone[, ncol(redone)], 100 * fit$offset) + slack_of(input$samples)

  influence <- NULL
  if (!is.null(qfcore$influence)) {
    influence <- t(matrix(sapply(seq_along(input$peers), function(unit) {
      n <- input$peers[unit]
      if (n == 1) return(0 * estimate)
      (n - 1) * (estimate - redo(data, which(input$units != unit))[columns])
    }), length(estimate)))
  }

  # From qfcore's replicates: where one ties with the estimate, BCa depends on their last bits.
  given <- c(t(qfcore$contributions))
  interval <- function(type, j, t0 = given[j], t = qfcore$replicates[, j]) {
    t <- t[is.finite(t)]
    if (is.na(t0) || length(t) < 1 + (type == "norm")) return(c(NaN, NaN))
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
    signed <- input$kind == "discriminant"
    w <- if (signed) given[j] else c(t(fit$components))[j]
    t <- if (signed) qfcore$replicates[, j] else redone[, length(estimate) + j]
    if (!is.null(input$stretch)) t <- w + rep_len(input$stretch, j)[j] * (t - w)
    ends <- range(sapply(c("perc", "basic"), interval, j, w, t))
    if (signed) return(ends)
    fit$scale * c(if (isTRUE(prod(ends) < 0)) 0 else min(ends^2), max(ends^2))
  }
  ends <- function(method, ..., tolerance = 1e-9) {
    against(t(sapply(columns, method, ...)), tolerance = tolerance)
  }

  size <- row_size(fit$contributions, 1e-6 * fit$scale)
  list(
    note = sprintf("  R recomputed %d of the %d replicates.\n", length(done), total),
    tolerance = fit$tolerance,
    statistic = against(totals, size),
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
