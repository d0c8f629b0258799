# The bootstrap, as an object of the class of boot::boot.

qf_boot <- function(test, R = 9999, seed = NULL, threads = getOption("qfcore.threads")) {
  form <- form_of(test)
  check_whole(R, "R")
  if (!is.null(seed)) check_whole(seed, "seed", 0, 2^53)
  if (is.null(threads)) threads <- .Call(C_cores)
  check_whole(threads, "threads")
  sizes <- vapply(form$samples, nrow, 0L, USE.NAMES = FALSE)
  start <- if (is.null(seed)) random_state()
  draws <- if (!is.null(seed)) list(seed = as.double(seed))
           else if (is_default_generator(start)) list(state = start)
           else list(indices = drawn_by_r(sizes, R))

  parts <- rbind(test$contributions)
  names <- colnames(parts)
  if (nrow(parts) > 1) names <- paste0(rep(row_labels(parts), each = ncol(parts)), ":", names)
  given <- list(kind = form$kind, x = form$samples[[1]], rotation = test$transformation$rotation,
                y = if (length(sizes) > 1) form$samples[[2]])
  names_by_row <- matrix(names, ncol(parts))
  runs <- lapply(seq_len(nrow(parts)), function(i) {
    # Naming the columns afterwards would copy them.
    own <- list(point = form$points[i, ], dimnames = list(NULL, names_by_row[, i]))
    from_core(.Call(C_bootstrap, c(given, own), R, draws, threads), "the bootstrap")
  })
  if (!is.null(draws$state)) assign(".Random.seed", runs[[1]]$state, envir = globalenv())
  joined <- function(name) {
    if (length(runs) == 1) runs[[1]][[name]] else do.call(cbind, lapply(runs, `[[`, name))
  }

  classes <- c(if (!is.null(seed)) "qf_seeded", "qf_boot", "boot")
  result <- structure(class = classes, boot_type = "boot", list(
    t0 = stats::setNames(c(t(parts)), names), t = joined("t"), R = R,
    data = do.call(rbind, unname(form$samples)), seed = if (is.null(seed)) start else seed,
    statistic = statistic_of(test, !is.null(seed)), sim = "ordinary", call = match.call(),
    # Influence by weights spares boot.ci the resamples, which R cannot redraw from a seed of ours.
    stype = if (is.null(seed)) "i" else "w",
    strata = rep(as.double(seq_along(sizes)), sizes), weights = rep(1 / sizes, sizes),
    negative = joined("negative"), test = test
  ))
  if (anyNA(result$t)) {
    warning(sum(is.na(result$t[, 1])), " of ", R, " resamples are singular, and are NaN in t",
            call. = FALSE)
  }
  result
}

form_of <- function(test) {
  if (!inherits(test, "qf_partition") || is.null(test[["form"]])) {
    fail("test must be a result of qf_hotelling, qf_mahalanobis or qf_discriminant; ",
         "a file from Python lacks the rows to resample")
  }
  form <- test$form
  if (!length(form$samples)) fail("there are no rows to resample, as the mean and cov were given")
  if (!nrow(form$points)) fail("x has no rows")
  check_complete(form$points, "x", "; the bootstrap needs complete rows")
  form
}

random_state <- function() {
  # As boot does. Either call also makes R check the state that it finds.
  if (exists(".Random.seed", globalenv(), inherits = FALSE)) RNGkind() else stats::runif(1)
  get(".Random.seed", globalenv(), inherits = FALSE)
}

# The core draws as the Mersenne Twister does with sampling by rejection, and far faster than R.
is_default_generator <- function(state) {
  identical(RNGkind()[c(1, 3)], c("Mersenne-Twister", "Rejection")) && is.integer(state) &&
    length(state) == 626 && state[2] %in% 1:624
}

drawn_by_r <- function(sizes, R) {
  unlist(Map(function(n, before) {
    if (n == 1) rep(before, R) else sample.int(n, as.double(n) * R, replace = TRUE) + (before - 1L)
  }, sizes, cumsum(sizes) - sizes))
}

# The contributions for rows of the stacked samples, or for weights, as boot's own functions ask.
statistic_of <- function(test, takes_weights) {
  form <- test$form
  sizes <- vapply(form$samples, nrow, 0L)
  group <- rep(seq_along(sizes), sizes)
  function(data, i) {
    counts <- if (takes_weights) i * (sizes / rowsum(i, group)[, 1])[group]
              else as.double(tabulate(seq_along(group)[i], length(group)))
    parts <- lapply(seq_along(sizes), function(g) {
      moments_of(data[group == g, , drop = FALSE], "the resample", counts[group == g])
    })
    cov <- Reduce(`+`, Map(function(part, weight) weight * part$cov, parts, form$weights))
    found <- .Call(C_corr_max, cov, test$transformation$rotation)
    if (is.character(found)) return(rep(NaN, length(test$contributions)))
    first <- parts[[1]]$mean
    second <- if (length(parts) > 1) parts[[2]]$mean else 0
    from <- function(center) found$matrix %*% (t(form$points) - center)
    if (form$kind != "discriminant") return(c(test$scale * from(first - second)^2))
    c(from((first + second) / 2) * c(found$matrix %*% (first - second)))
  }
}

# boot.array takes `seed` for R's state, and would silently draw other resamples.
`$.qf_seeded` <- function(x, name) {
  if (name == "seed" && identical(topenv(parent.frame()), environment(boot.ci))) {
    fail("R cannot redraw the resamples of seed=; call set.seed before qf_boot instead")
  }
  .subset2(x, name, exact = FALSE)
}

# boot's method would join the replicates, but not their signs or seeds.
c.qf_boot <- function(...) fail("results of qf_boot cannot be joined; raise R instead")

confint.qf_boot <- function(object, parm, level = 0.95, method = c("mirrored", "percentile"),
                            of = c("contributions", "shares", "statistic"), ...) {
  check_no_more(...)
  method <- match.arg(method)
  of <- match.arg(of)
  if (!is_number(level) || level <= 0 || level >= 1) fail("level must lie between 0 and 1")
  if (all(is.na(object$t[, 1]))) fail("every resample is singular")
  test <- object$test
  parts <- rbind(test$contributions)
  components <- rbind(test$components)
  found <- lapply(seq_len(nrow(parts)), function(i) {
    own <- (i - 1) * ncol(parts) + seq_len(ncol(parts))
    draws <- list(kind = test$form$kind, n = nrow(object$data), t = object$t[, own, drop = FALSE],
                  negative = object$negative[, own], contributions = parts[i, ],
                  components = components[i, ])
    from_core(.Call(C_interval, draws, method, of, level), "the interval")
  })
  if ((found[[1]]$n_used + 1) * (1 - level) / 2 <= 1 + 1e-9) {
    warning("with ", found[[1]]$n_used, " resamples the ends are the most extreme ones; raise R",
            call. = FALSE)
  }
  ends <- do.call(rbind, lapply(found, `[[`, "ends"))
  names <- if (of != "statistic") names(object$t0)
           else if (nrow(parts) > 1) row_labels(parts) else of
  tails <- format(50 * (1 + c(-level, level)), digits = 6, trim = TRUE)
  dimnames(ends) <- list(names, paste(tails, "%"))
  if (missing(parm)) return(ends)
  unknown <- if (is.character(parm)) setdiff(parm, names) else parm[abs(parm) > length(names)]
  if (length(unknown)) fail("parm has ", listing(unknown), ", which is not among ", listing(names))
  ends[parm, , drop = FALSE]
}
