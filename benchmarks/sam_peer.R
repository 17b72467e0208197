# Times the user's installed SAM on a folder of Lowestoft files. It prints the objective, and then the
# processor seconds of a fit with SDs and of five peels. The last is NaN if SAM's peels stop with an error.
suppressMessages(library(stockassessment))
setwd(commandArgs(TRUE)[1])
table_of <- function(kind) read.ices(list.files(pattern = paste0("(^|_)", kind, "[.]dat$")))
data <- setup.sam.data(
  surveys = table_of("survey"), residual.fleets = table_of("cn"), prop.mature = table_of("mo"),
  stock.mean.weight = table_of("sw"), catch.mean.weight = table_of("cw"), dis.mean.weight = table_of("dw"),
  land.mean.weight = table_of("lw"), prop.f = table_of("pf"), prop.m = table_of("pm"),
  natural.mortality = table_of("nm"), land.frac = table_of("lf")
)
configuration <- loadConf(data, list.files(pattern = "[.]cfg$"))
seconds <- function(work) sum(system.time(capture.output(work))[1:2])
fitting <- seconds(fit <- sam.fit(data, configuration, defpar(data, configuration), silent = TRUE))
peeling <- tryCatch(seconds(retro(fit, year = 5, ncores = 1, silent = TRUE)), error = function(e) NaN)
cat("\n", format(fit$opt$objective, digits = 12), fitting, peeling, "\n")
