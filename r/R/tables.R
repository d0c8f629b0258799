# From data frames, matrices and vectors to matrices of doubles.

is_measure <- function(x) is.numeric(x) || is.logical(x)

# A class may hold missing values as codes, as those from SPSS do.
numbers_in <- function(x) if (is.object(x)) replace(as.double(x), is.na(x), NA) else as.double(x)

columns_of <- function(frame, what) {
  wrong <- !vapply(frame, function(column) is_measure(column) && length(dim(column)) < 3, NA)
  if (any(wrong)) fail(what, " has columns that are not numeric: ", listing(names(frame)[wrong]))
  labels <- unlist(Map(function(column, name) {
    if (NCOL(column) == 1) name
    else if (is.null(colnames(column))) paste0(name, seq_len(ncol(column)))
    else colnames(column)
  }, frame, names(frame)), use.names = FALSE)
  values <- as.double(unlist(lapply(frame, numbers_in), use.names = FALSE))
  dim(values) <- c(nrow(frame), length(labels))
  dimnames(values) <- list(if (.row_names_info(frame) > 0) row.names(frame), labels)
  values
}

as_table <- function(x, what, vector_is_row = FALSE) {
  if (is.data.frame(x)) {
    x <- columns_of(x, what)
  } else if (!is_measure(x) || length(dim(x)) > 2) {
    fail(what, " must be a numeric vector, matrix or data frame, not ",
         if (is.matrix(x)) paste("a", typeof(x), "matrix") else class(x)[1])
  } else if (!is.matrix(x)) {
    x <- matrix(numbers_in(x), dimnames = list(names(x), NULL))
    if (vector_is_row) x <- t(x)
  } else if (is.object(x) || !is.double(x)) {
    x <- matrix(numbers_in(x), nrow(x), ncol(x), dimnames = dimnames(x))
  }
  if (ncol(x) == 0) fail(what, " has no variables")
  blank <- is.na(colnames(x)) | colnames(x) == ""
  if (any(blank)) colnames(x)[blank] <- paste0("x", which(blank))
  repeated <- unique(colnames(x)[duplicated(colnames(x))])
  if (length(repeated)) fail(what, " has more than one variable named ", listing(repeated))
  if (!is.finite(sum(x, na.rm = TRUE)) && any(is.infinite(x))) {
    fail(what, " is infinite in ", cell_of(x, is.infinite(x)))
  }
  x
}

variables_of <- function(x) if (is.null(colnames(x))) paste0("x", seq_len(ncol(x))) else colnames(x)

cell_of <- function(x, where) {
  cell <- which(where, arr.ind = TRUE)[1, ]
  row <- if (is.null(rownames(x))) cell[1] else rownames(x)[cell[1]]
  paste0("row ", row, " of variable ", listing(variables_of(x)[cell[2]]))
}

check_complete <- function(x, what, advice = NULL) {
  if (anyNA(x)) fail(what, " is missing in ", cell_of(x, is.na(x)), advice)
  x
}

complete_rows <- function(x, what, na.rm) {
  if (!na.rm) check_complete(x, what, "; na.rm = TRUE leaves such rows out")
  empty <- if (anyNA(x)) colSums(!is.na(x)) == 0
  if (any(empty)) fail(what, " has no value of ", listing(variables_of(x)[empty]))
  if (anyNA(x)) x <- x[stats::complete.cases(x), , drop = FALSE]
  if (nrow(x) == 0) fail(what, " has no complete rows")
  x
}

as_square <- function(x, what) {
  x <- check_complete(as_table(x, what), what)
  if (nrow(x) != ncol(x)) fail(what, " must be square, not ", nrow(x), " x ", ncol(x))
  if (is.null(colnames(x)) && !anyDuplicated(rownames(x))) colnames(x) <- rownames(x)
  if (length(rownames(x)) && setequal(rownames(x), colnames(x))) x <- x[colnames(x), , drop = FALSE]
  rownames(x) <- colnames(x)
  x
}

# Tables that have names are matched by them, in the order of the first. All get those names.
aligned <- function(tables) {
  tables <- Filter(Negate(is.null), tables)
  named <- Filter(function(x) !is.null(colnames(x)), tables)
  model <- if (length(named)) named[1] else tables[1]
  names <- variables_of(model[[1]])
  Map(function(x, what) {
    if (is.null(colnames(x))) {
      if (ncol(x) != length(names)) {
        fail(what, " has ", ncol(x), " variables, but ", names(model), " has ", length(names))
      }
      colnames(x) <- names
    }
    lacking <- setdiff(names, colnames(x))
    extra <- setdiff(colnames(x), names)
    if (length(lacking)) fail(what, " lacks ", listing(lacking), ", which ", names(model), " has")
    if (length(extra)) fail(what, " has ", listing(extra), ", which ", names(model), " lacks")
    if (identical(colnames(x), names)) x else x[, names, drop = FALSE]
  }, tables, names(tables))
}

as_point <- function(x, what) {
  x <- check_complete(as_table(x, what, vector_is_row = TRUE), what)
  if (nrow(x) != 1) fail(what, " must have one value for each variable")
  x
}
