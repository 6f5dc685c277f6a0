# Compute the stored reference values again, write them under OUT, and compare them with the stored ones.
# Usage: Rscript expected.R OUT [FOLDER...]. README.md lists the packages, and what each folder is checked by.
suppressPackageStartupMessages({
  library(lmerTest)
  library(glmmTMB)
  library(clubSandwich)
  library(survival)
})
options(warn = 1, width = 120)
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
for (file in list.files(file.path(here, "R"), full.names = TRUE)) source(file)

# Each table's function takes the folder and one fit's rows, and returns a list of columns.
TABLES <- list(
  "fits/expected.csv" = mixed_reference,
  "linear/expected.csv" = mixed_reference,
  "glmm/expected.csv" = mixed_reference,
  "gee/expected.csv" = gee_reference,
  "gee/other.csv" = other_reference,
  "clocks/expected.csv" = time_scale_reference,
  "people/expected.csv" = interval_reference,
  "outcomes/expected.csv" = interval_reference,
  "baseline/expected.csv" = baseline_reference,
  "power/expected.csv" = power_reference,
  "glmm_power/expected.csv" = power_reference,
  "clocks_power/expected.csv" = power_reference
)
OF_A_FIT <- c("file", "options", "kind", "family", "link", "model", "gee", "fixed_clusters", "random",
              "covariates", "time", "likelihood")
OF_A_ROW <- c("intervention", "estimand", "subgroup", "interval", "measure", "quantity", "tolerance",
              "source", "computed_with")

`%or%` <- function(value, default) if (is.null(value)) default else value

# The table with every result computed afresh. A result that the function leaves out is missing.
recomputed <- function(path, stored, results) {
  fit <- do.call(paste, stored[intersect(OF_A_FIT, names(stored))])
  unsplit(lapply(split(stored, fit), function(rows) {
    found <- TABLES[[path]](dirname(path), rows)
    for (name in results) rows[[name]] <- ifelse(is.na(rows[[name]]), NA, c(found[[name]]) %or% NA)
    rows
  }), fit)
}

agrees <- function(path, out) {
  stored <- read.csv(file.path(here, path))
  if ("singular" %in% names(stored)) stored$singular <- as.logical(stored$singular)
  results <- setdiff(names(stored), c(OF_A_FIT, OF_A_ROW))
  fresh <- recomputed(path, stored, results)
  dir.create(file.path(out, dirname(path)), showWarnings = FALSE, recursive = TRUE)
  write.csv(fresh, file.path(out, path), na = "", row.names = FALSE)

  was <- data.matrix(stored[results])
  now <- data.matrix(fresh[results])
  gaps <- abs(now - was) / pmax(abs(was), 1)
  gaps[which(is.na(was) | was == now)] <- 0
  gaps[is.na(gaps)] <- Inf
  cat(sprintf("\n%s: %d values. The largest differences, relative where a value exceeds 1:\n", path, sum(!is.na(was))))
  print(signif(apply(gaps, 2, max), 2))
  usual <- if (grepl("power", path)) 1e-8 else 1e-4
  limits <- matrix(ifelse(grepl("df$|decay", results), 1e-2, usual), nrow(gaps), ncol(gaps), byrow = TRUE)
  wrong <- which(rowSums(gaps >= limits) > 0)
  if (length(wrong)) cat("These rows DIFFER:", wrong, "\n")
  !length(wrong)
}

arguments <- commandArgs(trailingOnly = TRUE)
folders <- if (length(arguments) > 1) arguments[-1] else dirname(names(TABLES))
stopifnot(folders %in% dirname(names(TABLES)))
paths <- names(TABLES)[dirname(names(TABLES)) %in% folders]
quit(status = !all(sapply(paths, agrees, out = arguments[1])))
