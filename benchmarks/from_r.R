# The R package against boot::boot, on the bank notes and on two cores. Run it from the checkout.
library(qfcore)
notes <- as.matrix(read.csv("src/qfcore/datasets/banknotes.csv")[-1])
genuine <- notes[1:100, ]
R <- 1e5

squares <- function(d, s) {
  e <- eigen(cov2cor(s), symmetric = TRUE)
  drop(e$vectors %*% (crossprod(e$vectors, d / sqrt(diag(s))) / sqrt(e$values)))^2
}
jobs <- list(
  "T2 of genuine against forged notes" = list(
    ours = function() qf_hotelling(genuine, notes[101:200, ]),
    data = notes, strata = rep(1:2, each = 100),
    statistic = function(x, i) {
      a <- x[i[1:100], ]
      b <- x[i[101:200], ]
      50 * squares(colMeans(a) - colMeans(b), (cov(a) + cov(b)) / 2)
    }
  ),
  "Distance of a forged note from the genuine" = list(
    ours = function() qf_mahalanobis(notes[101, ], genuine),
    data = genuine, strata = rep(1, 100),
    statistic = function(x, i) {
      a <- x[i, ]
      squares(notes[101, ] - colMeans(a), cov(a))
    }
  )
)

seconds <- function(run) {
  gc()
  set.seed(1)
  start <- Sys.time()
  result <- run()
  list(time = as.double(Sys.time() - start, units = "secs"), t = result$t)
}

cat("| Job | boot | `seed=` | Ratio | `set.seed` | Ratio |\n| --- | --- | --- | --- | --- | --- |\n")
for (name in names(jobs)) {
  job <- jobs[[name]]
  times <- replicate(5, {
    peer <- seconds(function() {
      boot::boot(job$data, job$statistic, R, strata = job$strata, parallel = "multicore", ncpus = 2)
    })
    seeded <- seconds(function() qf_boot(job$ours(), R, seed = 1, threads = 2))
    same <- seconds(function() qf_boot(job$ours(), R, threads = 2))
    stopifnot(max(abs(same$t - peer$t)) < 1e-10 * max(peer$t))
    c(peer$time, seeded$time, same$time)
  })
  best <- 1000 * apply(times, 1, min)
  cat(sprintf("| %s | %.0f ms | %.0f ms | %.0fx | %.0f ms | %.0fx |\n", name, best[1], best[2],
              best[1] / best[2], best[3], best[1] / best[3]))
}
