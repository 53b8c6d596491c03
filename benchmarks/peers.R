# Rscript peers.R PEER TABLE FORMULA FAMILY OUTPUT
# Each peer prints its seconds, without R's start-up, and writes its answer to OUTPUT.

arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[2])
formula <- arguments[3]
family <- arguments[4]
response <- all.vars(as.formula(formula))[1]
incomplete <- names(table)[vapply(table, anyNA, TRUE)]
set.seed(1)

timed <- function(work) cat(system.time(work)[["elapsed"]], "\n")

# Inclusion probabilities with g = n and a uniform prior on the size. The response comes first.
bms <- function() {
  loadNamespace("BMS")
  timed(fit <- BMS::bms(table, mcmc = "enumerate", g = "UIP", mprior = "random", user.int = FALSE))
  t(coef(fit, order.by.pip = FALSE)[, "PIP"])
}

# Draws of the full model's coefficients. Each incomplete column is normal given the earlier ones.
# Like muq, it is timed by its best round.
jags <- function() {
  rjags::load.module("glm", quiet = TRUE)
  cell <- function(terms) gsub("I\\((.*)\\)", "\\1", gsub("\\b([a-z]+)\\b", "\\1[i]", terms))
  linear <- function(name, terms) {
    paste(sprintf("%s[%d] * %s", name, seq_len(length(terms) + 1), c(1, cell(terms))), collapse = " + ")
  }
  vague <- function(name, terms) {
    sprintf("for (j in 1:%d) { %s[j] ~ dnorm(0, 1e-4) }", length(terms) + 1, name)
  }
  terms <- attr(terms(as.formula(formula)), "term.labels")
  link <- c(gaussian = "dnorm(eta[i], tau)", binomial = "dbern(chance[i])")[[family]]
  rows <- c(
    sprintf("%s[i] ~ %s", response, link), paste("eta[i] <-", linear("beta", terms)),
    if (family == "binomial") "logit(chance[i]) <- eta[i]"
  )
  priors <- c(vague("beta", terms), "tau ~ dgamma(0.01, 0.01)")
  known <- setdiff(names(table), c(incomplete, response))
  for (name in incomplete) {
    own <- paste0("gamma_", name)
    rows <- c(rows, sprintf("%s[i] ~ dnorm(%s, tau_%s)", name, linear(own, known), name))
    priors <- c(priors, vague(own, known), sprintf("tau_%s ~ dgamma(0.01, 0.01)", name))
    known <- c(known, name)
  }
  code <- c("model {", sprintf("for (i in 1:%d) {", nrow(table)), rows, "}", priors, "}")
  start <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
  model <- rjags::jags.model(textConnection(code), table, start, n.adapt = 500, quiet = TRUE)
  rounds <- lapply(1:16, function(round) {
    seconds <- system.time(draws <- rjags::coda.samples(model, "beta", 250, progress.bar = "none"))
    list(seconds = seconds[["elapsed"]], draws = draws[[1]][, -1])
  })
  cat(16 * min(sapply(rounds, `[[`, "seconds")), "\n")
  do.call(rbind, lapply(rounds, `[[`, "draws"))
}

# The mean coefficients over 5 imputations. Only the imputing is timed.
smcfcs <- function() {
  loadNamespace("smcfcs")
  kind <- c(gaussian = "lm", binomial = "logistic")[[family]]
  method <- ifelse(names(table) %in% incomplete, "norm", "")
  timed(capture.output(found <- smcfcs::smcfcs(table, kind, formula, method, m = 5)))
  t(rowMeans(sapply(found$impDatasets, function(one) coef(glm(formula, family, one))[-1])))
}

# The formula's columns in 20 completed tables, one below the other, and the CPU seconds of that.
mice <- function() {
  loadNamespace("mice")
  used <- read.csv(arguments[2], stringsAsFactors = TRUE, na.strings = "")[all.vars(as.formula(formula))]
  spent <- system.time(found <- suppressWarnings(mice::mice(used, m = 20, printFlag = FALSE)))
  cat(spent[["user.self"]] + spent[["sys.self"]], "\n")
  mice::complete(found, "long")
}

# The others give estimates beside their standard errors: for a, and for each further parameter.
errors_of <- function(fit) cbind(coef(fit), sqrt(diag(vcov(fit))))

# The curve at -2, ..., 2, about its mean, with the knots that muq takes.
mgcv_curve <- function() {
  knots <- list(a = quantile(table$a, (1 - cos(seq(0, pi, length.out = 8))) / 2))
  timed(fit <- mgcv::gam(y ~ s(a, bs = "cr", k = 8), data = table, knots = knots, method = "REML"))
  found <- predict(fit, data.frame(a = -2:2), type = "terms", se.fit = TRUE, unconditional = TRUE)
  cbind(found$fit, found$se.fit)
}

mgcv_student <- function() {
  library(mgcv)
  timed(fit <- gam(as.formula(formula), scat(min.df = 2), table, method = "REML"))
  df <- fit$family$getTheta(TRUE)[1]
  rbind(errors_of(fit)["a", ], c(df, (df - 2) * sqrt(solve(fit$outer.info$hess)[1, 1])))
}

nlme <- function() {
  timed(fit <- nlme::gls(as.formula(formula), table, weights = nlme::varExp(form = ~a)))
  rbind(errors_of(fit)["a", ], 2 * c(coef(fit$modelStruct), sqrt(fit$apVar[1, 1])))
}

pscl <- function() {
  sized <- family != "zero-inflated-poisson"
  timed(fit <- pscl::zeroinfl(y ~ a | 1, table, dist = if (sized) "negbin" else "poisson"))
  found <- errors_of(fit)
  share <- plogis(found[3, 1])
  size <- if (sized) fit$theta * c(1, fit$SE.logtheta)
  rbind(found[2, ], share * c(1, (1 - share) * found[3, 2]), size)
}

survival <- function() {
  library(survival)
  timed(fit <- coxph(as.formula(formula, env = environment()), table))
  errors_of(fit)
}

# One row for each year that a row was at risk in.
cloglog <- function() {
  long <- table[rep(seq_len(nrow(table)), table$t), ]
  long$year <- sequence(table$t)
  timed(fit <- glm(y * (year == t) ~ a + factor(year), binomial("cloglog"), long))
  errors_of(fit)["a", , drop = FALSE]
}

# For these two, the last row is the deviation of the random intercepts.
lme4 <- function() {
  timed(fit <- if (family == "gaussian") lme4::lmer(formula, table) else {
    table[[response]] <- factor(table[[response]])
    lme4::glmer(formula, table, family, nAGQ = 9)
  })
  rbind(coef(summary(fit))[, 1:2], c(attr(lme4::VarCorr(fit)[[1]], "stddev"), NA))
}

frailty <- function() {
  library(survival)
  own <- sub("\\(1 \\| (.*)\\)", "frailty.gaussian(\\1)", formula)
  timed(fit <- coxph(as.formula(own, env = globalenv()), table))
  rbind(errors_of(fit), c(sqrt(fit$history[[1]]$theta), NA))
}

# One of a package's tables, named in place of the family.
dataset <- function() {
  timed(name <- strsplit(family, "::")[[1]])
  getExportedValue(name[1], name[2])
}

write.csv(get(arguments[1])(), arguments[5], row.names = FALSE)
