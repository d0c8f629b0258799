# Results as text.

MOST_LINES <- 20

heading <- function(title, data = NULL) {
  cat("\n\t", title, "\n\n", if (length(data)) c("data:  ", data, "\n"), sep = "")
}

number <- function(x, digits = 5) format(unname(x), digits = digits)

percent <- function(x) ifelse(is.na(x), "NA", sprintf("%.1f%%", 100 * x))

# With the same decimals, of which the largest value has five digits.
decimals <- function(x, like = x) {
  largest <- max(abs(like[is.finite(like)]), 0)
  if (largest == 0 || largest < 1e-4 || largest > 1e12) return(format(x, digits = 4))
  formatC(x, max(0, 4 - floor(log10(largest))), format = "f")
}

# The lines with the largest `size` first.
print_lines <- function(columns, names, size, more) {
  shown <- order(-size)[seq_len(min(length(size), MOST_LINES))]
  cells <- do.call(cbind, Filter(length, columns))
  rownames(cells) <- names
  cat("\n")
  print(cells[shown, , drop = FALSE], quote = FALSE, right = TRUE)
  if (length(size) > MOST_LINES) cat("... and", length(size) - MOST_LINES, "more; see", more, "\n")
}

print_notes <- function(x) {
  low <- names(x$correlations)[round(as.double(x$correlations), 2) <= 0.8]
  if (length(low)) {
    cat("", strwrap(paste0("Collinearity blurs the contributions of ", listing(low), ", whose ",
                           "correlations are 0.8 or less; consider rotation.")), sep = "\n")
  }
  if (isTRUE(x$n_omitted > 0)) cat("\nRows left out for missing values:", x$n_omitted, "\n")
}

print_variables <- function(x) {
  print_lines(list(contribution = decimals(x$contributions), share = percent(x$shares),
                   correlation = sprintf("%.2f", x$correlations),
                   `adjusted p` = if (length(x$shares) > 1) pvalues(x$adjusted.p.values)),
              names(x$contributions), abs(x$contributions), "$contributions")
}

pvalues <- function(x) vapply(x, format.pval, "", digits = 3)

pvalue_text <- function(x) {
  text <- format.pval(x, digits = 4)
  paste("p-value", if (startsWith(text, "<")) text else paste("=", text))
}

print_rows <- function(x) {
  parts <- x$contributions
  cat(nrow(parts), if (nrow(parts) == 1) "row" else "rows")
  if (anyNA(x$statistic)) cat(",", sum(is.na(x$statistic)), "without a score")
  if (!is.null(x$flagged)) cat(";", sum(x$flagged), "beyond the limit", number(x$limit))
  cat("\n")
  rows <- order(-abs(x$statistic), na.last = NA)
  n_scored <- length(rows)
  rows <- rows[seq_len(min(n_scored, 10))]
  if (!length(rows)) return()
  largest <- apply(parts[rows, , drop = FALSE] * sign(x$statistic[rows]), 1, which.max)
  print_lines(list(statistic = decimals(x$statistic[rows]), `p-value` = pvalues(x$p.value[rows]),
                   class = as.character(x$predicted[rows]),
                   alarm = if (!is.null(x$flagged)) ifelse(x$flagged[rows], "yes", "no"),
                   `largest part` = colnames(parts)[largest],
                   share = percent(parts[cbind(rows, largest)] / x$statistic[rows])),
              row_labels(parts)[rows], -seq_along(rows))
  if (n_scored > 10) cat("... and", n_scored - 10, "smaller; see $statistic and $contributions\n")
}

print.qf_partition <- function(x, ...) {
  heading(x$method, x$data.name)
  if (is.matrix(x$contributions)) {
    print_rows(x)
  } else if (is.na(x$statistic)) {
    cat("The row has a missing value, and so no score\n")
  } else if (is.null(x$predicted)) {
    cat("D2 = ", number(x$statistic), ", ", pvalue_text(x$p.value), "\n", sep = "")
    print_variables(x)
  } else {
    cat("score = ", number(x$statistic), ", class ", as.character(x$predicted),
        " (positive values favour ", levels(x$predicted)[1], ")\n", sep = "")
    print_variables(x)
  }
  print_notes(x)
  invisible(x)
}

