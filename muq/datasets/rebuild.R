# Rebuilds the CSV files in the working directory from the R packages datasets, mlbench, MASS, mice
# and survival (Debian: r-cran-mlbench and so on).  Usage: Rscript rebuild.R

data(Ozone, package = "mlbench")
# These edits turn the 203 complete days into the 178 that the literature on selection uses.
Ozone$V13[243] <- 60
dropped <- c(9, 21, 40, 57, 62, 65, 82, 91, 93, 96, 104, 127, 162, 168, 174, 188, 239, 252,
             261, 282, 286, 302, 308, 351, 364)
days <- setdiff(which(complete.cases(Ozone)), dropped)
ozone <- Ozone[days, paste0("V", c(4:8, 10, 11, 13))]
names(ozone) <- c("y", paste0("x", 4:10))
write.csv(ozone, "ozone.csv", row.names = FALSE, quote = FALSE)

boston <- with(MASS::Boston, data.frame(
  log.medv = log(medv), crim, zn, indus, chas, nox2 = nox^2, rm2 = rm^2, age,
  log.dis = log(dis), log.rad = log(rad), tax, ptratio, black, log.lstat = log(lstat)
))
write.csv(boston, "boston.csv", row.names = FALSE, quote = FALSE)

write.csv(datasets::airquality, "airquality.csv", row.names = FALSE, quote = FALSE)
write.csv(MASS::Pima.tr2, "pima.csv", row.names = FALSE, quote = FALSE)
write.csv(survival::lung, "lung.csv", row.names = FALSE, quote = FALSE)
pupils <- mice::brandsma[c("sch", "lpo", "iqv", "ses", "sex", "min", "den", "ssi")]
write.csv(pupils, "brandsma.csv", row.names = FALSE, quote = FALSE)
write.csv(datasets::warpbreaks, "warpbreaks.csv", row.names = FALSE, quote = FALSE)
