# glmnet at its default tolerances. __init__.py describes what a worker reads and writes.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
out <- arguments[3]

folder <- arguments[2]
source("bench/read_case.R")
settings$standardize <- FALSE
if (task == "cv") settings$foldid <- read_array("folds") + 1

# X and y go in by name, or the call that glmnet stores would hold them.
fit_once <- function() {
  inputs <- c(list(quote(X), quote(y)), settings)
  if (task == "cv") do.call("cv.glmnet", inputs)$glmnet.fit else do.call("glmnet", inputs)
}

peak_mb <- function() {
  if (!file.exists("/proc/self/status")) return(NULL)
  line <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("[^0-9]", "", line)) * 1024 / 1e6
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

record <- list(version = as.character(packageVersion("glmnet")), device = "cpu")
seconds <- c()
while (length(seconds) <= 7 && sum(seconds) <= 4) {
  start <- as.numeric(Sys.time())
  fit <- fit_once()
  finished <- as.numeric(Sys.time())
  seconds <- c(seconds, finished - start)
  if (length(seconds) == 1) {
    record$first_finished <- finished
    record$peak_mb <- peak_mb()
    write_fits(fit)
  }
  record$runs <- length(seconds)
  record$seconds <- median(if (length(seconds) > 1) seconds[-1] else seconds)
  jsonlite::write_json(record, file.path(out, "record.new"), auto_unbox = TRUE, digits = NA)
  file.rename(file.path(out, "record.new"), file.path(out, "record.json"))
}
