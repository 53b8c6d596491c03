# Multiple imputation in R, then the whole model pooled by Rubin's rules.
# Debian has the packages as r-cran-mice and r-cran-smcfcs.

pooled <- function(tables, formula, family, level) {
  fits <- lapply(tables, function(one) glm(as.formula(formula), family, one))
  found <- mice::pool(mice::as.mira(fits))
  rows <- summary(found, conf.int = TRUE, conf.level = level)
  limits <- rows[, ncol(rows) - 1:0]
  list(
    coefficients = data.frame(
      term = as.character(rows$term), estimate = rows$estimate, se = rows$std.error,
      lower = limits[[1]], upper = limits[[2]]
    ),
    missing_information = max(found$pooled$fmi)
  )
}

# mice's defaults. The columns are imputed, and squares and products computed from them afterwards.
by_mice <- function(table, response, covariates, formula, family, level, m = 10) {
  imputed <- mice::mice(table, m = m, printFlag = FALSE)
  pooled(mice::complete(imputed, "all"), formula, family, level)
}

# Imputations that agree with the formula, for numeric covariates that are normal given the others.
by_smcfcs <- function(table, response, covariates, formula, family, level, m = 10) {
  incomplete <- vapply(table, anyNA, TRUE) & names(table) != response
  kind <- c(gaussian = "lm", binomial = "logistic", poisson = "poisson")[[family]]
  capture.output(
    imputed <- smcfcs::smcfcs(table, kind, formula, ifelse(incomplete, "norm", ""), m = m)
  )
  pooled(imputed$impDatasets, formula, family, level)
}
