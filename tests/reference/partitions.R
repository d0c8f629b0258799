# Reference values from R. In this folder:
#   Rscript partitions.R ../../src/qfcore/datasets > partitions.txt
folder <- commandArgs(TRUE)[1]
put <- function(name, values) cat(name, sprintf("%.17g", unlist(values)), fill = 1e6)

notes <- read.csv(file.path(folder, "banknotes.csv"))
genuine <- as.matrix(notes[notes$status == "genuine", -1])
fake <- as.matrix(notes[notes$status != "genuine", -1])[1:60, ]
forgery <- c(215.8, 129.7, 129.0, 6.9, 8.6, 143.2)
mu <- c(215.007, 129.979, 129.756, 8.369, 10.233, 141.562)

put("distances", mahalanobis(genuine[1:5, ], colMeans(genuine), cov(genuine)))
for (test in list(list("one_sample", rrcov::T2.test(genuine, mu = mu)),
                  list("two_samples", rrcov::T2.test(genuine[1:30, ], genuine[31:100, ])))) {
  put(test[[1]], test[[2]][c("statistic", "parameter", "p.value")])
}
welch <- t.test(genuine[, "length"], fake[, "length"])
put("welch", c(welch$statistic^2, welch$parameter, welch$p.value))

groups <- rep(1:2, c(100, 60))
fit <- MASS::lda(rbind(genuine, fake), groups, prior = c(0.5, 0.5))
posterior <- predict(fit, rbind(genuine[70, ], fake[1, ]))$posterior
put("log_odds", log(posterior[, 1] / posterior[, 2]))

contributions <- function(data, rows) {
  s <- cov(data[rows, ])
  e <- eigen(cov2cor(s), symmetric = TRUE)
  z <- (forgery - colMeans(data[rows, ])) / sqrt(diag(s))
  drop(e$vectors %*% (crossprod(e$vectors, z) / sqrt(e$values)))^2
}
# Resamples that any language can rebuild, and a count that falls between order statistics.
rows <- outer(1:250, 1:100, function(k, i) (k * i^2 + 31 * i + k^2) %% 251 %% 100 + 1)
b <- structure(list(t0 = contributions(genuine, 1:100), R = 250, call = quote(boot()), sim = "ordinary",
                    t = t(apply(rows, 1, contributions, data = genuine))), class = "boot")
put("percentile", lapply(1:6, function(j) boot::boot.ci(b, 0.93, "perc", index = j)$percent[4:5]))
