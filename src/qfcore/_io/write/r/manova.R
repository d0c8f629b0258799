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

# ---- The general linear hypothesis. Predictors come before responses in the rows.

check_hypothesis <- function(input) {
  rows <- input$sample$rows
  n <- nrow(rows)
  own <- seq_len(ncol(input$c) - input$intercept)
  weights <- n * shares_of(input$sample)
  m <- moments_of(input$sample)
  center <- m$mean[own] * input$intercept
  x <- cbind(if (input$intercept) 1, sweep(rows[, own, drop = FALSE], 2, center))
  contrasts <- input$c
  if (input$intercept) contrasts[, -1] <- contrasts[, -1] - outer(contrasts[, 1], center)
  if (anyNA(rows)) {
    slopes <- solve(m$cov[own, own], m$cov[own, -own, drop = FALSE], tol = 0)
    b <- rbind(m$mean[-own], slopes) %*% input$u
    left <- m$cov[-own, -own] - m$cov[-own, own, drop = FALSE] %*% slopes
    error <- (n - sum(weights^2) / n) * t(input$u) %*% left %*% input$u
  } else {
    fit <- lm.wfit(x, rows[, -own, drop = FALSE] %*% input$u, weights, tol = 0)
    b <- as.matrix(fit$coefficients)
    error <- crossprod(sqrt(weights) * as.matrix(fit$residuals))
  }
  along <- backsolve(qr.R(qr(sqrt(weights) * x, tol = 0)), t(contrasts), transpose = TRUE)
  gaps <- backsolve(qr.R(qr(along, tol = 0)), contrasts %*% b - input$rhs, transpose = TRUE)
  w <- gaps %*% t(corr_max(error, input))
  parts <- colSums(by_set(w^2, input))
  roots <- c(svd(w)$d^2, rep(0, ncol(w)))[seq_len(ncol(w))]
  tests <- sapply(list(stats:::Pillai, stats:::Wilks, stats:::HL, stats:::Roy), function(test) {
    test(roots, nrow(w), n - ncol(x))
  })
  pvalue <- suppressWarnings(pf(tests[2, 3], tests[3, 3], tests[4, 3], lower.tail = FALSE))
  condition <- condition_of(cov2cor(error)) + condition_of(cov2cor(crossprod(x)))
  tolerance <- tolerance_for(condition, 100 * offset_of(m$mean, m$cov)) + slack_of(list(input$sample))
  list(
    note = if (length(input$sample) > 1) "  Under a design, R does not confirm the p-value.\n",
    tolerance = tolerance,
    statistic = sum(parts),
    contributions = against(parts, max(parts)),
    shares = against(parts / sum(parts), 1),
    tests = against(tests[1, ], tests[1, ]),
    F = against(ifelse(tests[4, ] > 0, tests[2, ], NA), tests[2, ]),
    pvalue = pvalue_entry(pvalue, tolerance)
  )
}
