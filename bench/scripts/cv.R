# The same as cv.py. With a second argument, it prints glmnet's own grid instead.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
source("bench/read_case.R")

inputs <- c(list(quote(X), quote(y)), settings)
if (length(arguments) > 1) {
  answer <- do.call("glmnet", inputs)$lambda / scale
} else {
  cv <- do.call("cv.glmnet", c(inputs, list(foldid = read_array("folds") + 1)))
  best <- which.min(cv$cvm)
  answer <- c(cv$lambda[best] / scale, cv$cvm[best], cv$cvsd[best], length(cv$lambda))
}
cat(format(answer, digits = 17), "\n")
flush(stdout())
