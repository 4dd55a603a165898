# One fused fit, and leave-one-out along a lasso grid, by R's penalized at its default settings.
# Reads and writes one JSON object. Strengths are on its own scale, against the summed loss.
suppressMessages(library(penalized))
job <- jsonlite::fromJSON(readLines(file("stdin"), warn = FALSE))

fused_seconds <- system.time(
  fused <- penalized(job$y, job$X, lambda1 = job$l1, lambda2 = job$fuse, model = "logistic",
                     fusedl = job$chains, trace = FALSE)
)[["elapsed"]]

steps <- length(job$grid)
loo_seconds <- system.time(
  profile <- profL1(job$y, job$X, model = "logistic", fold = seq_along(job$y), log = TRUE,
                    minlambda1 = min(job$grid), maxlambda1 = max(job$grid), steps = steps,
                    minsteps = steps, save.predictions = FALSE, trace = FALSE)
)[["elapsed"]]
stopifnot(isTRUE(all.equal(profile$lambda, job$grid)))

cat(jsonlite::toJSON(auto_unbox = TRUE, digits = NA, list(
  fused_seconds = fused_seconds, coef = unname(fused@penalized),
  intercept = unname(fused@unpenalized), loo_seconds = loo_seconds, cvl = max(profile$cvl)
)))
