# Reads the case in `folder` as X, y and the settings for glmnet.
read_array <- function(name) {
  file <- file.path(folder, paste0(name, ".bin"))
  readBin(file, "double", file.size(file) / 8, endian = "little")
}
case <- jsonlite::read_json(file.path(folder, "case.json"), simplifyVector = TRUE)
X <- read_array("X")
if (case$sparse) {
  X <- Matrix::sparseMatrix(
    i = read_array("indices"), p = read_array("indptr"), x = X, dims = case$shape, index1 = FALSE
  )
} else {
  dim(X) <- case$shape
}
y <- read_array("y")
settings <- list(family = case$loss, alpha = case$l1_ratio)
scale <- 1 # of glmnet's strengths over ours
if (case$loss == "logistic") settings$family <- "binomial"
if (case$loss == "multinomial") {
  y <- factor(y)
  settings$type.multinomial <- "grouped"
  if (case$l1_ratio == 1) scale <- sqrt(nlevels(y)) # its groups have weight 1
}
if (case$loss == "cox") {
  y <- survival::Surv(y, read_array("event"))
  if (length(read_array("strata"))) y <- stratifySurv(y, read_array("strata") + 1)
  settings$cox.ties <- "breslow"
}
if (length(read_array("lambdas"))) settings$lambda <- scale * read_array("lambdas")
