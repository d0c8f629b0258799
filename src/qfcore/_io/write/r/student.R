# ---- The moments of a multivariate t distribution

check_student <- function(input) {
  # In standard units, as the tolerance of cov.trob is absolute.
  center <- apply(input$rows, 2, median)
  unit <- colMeans(abs(sweep(input$rows, 2, center)))
  fit <- MASS::cov.trob(scale(input$rows, center, unit), nu = input$df, tol = 1e-12, maxit = 1e4)
  cov <- fit$cov * outer(unit, unit)
  sd <- sqrt(diag(cov))
  list(tolerance = 1e-6 + tolerance_for(condition_of(cov2cor(cov)), 100 * offset_of(center, cov)),
       mean = against(center + unit * fit$center, sd + 1e-3 * abs(center)),
       cov = against(cov, outer(sd, sd)))
}
