# Rscript peers.R WORKLOAD FOLDER times hesim or flexsurv, and prints one line for benchmark.py:
# seconds, peak megabytes, and then the answers to compare. FOLDER has the peers' models and data.
arguments <- commandArgs(TRUE)
workload <- arguments[1]
setwd(arguments[2])
set.seed(1)

by_hesim <- function() {
  source("models.R")
  # The transition array is built in plain R, so is not held against hesim.
  if (workload == "dtstm") probabilities <- dtstm_array(1000, TRUE)
  function() {
    if (workload == "psm") {
      model <- psm(1000, TRUE)
      model$sim_survival(GRID)
      suppressWarnings(model$sim_stateprobs())
    } else if (workload == "dtstm") {
      model <- dtstm(probabilities, 1000, TRUE)
      model$sim_stateprobs(360)
    } else {
      has_covariates <- !startsWith(workload, "cohort")
      model <- ctstm(sub("cohort ", "", workload), 1000, 1000, TRUE, has_covariates)
      model$sim_disease(max_t = 30, max_age = 1000)
      model$sim_stateprobs(GRID)
    }
    model$sim_qalys(dr = 0.03)
    model$sim_costs(dr = 0.03)
    totals <- model$summarize()
    c(
      totals$qalys[, mean(qalys), by = strategy_id]$V1,
      totals$costs[category == "total", mean(costs), by = strategy_id]$V1
    )
  }
}

by_flexsurv <- function() {
  suppressMessages(library(flexsurv))
  trial <- read.csv("bench_n500.csv")
  if (workload == "fit") {
    families <- c("exp", "weibull", "gompertz", "lnorm", "llogis", "gamma", "gengamma")
    fit <- function(family) flexsurvreg(Surv(time, event) ~ arm, data = trial, dist = family)$loglik
    return(function() sapply(families, fit))
  }
  fixed <- function(values) {
    flexsurvreg(Surv(time, event) ~ 1, data = trial, dist = "weibull", inits = values, fixedpars = TRUE)
  }
  hazards <- lapply(list(c(1.3, 2), c(1.1, 12), c(1.2, 2.5)), fixed)
  moves <- rbind(c(NA, 1, 2), c(NA, NA, 3), NA)
  function() pmatrix.fs(hazards, moves, t = (1:360) / 12)[[60]][1, ]
}

work <- if (workload %in% c("fit", "trace")) by_flexsurv() else by_hesim()
answers <- work()
# The peak is of one run, before the repeats leave their garbage.
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
seconds <- min(replicate(3, system.time(work())[["elapsed"]]))
cat(format(c(seconds, as.numeric(gsub("\\D", "", peak)) / 1024, answers), digits = 12), "\n")
