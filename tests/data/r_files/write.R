# Writes the files beside it. The two labelled classes are laid out as haven makes them.
labelled <- c("haven_labelled", "vctrs_vctr", "double")
d <- data.frame(
  arm = addNA(factor(c("a", NA, "b"))),
  grade = factor(c("high", "low", "low"), c("low", "high"), ordered = TRUE)
)
d$z <- scale(1:3)
d$sex <- structure(c(1, 2, 1), labels = c(male = 1, female = 2), class = labelled)
d$score <- structure(
  c(-99, 2, 3),
  labels = c(refused = -99), na_values = -99, class = c("haven_labelled_spss", labelled)
)
saveRDS(d, "classes.rds", ascii = TRUE, compress = FALSE)
saveRDS(data.frame(x = 1:2, x = 3:4, check.names = FALSE), "repeated.rds")
saveRDS(data.frame(x = 1:2, m = I(diag(2))), "matrix.rds")
