# glmnet at its default tolerances.
suppressMessages(library(glmnet))
source("bench/workers/serve.R")
settings$standardize <- FALSE
if (task == "cv") settings$foldid <- read_array("folds") + 1

# X and y go in by name, or the call that glmnet stores would hold them.
fit_once <- function() {
  inputs <- c(list(quote(X), quote(y)), settings)
  if (task == "cv") do.call("cv.glmnet", inputs)$glmnet.fit else do.call("glmnet", inputs)
}

write_fits <- function(fit) {
  betas <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  entries <- lapply(seq_along(betas), function(k) {
    nonzero <- Matrix::summary(betas[[k]])
    rbind(nonzero$j - 1, nonzero$i - 1, rep(k - 1, nrow(nonzero)), nonzero$x)
  })
  intercepts <- if (case$loss == "cox") 0 * fit$lambda else as.numeric(fit$a0)
  writeBin(unlist(entries), file.path(out, "coef.bin"), endian = "little")
  writeBin(intercepts, file.path(out, "intercept.bin"), endian = "little")
}

serve(fit_once, write_fits, "glmnet")
