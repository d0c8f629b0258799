# ---- Culprits: each shift by regression on the variables that are left, and their distance

check_culprits <- function(input) {
  sd <- sqrt(diag(input$cov))
  corr <- cov2cor(input$cov)
  z <- by_column(sweep(input$x, 2, input$center), sd)
  solved_without <- function(i, named) {
    left <- !(input$owner %in% named) & !is.na(z[i, ])
    weights <- 0 * sd
    if (any(left)) weights[left] <- solve(corr[left, left], z[i, left], tol = 0)
    weights
  }
  own <- input$is_twin == 0
  remainder <- sapply(seq_len(nrow(z)), function(i) {
    input$scale * sum(solved_without(i, input$named[input$row == i & own]) * z[i, ], na.rm = TRUE)
  })
  first <- match(input$named, input$owner)
  shifts <- sapply(seq_along(first), function(k) {
    i <- input$row[k]
    others <- setdiff(which(input$row == i & own), k - input$is_twin[k])
    weights <- solved_without(i, input$named[c(others, k)])
    if (input$has_shift[k] == 1) z[i, first[k]] - sum(corr[first[k], ] * weights) else NA
  })
  list(tolerance = 100 * tolerance_for(condition_of(corr), offset_of(input$center, input$cov)),
       shifts = against(shifts * sd[first], pmax(1, abs(shifts), na.rm = TRUE) * sd[first]),
       remainder = against(remainder, pmax(remainder, ncol(z) * input$scale)))
}
