# Options, and the errors that name their cause.

fail <- function(...) stop(..., call. = FALSE)

listing <- function(names) {
  shown <- sQuote(names[seq_len(min(length(names), 8))], FALSE)
  more <- if (length(names) > 8) sprintf(" and %d more", length(names) - 8)
  paste0(paste(shown, collapse = ", "), more)
}

# The core answers a failure with words. `diagnose` may find a better cause than those.
from_core <- function(answer, what, diagnose = function() NULL) {
  if (is.character(answer)) {
    diagnose()
    fail("in ", what, ", ", answer)
  }
  answer
}

check_flags <- function(...) {
  flags <- list(...)
  for (name in names(flags)) {
    if (!isTRUE(flags[[name]]) && !isFALSE(flags[[name]])) fail(name, " must be TRUE or FALSE")
  }
}

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x)

check_whole <- function(x, name, least = 1, most = .Machine$integer.max) {
  if (!is_number(x) || x != round(x) || x < least || x > most) {
    fail(name, " must be a whole number from ", least, " to ", format(most, scientific = FALSE))
  }
}

# A method's dots would swallow a misspelt option.
check_no_more <- function(...) {
  if (...length()) {
    given <- names(as.list(substitute(list(...))))[-1]
    fail(if (any(nzchar(given))) paste("unknown argument", listing(given[nzchar(given)]))
         else "too many arguments")
  }
}

label_of <- function(expression) {
  text <- deparse(expression, width.cutoff = 60, nlines = 2)
  if (length(text) > 1) paste(trimws(text[1]), "...") else text
}
