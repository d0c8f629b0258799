# The rows of `variables ~ group`, `group ~ variables` or `variables ~ 1`.

# `usual` is the side, 1 or 2, that has the group when either could.
from_formula <- function(formula, data, subset, usual) {
  if (length(formula) != 3) fail("the formula needs two sides, as in cbind(a, b) ~ group")
  if (is.matrix(data)) data <- as.data.frame(data)
  home <- environment(formula)
  sides <- list(formula[[2]], formula[[3]])
  frames <- lapply(1:2, function(k) {
    for_dot <- if (is.list(data)) data[setdiff(names(data), all.vars(sides[[3 - k]]))]
    frame_of(if (k == 1) as_terms(sides[[k]]) else sides[[k]], data, for_dot, home)
  })
  by <- if (is.null(frames[[2]])) 2 else group_side(frames, sides, usual)
  rows <- frames[[3 - by]]
  group <- frames[[by]][[1]]
  if (is.null(rows)) fail("the formula has no variables")
  if (!is.null(group) && length(group) != nrow(rows)) {
    fail("the group has ", length(group), " values, but the variables have ", nrow(rows))
  }
  terms <- attr(rows, "terms")
  kept <- eval(subset, data, home)
  if (!is.null(kept)) {
    if (is.logical(kept)) kept <- kept & !is.na(kept)
    kept <- stats::setNames(seq_len(nrow(rows)), row.names(rows))[kept]
    if (anyNA(kept)) fail("subset has rows that the data lack")
    rows <- rows[kept, , drop = FALSE]
    group <- group[kept]
  }
  name <- names(frames[[by]])
  list(x = as_table(rows, "data"), terms = terms, by = name,
       group = if (!is.null(group)) factor(replace(group, is.na(group), NA)),
       label = paste(label_of(sides[[3 - by]]), if (!is.null(group)) paste("by", name)))
}

# On the left, + lists variables, and - takes them from a dot. All else is arithmetic.
as_terms <- function(side) {
  operator <- if (is.call(side) && is.name(side[[1]])) as.character(side[[1]]) else ""
  if (operator == "+" && length(side) == 3) {
    return(call("+", as_terms(side[[2]]), as_terms(side[[3]])))
  }
  is_arithmetic <- operator %in% c("+", "-", "*", "/", "^", ":", "(") && !"." %in% all.vars(side)
  if (is_arithmetic) call("I", side) else side
}

frame_of <- function(side, data, for_dot, home) {
  terms <- stats::terms(stats::as.formula(call("~", side), home), data = for_dot)
  if (any(attr(terms, "order") > 1)) fail("the formula cannot have interactions")
  if (!length(attr(terms, "term.labels"))) return(NULL)
  terms <- stats::reformulate(attr(terms, "term.labels"), env = home)
  stats::model.frame(terms, data, na.action = stats::na.pass)
}

# One column can be the group, and labels are likelier than numbers.
group_side <- function(frames, sides, usual) {
  claims <- mapply(function(frame, side) {
    is_one <- length(frame) == 1 && NCOL(frame[[1]]) == 1 && !"." %in% all.vars(side)
    if (is_one) 1 + !is_measure(frame[[1]]) else 0
  }, frames, sides)
  if (!any(claims > 0)) fail("one side of the formula must be the group, and nothing else")
  if (claims[1] == claims[2]) usual else which.max(claims)
}

two_groups <- function(found, na.rm) {
  check_flags(na.rm = na.rm)
  levels <- levels(found$group)
  if (length(levels) != 2) {
    fail("the group ", listing(found$by), " must have 2 levels, but has ", length(levels),
         if (length(levels)) ": ", listing(levels))
  }
  if (anyNA(found$group) && !na.rm) {
    fail(listing(found$by), " has missing values; na.rm = TRUE leaves such rows out")
  }
  if (anyNA(found$x)) {
    if (is.null(rownames(found$x))) rownames(found$x) <- seq_len(nrow(found$x))
    complete_rows(found$x, "data", na.rm)
  }
  lapply(stats::setNames(nm = levels), function(level) {
    found$x[which(found$group == level), , drop = FALSE]
  })
}

# The same variables of other rows. R would look for one that they lack in the workspace.
new_rows <- function(terms, data, newdata) {
  if (is.matrix(data)) data <- as.data.frame(data)
  if (!is.data.frame(newdata)) newdata <- as.data.frame(as_table(newdata, "newdata", TRUE))
  lacking <- Filter(function(name) NROW(eval(as.name(name), data, environment(terms))) > 1,
                    setdiff(all.vars(terms), names(newdata)))
  if (length(lacking)) fail("newdata lacks ", listing(lacking))
  stats::model.frame(terms, newdata, na.action = stats::na.pass)
}
