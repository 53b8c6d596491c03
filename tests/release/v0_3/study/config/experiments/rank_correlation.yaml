# yaml-language-server: $schema=../../workflow/schemas/experiment.schema.json
format_version: 1
title: A rank correlation after multiple imputation
description: >-
  In 150 rows, $a$ is log-normal and $b$ has a curved relation with it. 40 % of $b$ is missing, more
  often where $a$ is high. The estimand is Spearman's correlation, which has no closed form here.
default: false
replicates: 500
grid:
  strength: [0.5, 2]
data:
  generator: simulate
  n: 150
  covariates: [a, b]
  correlation: {rho: 0.5}
  derived: {b: b + 0.3 * a^2, a: exp(a / 2)}
amputation: {mechanism: MAR, columns: [b], drivers: [a], share: 0.4, strength: $strength}
estimands:
  spearman: {truth: simulated, scale: fisher}
analysis: {function: config/methods/spearman.py:spearman}
methods:
  complete_cases:
  regression_imputation:
  pmm: {tables: 10}
  multiple_imputation: {tables: 10, imputation: normal, burn_in: 20}
labels:
  factors: {strength: log odds ratio of being missing}
  methods: {oracle: full data, pmm: predictive mean matching, multiple_imputation: normal multiple imputation}
  terms: {a: $a$, b: $b$, spearman: Spearman's correlation}
claims:
  - text: Matching is less biased than the complete cases.
    measure: bias
    left: {method: pmm}
    relation: nearer
    right: {method: complete_cases}
    each: [strength]
  - text: Imputing predictions overstates the correlation.
    measure: bias
    left: {method: regression_imputation}
    relation: greater
    right: 0
    each: [strength]
