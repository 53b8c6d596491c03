# yaml-language-server: $schema=../../workflow/schemas/experiment.schema.json
format_version: 1
title: When the covariates are not normal
description: >-
  x1, x2 and x4 are normal, skewed, heavy-tailed or binary, and go missing at random. The imputation
  model is normal throughout.
default: false
replicates: 200
grid:
  missing: [0.2, 0.4]
  family: [normal, skewed, heavy-tailed, binary]
data:
  generator: simulate
  n: 150
  covariates: 6
  correlation: {rho: 0.5}
  margins:
    - {columns: [x1, x2, x4], family: $family}
  coefficients: {x1: 1, x2: 0.6, x3: 0.6}
  r_squared: 0.4
amputation: {mechanism: MAR, columns: [x1, x2, x4], drivers: [x3, x5], share: $missing}
methods:
  imputed:
  deletion:
  joint: {target_error: 0.02}
  its:
true_terms: [x1, x2, x3]
labels:
  levels: {missing: percent}
