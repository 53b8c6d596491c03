# yaml-language-server: $schema=../../workflow/schemas/experiment.schema.json
format_version: 1
title: When missingness depends on the missing value, or on the response
description: >-
  x1 and x4 go missing by chance, by another covariate, by the response or by their own values. Only
  the last is not ignorable. x1 has an effect and x4 has none.
default: false
replicates: 200
grid:
  missing: [0.2, 0.5]
  driver: [chance, covariate, response, own value]
data:
  generator: simulate
  n: 150
  covariates: 6
  correlation: {structure: autoregressive, rho: 0.5}
  coefficients: {x1: 0.35, x2: 0.5, x3: 0.25}
amputation:
  columns: [x1, x4]
  share: $missing
  mechanism:
    switch: driver
    cases: {chance: MCAR, covariate: MAR, response: MAR, own value: MNAR}
  drivers:
    switch: driver
    cases: {chance: null, covariate: [x2], response: [y], own value: null}
methods:
  imputed:
  deletion:
  joint: {target_error: 0.02}
  mean_imputation:
    function: config/methods/mean_imputation.py:mean_imputation
true_terms: [x1, x2, x3]
labels:
  factors: {driver: missingness driven by}
  levels: {missing: percent}
  methods: {mean_imputation: mean imputation}
