# Builds and runs the TMB peer. Usage: Rscript halibut.R FOLDER build|gradient|fit|marginal|laplace
# FOLDER holds halibut.cpp and input.R, which defines `data`, `start`, `optimum` and `estimated`.
# Results are printed as lines of "name value...".
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
say <- function(name, values) cat(name, sprintf("%.17g", values), "\n")
seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]

if (arguments[2] == "build") {
  say("seconds", seconds(compile("halibut.cpp", flags = "-O3 -march=native", framework = "TMBad",
                                 safebounds = FALSE)))
  quit()
}
dyn.load(dynlib("halibut"))
source("input.R")
random <- if (arguments[2] %in% c("marginal", "laplace")) c("deviations", "initial_deviations")
objective <- function(parameters) {
  map <- list(shape = factor(ifelse(estimated, seq_along(estimated), NA)))
  if (is.null(random)) map$log_sigma_r <- factor(NA)
  MakeADFun(data, parameters, map = map, random = random, DLL = "halibut", silent = TRUE)
}

if (arguments[2] == "gradient") {
  model <- objective(optimum)
  say("objective", model$fn(model$par))
  say("gradient", model$gr(model$par))
  # Each call gets a new point, as in a fit, so that the forward sweep is never skipped.
  say("seconds", replicate(10, seconds(for (i in 1:20) model$gr(model$par + i * 1e-9)) / 20))
} else if (arguments[2] == "marginal") {
  model <- objective(optimum)
  say("objective", model$fn(model$par))
  say("gradient", model$gr(model$par))
} else if (arguments[2] == "laplace") {
  say("seconds", seconds({
    model <- objective(start)
    fit <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 5000, eval.max = 5000))
    report <- sdreport(model, fit$par)
  }))
  say("objective", fit$objective)
} else {
  say("seconds", seconds({
    model <- objective(start)
    fit <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 5000, eval.max = 5000))
    hessian <- optimHess(fit$par, model$fn, model$gr, control = list(ndeps = rep(1e-5, length(fit$par))))
    estimate <- fit$par - solve(hessian, drop(model$gr(fit$par)))
    report <- sdreport(model, estimate, hessian)
  }))
  say("objective", model$fn(estimate))
  say("spawning_biomass", tail(report$value, 1))
  say("sd", tail(report$sd, 1))
}