print.qf_hotelling <- function(x, ...) {
  heading(x$method, x$data.name)
  cat("T2 = ", number(x$statistic), ", F = ", number(x$f_statistic), ", num df = ", x$df[1],
      ", denom df = ", number(x$df[2]), ", ", pvalue_text(x$p.value), "\n", sep = "")
  print_variables(x)
  print_notes(x)
  if (x$form$kind == "unequal" && min(vapply(x$form$samples, nrow, 0)) < 2 * x$df[1]) {
    cat("\nWith under 2 rows for each variable in a sample, p-values may be too small.\n")
  }
  invisible(x)
}

print.qf_boot <- function(x, ...) {
  heading(paste("Bootstrap:", x$test$method), x$test$data.name)
  n_singular <- sum(is.na(x$t[, 1]))
  cat(format(x$R, big.mark = ",", scientific = FALSE), " resamples",
      if (n_singular) paste(", of which", n_singular, "are singular"), sep = "")
  if (n_singular == x$R) {
    cat("\n")
    return(invisible(x))
  }
  ends <- confint(x)
  cat("; 95% mirrored intervals\n")
  if (length(x$test$statistic) == 1) {
    whole <- suppressWarnings(confint(x, of = "statistic"))
    cat("statistic = ", number(x$test$statistic), ", from ", number(whole[1]), " to ",
        number(whole[2]), "\n", sep = "")
  }
  print_lines(lapply(list(contribution = x$t0, low = ends[, 1], high = ends[, 2]), decimals, ends),
              names(x$t0), abs(x$t0), "confint()")
  if (!inherits(x$test, "htest")) {
    cat("\nThe scored rows are held fixed, so an interval that excludes 0 is no test.\n")
  }
  invisible(x)
}

print.qf_corr_max <- function(x, digits = 4, ...) {
  heading("Corr-max transformation")
  print(cbind(x$matrix, correlation = diag(x$correlations)), digits = digits)
  invisible(x)
}

print_ending <- function(x) {
  cat("\n", if (x$converged) "Converged" else "NOT converged", " after ", x$n_iter,
      " iterations (gap ", number(x$gap, 1), ")\n", sep = "")
}

print.qf_cos_square <- function(x, digits = 3, ...) {
  heading("Cos-square transformation")
  print(cbind(zapsmall(x$matrix, digits + 1), cosine = x$cosines), digits = digits)
  print_ending(x)
  invisible(x)
}

print.qf_weights <- function(x, ...) {
  cat("\n\tCos-square weights\n")
  print_lines(list(weight = sprintf("%.4f", x$weights), posterior = sprintf("%.4f", x$posterior)),
              names(x$weights), if (is.null(x$posterior)) x$weights else x$posterior, "$weights")
  for (copies in x$duplicates) cat("Duplicates:", listing(copies), "\n")
  if (!x$unique) cat("The models are linearly dependent; these may not be unique.\n")
  if (!x$converged) print_ending(x)
  invisible(x)
}

print.qf_monitor <- function(x, ...) {
  heading(paste0("Monitor of squared distances", if (x$lags) paste0(", lags = ", x$lags),
                 if (length(x$smoothing)) paste0(", smoothing = ", x$smoothing)), x$data.name)
  cat("limit = ", number(x$limit), ", for ", 100 * x$false_alarm, "% false alarms\n", sep = "")
  limits <- x$contribution_limits
  print_lines(list(`limit of its contribution` = decimals(limits)), names(limits), limits,
              "$contribution_limits")
  if (length(x$notes)) cat("", unlist(x$notes), sep = "\n")
  invisible(x)
}
