# ---- The one-way multivariate analysis of variance

check_manova <- function(input) {
  group <- factor(rep(seq_along(input$sizes), input$sizes))
  y <- sweep(input$rows, 2, colMeans(input$rows))
  fit <- lm(y ~ group)
  error <- crossprod(as.matrix(resid(fit)))
  a <- corr_max(error, input)
  parts <- colSums(by_set((as.matrix(fitted(fit)) %*% t(a))^2, input))
  if (ncol(y) > 1) {
    tests <- sapply(c("Pillai", "Wilks", "Hotelling-Lawley", "Roy"), function(test) {
      summary(manova(y ~ group), test = test, tol = 0)$stats[1, 2:3]
    })
  } else {
    tests <- rbind(c(parts / (1 + parts), 1 / (1 + parts), parts, parts), anova(fit)$F[1])
  }
  offset <- offset_of(abs(colMeans(input$rows)), error / fit$df.residual)
  list(
    tolerance = tolerance_for(condition_of(cov2cor(error)), 100 * offset),
    statistic = tests[1, 3],
    contributions = against(parts, max(parts)),
    shares = against(parts / sum(parts), 1),
    tests = against(tests[1, ], tests[1, ]),
    F = against(ifelse(tests[2, ] > 0, tests[2, ], NA), tests[2, ])
  )
}
