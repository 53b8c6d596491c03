# yaml-language-server: $schema=../../workflow/schemas/experiment.schema.json
format_version: 1
title: Experiment S2, Boston
description: >-
  Boston house prices, where log.rad and tax are far from normal. The variable black encodes a racial
  assumption of the 1978 study, and is kept only to reproduce the paper.
replicates: 100
grid:
  missing: [0.1, 0.2, 0.3]
data: {generator: table, dataset: boston, response: log.medv}
amputation:
  mechanism: MAR
  by: column
  columns: [rm2, log.dis, log.rad, tax, log.lstat]
  drivers: [crim, zn, indus, chas, nox2, age, ptratio, black]
  share: $missing
methods:
  imputed: {draws: 500}
  deletion:
  joint: {target_error: 0.02}
paper_methods: [imputed, deletion]
labels:
  levels: {missing: percent}
  terms: {nox2: nox², rm2: rm², log.dis: log(dis), log.rad: log(rad), log.lstat: log(lstat)}
figures:
  - {name: histograms, kind: histograms}
  - {name: boxplots, kind: boxplots, rows: missing, caption: "Boston, by the share missing from each amputed variable."}
claims: config/paper/boston_claims.yaml
