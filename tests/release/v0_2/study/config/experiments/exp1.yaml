# yaml-language-server: $schema=../../workflow/schemas/experiment.schema.json
format_version: 1
title: Experiment 1, at the stated error variance of 2.5
description: >-
  The design as the paper states it. Its Table 1 does not follow from this design: even the oracle and
  deletion rows, which involve no imputation, come out lower. exp1_unit_variance comes closer.
replicates: 100
grid:
  rho: [0.1, 0.5]
  mechanism: [MCAR, MAR]
  missing: [0.4, 0.65]
data:
  generator: simulate
  n: 100
  covariates: 10
  correlation: {rho: $rho}
  coefficients: {x1: 1, x2: 2, x6: 1, x7: 2}
  errors: {variance: 2.5}
amputation:
  switch: mechanism
  cases:
    MCAR:
      by: cell
      share: {switch: missing, cases: {0.4: 0.05, 0.65: 0.1}}
    MAR:
      mechanism: MAR
      by: pattern
      columns: [x6, x7, x8, x9, x10]
      drivers: [x1, x2, x3, x4, x5]
      share: $missing
      column_share: {switch: missing, cases: {0.4: 0.2, 0.65: 0.4}}
methods:
  imputed: {draws: 500}
  deletion:
  joint: {target_error: 0.02}
  sias: {target_error: 0.02}
paper_methods: [imputed, deletion]
true_terms: [x1, x2, x6, x7]
labels:
  factors: {rho: ρ, mechanism: "", missing: incomplete rows}
  levels: {missing: percent}
  methods: {sias: SIAS (run here)}
tables:
  - name: table1
    columns: rho
    caption: Table 1 at error variance 2.5. The quoted SIAS is from the paper, which takes it from Yang, Belin and Boscardin (2005).
    printed: config/paper/table1.csv
figures: []
claims: config/paper/exp1_claims.yaml
