# Times R's hhh4. Arguments: "panel" and the stem of the panel's three files, or "loop" and a wide table.
suppressMessages(library(surveillance))
arguments <- commandArgs(trailingOnly = TRUE)
table <- function(path) as.matrix(read.csv(path, row.names = 1, check.names = FALSE))

if (arguments[1] == "panel") {
  counts <- table(paste0(arguments[2], ".csv"))
  shares <- matrix(table(paste0(arguments[2], "_population.csv")), nrow(counts), ncol(counts), byrow = TRUE)
  data <- sts(counts, frequency = 52, neighbourhood = table(paste0(arguments[2], "_adjacency.csv")))
  control <- list(
    ar = list(f = ~1), ne = list(f = ~1, weights = neighbourhood(data) == 1),
    end = list(f = addSeason2formula(~ 1 + t, period = 52), offset = shares), family = "NegBin1"
  )
  run <- function() logLik(hhh4(data, control))
} else {
  counts <- table(arguments[2])
  control <- list(ar = list(f = ~1), end = list(f = addSeason2formula(~1, period = 52)), family = "NegBin1")
  series <- lapply(seq_len(ncol(counts)), function(column) sts(counts[, column], frequency = 52))
  run <- function() sapply(series, function(data) logLik(hhh4(data, control)))
}
values <- run()
seconds <- median(replicate(3, system.time(run())[["elapsed"]]))
cat(sprintf('{"seconds": %f, "log_likelihood": [%s]}', seconds, paste(sprintf("%.8f", values), collapse = ", ")))
