# From the argument `rotation` to an orthogonal matrix, whose rows have names.

as_rotation <- function(rotation, variables) {
  if (!length(rotation)) return(NULL)
  turn <- if (is.matrix(rotation) || is.data.frame(rotation)) given_rotation(rotation, variables)
          else rotation_of_groups(if (is.list(rotation)) rotation else list(rotation), variables)
  repeated <- rownames(turn)[duplicated(rownames(turn))]
  if (length(repeated)) fail("rotation gives two components the name ", listing(repeated))
  turn
}

given_rotation <- function(rotation, variables) {
  model <- matrix(0, 0, length(variables), dimnames = list(NULL, variables))
  turn <- check_complete(as_table(rotation, "rotation"), "rotation")
  turn <- aligned(list(`what it rotates` = model, rotation = turn))$rotation
  if (nrow(turn) != ncol(turn)) fail("rotation must be square, not ", nrow(turn), " x ", ncol(turn))
  error <- tcrossprod(turn) - diag(nrow(turn))
  if (!isTRUE(max(abs(error)) <= 1e-8)) fail("rotation is not orthogonal")
  # One step of Newton's method, so that contributions still sum to the statistic.
  if (max(abs(error)) > 1e-14) turn <- turn - error %*% turn / 2
  if (is.null(rownames(turn))) {
    names <- apply(turn, 1, combination, variables)
    rownames(turn) <- ifelse(is.na(names), paste0("rotated", seq_along(names)), names)
  }
  turn
}

rotation_of_groups <- function(groups, variables) {
  turn <- diag(length(variables))
  dimnames(turn) <- list(variables, variables)
  used <- character()
  for (group in groups) {
    if (!(is.character(group) || is.numeric(group)) || length(group) < 2) {
      fail('rotation must be an orthogonal matrix, or groups such as list(c("a", "b"))')
    }
    where <- match(group, if (is.character(group)) variables else seq_along(variables))
    if (anyNA(where)) fail("rotation has ", listing(group[is.na(where)]), ", which is no variable")
    used <- c(used, variables[where])
    if (anyDuplicated(used)) fail("rotation has ", listing(used[duplicated(used)]), " twice")
    # The sum, then Helmert's contrasts: a - b, a + b - 2c, ...
    rows <- rbind(1, -t(stats::contr.helmert(length(where))))
    turn[where, where] <- rows / sqrt(rowSums(rows^2))
    names <- apply(rows, 1, combination, variables[where])
    rownames(turn)[where] <- ifelse(is.na(names), paste0("rotated", where), names)
  }
  turn
}

# A name such as a+b-2c, if the row is a multiple of small integers.
combination <- function(row, variables) {
  used <- abs(row) > 1e-8
  multiples <- row[used] / min(abs(row[used]))
  whole <- round(multiples)
  if (sum(used) > 8 || max(abs(whole)) > 20 || max(abs(multiples - whole)) > 1e-6) return(NA)
  times <- ifelse(grepl("^[[:alpha:]]", variables[used]), "", "*")
  factors <- ifelse(abs(whole) == 1, "", paste0(abs(whole), times))
  sub("^[+]", "", paste0(ifelse(whole > 0, "+", "-"), factors, variables[used], collapse = ""))
}
