# Serves r_peers.py: reads one request a line, and answers with one line of numbers.
suppressMessages({library(flexmix); library(mixtools)})

fit_flexmix <- function(X, y, k, intercept, starts) {
  formula <- if (intercept) y ~ X else y ~ 0 + X
  # By default flexmix drops classes under 5%, which would fail it on imbalanced data.
  control <- list(minprior = 0)
  fit <- stepFlexmix(formula, data = list(X = X, y = y), k = k, nrep = starts,
                     control = control, verbose = FALSE)
  c(fit@logLik, t(cbind(t(parameters(fit)), prior(fit))))
}

fit_mixtools <- function(X, y, k, intercept, starts) {
  capture.output(fit <- regmixEM(y, X, k = k, addintercept = intercept))
  c(fit$loglik, t(cbind(t(fit$beta), fit$sigma, fit$lambda)))
}

fit_tight <- function(X, y, k, intercept, starts) {
  control <- list(minprior = 0, tolerance = 1e-7, iter.max = 1000)
  fit <- flexmix(y ~ X, data = list(X = X, y = y), k = k, control = control)
  c(fit@logLik, t(cbind(t(parameters(fit)), prior(fit))))
}

# Its adaptive lasso starts from least squares, which needs rows to spare.
fit_glmnet <- function(X, y, k, intercept, starts) {
  model <- FLXMRglmnet(adaptive = nrow(X) > 2 * k * ncol(X))
  fit <- flexmix(y ~ X, data = list(X = X, y = y), k = k, model = model,
                 control = list(minprior = 0, iter.max = 50))
  c(fit@logLik, t(cbind(t(parameters(fit)), prior(fit))))
}

fit_choice <- function(X, y, k, intercept, starts) {
  fits <- stepFlexmix(y ~ X, data = list(X = X, y = y), k = 1:k, nrep = starts, verbose = FALSE)
  getModel(fits, "BIC")@k
}

fit_poisson <- function(X, y, k, intercept, starts) {
  model <- FLXMRglm(family = "poisson")
  flexmix(y ~ X, data = list(X = X, y = y), k = k, model = model)@logLik
}

# The last column holds the trials.
fit_binomial <- function(X, y, k, intercept, starts) {
  data <- list(Z = X[, -ncol(X)], outcome = cbind(y, X[, ncol(X)] - y))
  flexmix(outcome ~ Z, data = data, k = k, model = FLXMRglm(family = "binomial"))@logLik
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  words <- strsplit(line, "\t")[[1]]
  size <- as.integer(words[3:8])
  values <- matrix(readBin(words[2], "double", size[1] * size[2]), size[1], byrow = TRUE)
  X <- values[, -1, drop = FALSE]
  y <- values[, 1]
  set.seed(size[6])
  fitter <- get(paste0("fit_", words[1]))
  seconds <- system.time(
    result <- tryCatch(fitter(X, y, size[3], size[4] == 1, size[5]), error = function(e) NULL)
  )[["elapsed"]]
  cat(sprintf("%.17g", c(seconds, result)), "\n")
  flush(stdout())
}
