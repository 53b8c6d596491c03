# van Buuren's study with mice's two imputers, as a plug-in and as a plain loop around it.

impute_and_pool <- function(table, response, covariates, method) {
  impute <- list(predict = mice::mice.impute.norm.predict, nob = mice::mice.impute.norm.nob)[[method]]
  seen <- !is.na(table$x)
  fits <- vapply(1:5, function(k) {
    table$x[!seen] <- impute(table$x, seen, cbind(table$y))
    fit <- lm(y ~ x, table)
    c(coef(fit)[[2]], vcov(fit)[2, 2])
  }, numeric(2))
  found <- mice::pool.scalar(fits[1, ], fits[2, ], nrow(table), 2)
  c(estimate = found$qbar, se = sqrt(found$t), df = found$df)
}

plain_loop <- function(replicates) {
  for (method in c("predict", "nob")) {
    print(rowMeans(replicate(replicates, {
      x <- rnorm(50)
      impute_and_pool(data.frame(x = replace(x, runif(50) < 0.5, NA), y = x + rnorm(50)), "y", "x", method)
    })))
  }
}
