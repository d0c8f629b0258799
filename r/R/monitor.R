# Scoring by a monitor that Python fitted and exported.

qf_load <- function(path) {
  if (!is.character(path) || length(path) != 1 || is.na(path)) fail("path must name one file")
  if (!file.exists(path) || dir.exists(path)) fail("there is no file ", listing(path))
  unreadable <- function(cause) {
    fail(listing(path), " is damaged, or is no .rds file; ",
         "write one in Python by qf.export(monitor, 'name.rds')")
  }
  saved <- tryCatch(unserialize(whole_file(path)), error = unreadable, warning = unreadable)
  if (!is.list(saved) || !identical(saved[["method"]], "Monitor")) {
    fail(listing(path), " holds no monitor")
  }
  saved <- structure(saved, class = "qf_monitor")
  numbers_of(saved)
  saved
}

# readRDS stops short of the checksum at the end, so damage would pass, or crash it.
whole_file <- function(path) {
  file <- gzfile(path, "rb")
  on.exit(close(file))
  parts <- list()
  while (length(part <- readBin(file, "raw", 2^20))) parts[[length(parts) + 1]] <- part
  unlist(parts)
}

predict.qf_monitor <- function(object, newdata, available = object[["available"]], ...) {
  check_no_more(...)
  numbers <- numbers_of(object)
  check_flags(available = available)
  numbers$available <- available
  if (missing(newdata)) fail("a monitor keeps no rows, so it needs newdata")
  rows <- rows_for(object$reference, newdata)
  chart <- from_core(.Call(C_score, numbers, rows), "the monitor or newdata")
  limits <- object$contribution_limits
  if (ncol(chart$contributions) != length(limits)) damaged("contribution_limits")
  for (name in names(chart)) {
    chart[[name]][is.na(chart[[name]])] <- NA
    if (name != "contributions") names(chart[[name]]) <- rownames(rows)
  }
  dimnames(chart$contributions) <- list(rownames(rows), names(limits))
  structure(class = "qf_partition", c(
    list(method = "Chart of squared distances", data.name = object[["data.name"]]), chart,
    object[c("limit", "contribution_limits", "false_alarm")]
  ))
}

damaged <- function(name) fail("the monitor's field ", listing(name), " is missing or does not fit")

# The fields that the core takes, each checked against the others.
numbers_of <- function(saved) {
  sized <- function(from, name, size, is_optional = FALSE) {
    value <- if (is.list(from)) from[[name]]
    if (is.null(value) && is_optional) return(NULL)
    shape <- if (is.matrix(value)) dim(value) else length(value)
    fits <- is.numeric(value) && identical(as.double(shape), as.double(size))
    if (!fits || !all(is.finite(value))) damaged(name)
    `storage.mode<-`(value, "double")
  }
  # Shrunken moments of many variables are saved as a diagonal and a factor.
  cov_of <- function(moments, p) {
    state <- if (is.list(moments)) moments[["state"]]
    if (!is.list(state) || is.null(state[["diagonal"]])) return(sized(moments, "cov", c(p, p)))
    factor <- sized(state, "factor", c(NROW(state[["factor"]]), p))
    crossprod(factor) + diag(sized(state, "diagonal", p), p)
  }
  if (sized(saved, "format_version", 1) > 1) fail("the monitor is from a later qfcore; upgrade")
  reference <- saved[["reference"]]
  p <- if (is.list(reference)) length(names(reference[["mean"]])) else damaged("reference")
  m <- p * (sized(saved, "lags", 1) + 1)
  sized(saved, "contribution_limits", length(names(saved[["contribution_limits"]])))
  smoothing <- sized(saved, "smoothing", 1, TRUE)
  if (!is.list(saved[["null"]])) damaged("null")
  list(
    lags = saved$lags, smoothing = if (is.null(smoothing)) 0 else smoothing,
    reference_mean = sized(reference, "mean", p), center = sized(saved, "center", m),
    reference_cov = if (!is.null(smoothing)) cov_of(reference, p),
    cov = cov_of(if (is.null(saved[["moments"]])) reference else saved$moments, m),
    matrix = sized(saved, "matrix", c(m, m), TRUE), set_of = sized(saved, "set_of", m, TRUE),
    rotation = sized(saved, "rotation", c(m, m), TRUE), limit = sized(saved, "limit", 1),
    false_alarm = sized(saved, "false_alarm", 1), null = saved$null
  )
}

# As in other methods of predict, columns that the model does not use are ignored.
rows_for <- function(reference, newdata) {
  variables <- names(reference$mean)
  is_named <- !isFALSE(reference$state$named)
  factors <- reference$state$factors
  if (!is.data.frame(newdata) && !is.list(newdata)) {
    newdata <- as_table(newdata, "newdata", length(variables) > 1)
    if (length(factors)) newdata <- as.data.frame(`colnames<-`(newdata, variables_of(newdata)))
  }
  for (name in if (is.data.frame(newdata)) names(factors)) {
    if (!name %in% names(newdata)) fail("newdata lacks ", listing(name))
    levels <- unlist(factors[[name]])
    codes <- level_codes(newdata[[name]], levels, name)
    for (k in seq_along(levels)[-1]) newdata[[paste0(name, "[", levels[k], "]")]] <- codes == k
  }
  if (is_named && !is.null(colnames(newdata))) {
    lacking <- setdiff(variables, colnames(newdata))
    if (length(lacking)) fail("newdata lacks ", listing(lacking))
    repeated <- intersect(variables, colnames(newdata)[duplicated(colnames(newdata))])
    if (length(repeated)) fail("newdata has more than one variable named ", listing(repeated))
    newdata <- newdata[, variables, drop = FALSE]
  }
  rows <- as_table(newdata, "newdata")
  if (ncol(rows) != length(variables)) {
    fail("newdata has ", ncol(rows), " variables, but the monitor has ", length(variables))
  }
  rows
}

# Python wrote the levels, so numbers and truth values are matched by what they mean.
level_codes <- function(column, levels, name) {
  known <- if (is.logical(column)) as.logical(levels)
           else if (is.numeric(column)) suppressWarnings(as.double(levels)) else levels
  codes <- match(column, known, incomparables = NA)
  unknown <- unique(as.character(column[is.na(codes) & !is.na(column)]))
  if (length(unknown)) {
    fail(listing(name), " in newdata has the level ", listing(unknown),
         ", but the monitor has only ", listing(levels))
  }
  codes
}
