# TMB's side of the benchmarks. Run in a folder that holds the models and inputs.R, it reads
# the name of a case from each line of its input, and answers with one line of numbers.
suppressMessages(library(TMB))
source("inputs.R")

load_model <- function(name) {
  if (!file.exists(dynlib(name))) compile(paste0(name, ".cpp"))
  dyn.load(dynlib(name))
}

build <- function(model, name, ...) {
  MakeADFun(modifyList(model$data, list(...)), list(x = model$start), DLL = name, silent = TRUE)
}

fit <- function(object, model, start = model$start) {
  nlminb(start, object$fn, object$gr, lower = model$lower,
         control = list(iter.max = 2000, eval.max = 4000))
}

with_errors <- function(object, model, start = model$start, first = 1) {
  optimum <- fit(object, model, start)
  report <- suppressWarnings(sdreport(object, optimum$par, getReportCovariance = FALSE))
  c(optimum$objective, report$value[first], report$sd[first])
}

build_random <- function(start = laplace$start, ...) {
  MakeADFun(modifyList(laplace$data, list(...)), start, random = "effects", DLL = "laplace",
            silent = TRUE)
}

# Each entry builds what its case needs, and returns the function that is timed.
cases <- list(
  sscmsa = function() {
    load_model("sscmsa")
    object <- build(chesapeake, "sscmsa")
    function() with_errors(object, chesapeake, first = 1:3)
  },
  laplace = function() {
    load_model("laplace")
    object <- build_random(held_q = numeric())
    first <- object$env$par
    function() {
      # TMB starts each inner search from the best point that it has seen, in any earlier fit.
      object$env$last.par.best <- object$env$last.par <- first
      object$env$value.best <- Inf
      with_errors(object, list(lower = -Inf), object$par, 1:3)
    }
  },
  one_step = function() {
    load_model("laplace")
    object <- build_random(laplace$best, held_q = laplace$q)
    object$fn(object$par)
    function() oneStepPredict(object, "y", "keep", "oneStepGaussian", subset = laplace$order,
                              discrete = FALSE, trace = FALSE)$residual
  },
  schaefer = function() {
    load_model("schaefer")
    function() unlist(lapply(production, function(case) {
      held <- lapply(case$held, function(value) factor(NA))
      random <- setdiff(c("log_B", "log_q"), names(held))
      object <- MakeADFun(case$data, modifyList(case$start, case$held), held, random = random,
                          DLL = "schaefer", silent = TRUE)
      with_errors(object, list(lower = -Inf), object$par, 1:3)
    }))
  },
  csa_seven = function() {
    load_model("csa")
    objects <- lapply(regions, build, "csa")
    function() unlist(Map(with_errors, objects, regions))
  },
  robust_sweep = function() {
    load_model("sscmsa")
    object <- build(chesapeake, "sscmsa", weighted = 1L)
    best <- fit(object, chesapeake)$par
    function() {
      at <- best
      vapply(weights, function(weight) {
        object$env$data$weight <- weight
        at <<- fit(object, chesapeake, at)$par
        object$report(at)$msy
      }, 0)
    }
  },
  self_test = function() {
    load_model("sscmsa")
    object <- build(chesapeake, "sscmsa", report_all = 0L)
    best <- fit(object, chesapeake)$par
    function() unlist(lapply(replicates, function(y) {
      object$env$data$y <- y
      with_errors(object, chesapeake, best, 1:3)[-1]
    }))
  }
)

ready <- list()
input <- file("stdin", "r")
while (length(name <- readLines(input, 1))) {
  if (is.null(ready[[name]])) ready[[name]] <- cases[[name]]()
  cat("\nresult", sprintf("%.12g", ready[[name]]()), "\n")
  flush(stdout())
}
