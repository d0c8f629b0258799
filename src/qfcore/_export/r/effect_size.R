# ---- The distance behind Hotelling's test

check_effect_size <- function(input) {
  fit <- analyse(input)
  p <- ncol(fit$u)
  df <- sum(fit$n - 1)
  squared <- sum(solved(fit$u, fit$u, fit$cov))
  f <- fit$scale * squared * (df - p + 1) / (df * p)
  end <- function(below) {
    excess <- function(d) suppressWarnings(pf(f, p, df - p + 1, fit$scale * d^2)) - below
    if (excess(0) <= 0) return(0)
    uniroot(excess, c(0, sqrt(squared) + 1e-3), extendInt = "downX", tol = 1e-14)$root
  }
  d <- c(sqrt(max(0, squared * (df - p - 1) / df - p / fit$scale)),
         end((1 + input$level) / 2), end((1 - input$level) / 2))
  # R's noncentral F is good to about 1e-9, which a far tail magnifies.
  allowed <- fit$tolerance + c(0, 1e-7, 1e-7) / (1 - input$level)
  distance <- function(k) against(d[k], max(d, sqrt(1 / fit$scale)), allowed[k])
  overlap <- function(k) against(2 * pnorm(-d[k] / 2), tolerance = allowed[k] * (1 + max(d)^2 / 4))
  list(tolerance = fit$tolerance, uncorrected = sqrt(squared),
       distance = distance(1), low = distance(2), high = distance(3),
       overlap = overlap(1), overlap_low = overlap(3), overlap_high = overlap(2))
}
