# Answers the table of ../cases.py by the R package.
library(qfcore)
folder <- commandArgs(TRUE)[1]

fitted <- function(g, x = g$x, y = g$y) {
  switch(g$kind[1] + 1,
         qf_mahalanobis(g$point, x, rotation = g$rotation),
         qf_hotelling(x, y, g$point, rotation = g$rotation),
         qf_hotelling(x, y, g$point, equal_cov = FALSE, rotation = g$rotation),
         qf_discriminant(g$point, x, y, rotation = g$rotation))
}
shared <- function(result) {
  list(contributions = result$contributions, statistic = result$statistic, pvalue = result$p.value)
}

operations <- list(
  sqrtm = function(g) list(root = qf_sqrtm(g$a), inverse = qf_sqrtm(g$a, inverse = TRUE)),
  corr_max = function(g) qf_corr_max(g$cov, g$rotation)["matrix"],
  cos_square = function(g) c(qf_cos_square(gram = g$gram)["matrix"], qf_weights(g$gram)["weights"]),
  tally = function(g) list(),
  mahalanobis = function(g) {
    shared(qf_mahalanobis(g$x, g$reference, rotation = g$rotation, available = TRUE))
  },
  discriminant = function(g) qf_discriminant(g$point, g$x, g$y)["contributions"],
  hotelling = function(g) {
    own <- function(a, k) if (length(a)) a[gl(g$n_tests, nrow(a) / g$n_tests) == k, ]
    tests <- lapply(seq_len(g$n_tests), function(k) {
      test <- fitted(g, own(g$x, k), own(g$y, k))
      c(shared(test), test["df"])
    })
    do.call(Map, c(rbind, tests))
  },
  bootstrap = function(g) {
    b <- qf_boot(fitted(g), g$count[1], seed = g$seed[1])
    found <- list(replicates = b$t)
    for (method in c("mirrored", "percentile")) for (of in c("contributions", "shares", "statistic")) {
      found[[paste0(method, "_", of)]] <- t(confint(b, level = 0.9, method = method, of = of))
    }
    found
  },
  monitor = function(g) {
    chart <- predict(readRDS(file.path(folder, paste0("monitor", g$file, ".rds"))), g$x)
    c(shared(chart), chart["flagged"])
  }
)

number <- 0
for (words in strsplit(readLines("stdin"), " ")) {
  if (length(words) > 1) {
    values <- as.double(sub("nan", "NaN", words[-1]))
    given[[words[1]]] <- matrix(values[-(1:2)], values[1], values[2], byrow = TRUE)
  } else if (words != "end") {
    operation <- words
    given <- list()
  } else {
    found <- operations[[operation]](given)
    for (key in names(found)) {
      cat(number, key, sub("NA", "nan", sprintf("%.17g", as.double(t(found[[key]])))), "\n")
    }
    number <- number + 1
  }
}
