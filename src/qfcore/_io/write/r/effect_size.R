# ---- The distance behind Hotelling's test

# pf stalls on a large noncentrality, so there its Poisson mixture is summed in strides.
noncentral_f <- function(f, df1, df2, size) {
  if (size < 1e4) return(suppressWarnings(pf(f, df1, df2, size)))
  k <- round(size / 2) + ceiling(sqrt(size / 2) / 10) * (-100:100)
  beyond <- pbeta(df2 / (df2 + df1 * f), df2 / 2, df1 / 2 + k, lower.tail = FALSE)
  if (size > 1e14) beyond[101] else weighted.mean(beyond, dpois(k, size / 2))
}

check_effect_size <- function(input) {
  fit <- analyse(input)
  p <- ncol(fit$u)
  df <- sum(fit$n - 1)
  squared <- sum(solved(fit$u, fit$u, fit$cov))
  f <- fit$scale * squared * (df - p + 1) / (df * p)
  end <- function(below) {
    excess <- function(d) noncentral_f(f, p, df - p + 1, fit$scale * d^2) - below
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
