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

# These need the packages dplyr, haven and bit64, and R 4.5 for zstd.
t <- dplyr::tibble(
  site = c("a", "b", "a"),
  reads = bit64::as.integer64(c("3000000000", NA, "-5")),
  sex = haven::labelled_spss(c("M", "F", "X"), c(male = "M", female = "F"), na_values = "X"),
  pain = haven::labelled(1:3, setNames(1:3, c("some", "", "some"))),
  arm = factor(c(p = "u", q = "v", r = NA), c("v", "u")),
  dose = c(p = 1L, q = NA, r = 3L),
  treated = c(p = TRUE, q = NA, r = FALSE),
  wait = as.difftime(c(1, 2, 4), units = "days")
)
saveRDS(dplyr::group_by(t, site), "tibble.rds", compress = "zstd")
saveRDS(matrix(c(1L, NA, 3L, 4L), 2, dimnames = list(c("a", "b"), NULL)), "counts.rds")
