# Stored in format 1, with the results that it gave. Every later release must open these files.
format_version: 1
replicates: 3
grid:
  missing: [0.1, 0.3]
data: {generator: simulate, n: 40, covariates: 2, coefficients: {x1: 1}}
amputation: {share: $missing}
methods:
  deletion:
  imputed: {draws: 20}
figures: []
