# grpreg at its default tolerances, on a copy of each feature for each of its sets.
# It makes each group's columns orthonormal first, so its objective is near ours but not the same.
suppressMessages(library(grpreg))
source("bench/workers/serve.R")
members <- matrix(read_array("members") + 1, nrow = 2)
copies <- X[, members[2, ]]
folds <- read_array("folds") + 1

fit_once <- function() {
  cv.grpreg(
    copies, y, members[1, ], family = "binomial", lambda = settings$lambda, fold = folds
  )$fit
}

serve(fit_once, function(fit) NULL, "grpreg")
