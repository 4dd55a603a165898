# Reads the case, and times a tool on it. __init__.py describes what a worker reads and writes.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
folder <- arguments[2]
out <- arguments[3]
source("bench/read_case.R")

peak_mb <- function() {
  if (!file.exists("/proc/self/status")) return(NULL)
  line <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("[^0-9]", "", line)) * 1024 / 1e6
}

serve <- function(fit_once, write_fits, package) {
  record <- list(version = as.character(packageVersion(package)), device = "cpu")
  budget <- 2 * as.numeric(Sys.getenv("BENCH_REPEAT_SECONDS", "2"))
  seconds <- c()
  file.create(file.path(out, "ready"))
  while (length(seconds) <= 7 && sum(seconds) <= budget) {
    start <- as.numeric(Sys.time())
    fit <- fit_once()
    finished <- as.numeric(Sys.time())
    seconds <- c(seconds, finished - start)
    if (length(seconds) == 1) {
      record$first_finished <- finished
      record$peak_mb <- peak_mb()
      write_fits(fit)
      record$reached <- length(fit$lambda)
    }
    record$runs <- length(seconds)
    record$seconds <- median(if (length(seconds) > 1) seconds[-1] else seconds)
    jsonlite::write_json(record, file.path(out, "record.new"), auto_unbox = TRUE, digits = NA)
    file.rename(file.path(out, "record.new"), file.path(out, "record.json"))
  }
}
