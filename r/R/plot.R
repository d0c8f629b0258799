# Results as figures, in base graphics.

# The caller's options come before ours.
draw <- function(how, ours, ...) {
  given <- list(...)
  do.call(how, c(ours[setdiff(names(ours), names(given))], given))
}

# The largest at the top, with room for the names. `ends` has an interval for each.
bars <- function(values, ends, title, label, ...) {
  if (all(is.na(values))) fail("there is nothing to plot")
  shown <- rev(order(-abs(values), na.last = NA)[seq_len(min(sum(!is.na(values)), 30))])
  if (length(shown) < sum(!is.na(values))) label <- paste0(label, " (the largest 30)")
  margins <- graphics::par("mai")
  widest <- max(graphics::strwidth(names(values)[shown], "inches"))
  margins[2] <- min(widest + 0.4, 0.45 * graphics::par("fin")[1])
  before <- graphics::par(mai = margins)
  on.exit(graphics::par(before))
  places <- draw(graphics::barplot, list(
    height = values[shown], horiz = TRUE, las = 1, col = "#8fb4d6", border = NA, main = title,
    xlab = label, xlim = range(pretty(c(0, values[shown], ends[shown, ])))
  ), ...)
  if (!is.null(ends)) graphics::segments(ends[shown, 1], places, ends[shown, 2], lwd = 2)
}

plot.qf_partition <- function(x, row = NULL, ...) {
  parts <- rbind(x$contributions)
  if (is.null(row) && nrow(parts) == 1) row <- 1
  if (!is.null(row)) {
    where <- match(row, if (is.character(row)) rownames(parts) else seq_len(nrow(parts)))
    if (length(where) != 1 || is.na(where)) fail("row must be the name or the position of one row")
    bars(stats::setNames(parts[where, ], colnames(parts)), NULL, x$method, "contribution", ...)
    return(invisible(x))
  }
  if (all(is.na(x$statistic))) fail("there is nothing to plot")
  draw(graphics::plot, list(
    x = seq_along(x$statistic), y = x$statistic, type = "h", xlab = "row", ylab = "statistic",
    main = x$method, ylim = range(0, x$statistic, x$limit, na.rm = TRUE),
    col = if (is.null(x$flagged)) "grey30" else ifelse(x$flagged, "#c0392b", "grey30")
  ), ...)
  graphics::abline(h = x$limit, lty = 2)
  invisible(x)
}

plot.qf_boot <- function(x, ...) {
  if (any(c("index", "t", "jack", "qdist") %in% names(list(...)))) return(NextMethod())
  bars(x$t0, confint(x), x$test$method, "contribution, with its 95% mirrored interval", ...)
  invisible(x)
}

plot.qf_corr_max <- function(x, ...) {
  bars(diag(x$correlations), NULL, "Corr-max transformation", "correlation with its component", ...)
  invisible(x)
}

plot.qf_cos_square <- function(x, ...) {
  bars(x$cosines, NULL, "Cos-square transformation", "cosine with its component", ...)
  invisible(x)
}

plot.qf_weights <- function(x, ...) {
  is_prior <- is.null(x$posterior)
  bars(if (is_prior) x$weights else x$posterior, NULL, "Cos-square weights",
       if (is_prior) "prior weight" else "posterior weight", ...)
  invisible(x)
}
