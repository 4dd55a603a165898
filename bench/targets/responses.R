# Prints the seconds that a loop of cv.glmnet takes over the columns of Y. See responses.py.
suppressMessages(library(glmnet))
job <- jsonlite::fromJSON(file("stdin"))
fit <- function(y) cv.glmnet(job$X, y, foldid = job$folds)$lambda.min
invisible(fit(job$Y[, 1]))
cat(system.time(apply(job$Y, 2, fit))[["elapsed"]])
