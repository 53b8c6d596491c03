# yaml-language-server: $schema=../../workflow/schemas/experiment.schema.json
format_version: 1
title: Experiment 2, Ozone
description: The 178 days of Los Angeles ozone. Each of x6 to x10 is amputed on its own, driven by x4 + x5.
replicates: 1000
grid:
  missing: [0.1, 0.2, 0.3]
data: {generator: table, dataset: ozone, response: y}
amputation:
  mechanism: MAR
  by: column
  columns: [x6, x7, x8, x9, x10]
  drivers: [x4, x5]
  share: $missing
methods:
  imputed: {draws: 500}
  deletion:
  joint: {target_error: 0.02}
paper_methods: [imputed, deletion]
labels:
  levels: {missing: percent}
figures:
  - {name: boxplots, kind: boxplots, rows: missing, caption: "Ozone, by the share missing from each amputed variable."}
claims: config/paper/ozone_claims.yaml
