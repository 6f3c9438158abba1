# The peers of populations.py. Each prints its seconds and its estimates.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])
report <- function(seconds, values) cat("result", seconds, values, "\n")

if (arguments[1] == "nlme") {
  library(nlme)
  seconds <- system.time(found <- nlme(
    conc ~ dose * exp(lka - lV) / (exp(lka) - exp(lCL - lV)) *
      (exp(-exp(lCL - lV) * t) - exp(-exp(lka) * t)),
    data = rows, fixed = lka + lCL + lV ~ 1, random = pdDiag(lka + lCL + lV ~ 1),
    groups = ~subject, start = c(0, -3, -1)
  ))[["elapsed"]]
  report(seconds, c(fixef(found), found$sigma, as.numeric(VarCorr(found)[1:3, "StdDev"])))
} else {
  library(TMB)
  setwd(tempdir())
  writeLines("#include <TMB.hpp>
    template <class Type> Type objective_function<Type>::operator()() {
      DATA_VECTOR(dose); DATA_VECTOR(t); DATA_VECTOR(conc); DATA_IVECTOR(subject);
      PARAMETER_VECTOR(mean); PARAMETER(log_s); PARAMETER_VECTOR(log_sd); PARAMETER_MATRIX(own);
      Type cost = 0;
      for (int j = 0; j < 3; ++j)
        cost -= dnorm(vector<Type>(own.col(j)), mean(j), exp(log_sd(j)), true).sum();
      vector<Type> ka = exp(own.col(0).array()), V = exp(own.col(2).array());
      vector<Type> k = exp(own.col(1).array()) / V;
      for (int i = 0; i < t.size(); ++i) {
        int s = subject(i);
        Type curve = ka(s) / (V(s) * (ka(s) - k(s))) * (exp(-k(s) * t(i)) - exp(-ka(s) * t(i)));
        cost -= dnorm(conc(i), dose(i) * curve, exp(log_s), true);
      }
      return cost;
    }", "oral.cpp")
  compile("oral.cpp", flags = "-O2")
  dyn.load(dynlib("oral"))
  subject <- as.integer(factor(rows$subject)) - 1L
  start <- list(
    mean = c(0, -3, -1), log_s = 0, log_sd = rep(-1, 3),
    own = matrix(c(0, -3, -1), max(subject) + 1, 3, byrow = TRUE)
  )
  seconds <- system.time({
    model <- MakeADFun(c(rows[c("dose", "t", "conc")], list(subject = subject)), start,
      random = "own", DLL = "oral", silent = TRUE
    )
    best <- nlminb(model$par, model$fn, model$gr)$par
    sdreport(model)
  })[["elapsed"]]
  report(seconds, c(best[1:3], exp(best[4:7])))
}
