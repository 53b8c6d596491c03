# yaml-language-server: $schema=../../workflow/schemas/experiment.schema.json
format_version: 1
title: Imputing a predictor by regression, with and without noise
description: >-
  $y = x + e$ in 50 rows, with standard normal $x$ and $e$. Half of $x$ is missing completely at
  random, and is imputed five times. The estimand is the slope. The book has 1,000 replicates.
reproduces: van Buuren (2018), Flexible Imputation of Missing Data, section 2.5.3
default: false
replicates: 4000
oracle: false
data: {generator: simulate, n: 50, covariates: [x], coefficients: {x: 1}}
amputation: {columns: [x], share: 0.5}
estimands:
  slope: {contrast: {x: 1}}
methods:
  predict: {method: regression_imputation, tables: 5}
  noise: {method: stochastic_imputation, tables: 5}
labels:
  methods: {predict: norm.predict, noise: norm.nob}
  measures: {bias: raw bias, coverage: coverage rate, width: average width}
tables:
  - name: results
    caption: The methods have their names in mice.
    rows: method
    measures: [bias, relative_bias, coverage, width, rmse]
figures:
  - {name: intervals, kind: zip}
# Each margin is about four Monte Carlo errors of a run of 1,000 replicates.
claims:
  - {text: Predicting has a bias of 0.343., measure: bias, left: {method: predict}, relation: similar, right: 0.343, margin: 0.028}
  - {text: Its coverage is 0.364., measure: coverage, left: {method: predict}, relation: similar, right: 0.364, margin: 0.061}
  - {text: Its intervals are 0.555 wide., measure: width, left: {method: predict}, relation: similar, right: 0.555, margin: 0.02}
  - {text: Its RMSE is 0.409., measure: rmse, left: {method: predict}, relation: similar, right: 0.409, margin: 0.03}
  - {text: With noise the bias is −0.005., measure: bias, left: {method: noise}, relation: similar, right: -0.005, margin: 0.025}
  - {text: Its coverage is 0.925., measure: coverage, left: {method: noise}, relation: similar, right: 0.925, margin: 0.033}
  - {text: Its intervals are 0.693 wide., measure: width, left: {method: noise}, relation: similar, right: 0.693, margin: 0.02}
  - {text: Its RMSE is 0.201., measure: rmse, left: {method: noise}, relation: similar, right: 0.201, margin: 0.02}
  - {text: Noise makes the slope less biased., measure: bias, left: {method: noise}, relation: nearer, right: {method: predict}}
