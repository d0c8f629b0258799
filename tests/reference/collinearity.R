# Reference values from R. In this folder:
#   Rscript collinearity.R ../../src/qfcore/datasets > collinearity.txt
folder <- commandArgs(TRUE)[1]
put <- function(name, values) cat(name, sprintf("%.17g", values), fill = 1e6)

athletes <- read.csv(file.path(folder, "athletes.csv"))
put("vif", car::vif(lm(seq_len(202) ~ ., athletes[-(1:2)])))
put("vif_scales", car::vif(lm(Wt ~ log(Ferr) + I(1e-9 / Ferr) + I(1e6 + Ht), athletes)))
put("gvif", car::vif(lm(Wt ~ Ht + sex + sport + Bfat, athletes))[, "GVIF"])
