# The same as cv.py. With a second argument, it prints glmnet's own grid instead.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
source("bench/read_case.R")
inputs <- c(list(quote(X), quote(y)), settings)
strengths <- if (length(arguments) > 1) {
  do.call("glmnet", inputs)$lambda
} else {
  do.call("cv.glmnet", c(inputs, list(foldid = read_array("folds") + 1)))$lambda.min
}
cat(format(strengths / scale, digits = 17), "\n")
flush(stdout())
