"""Priors, imputation, Bayes factors and samplers: arrays in, arrays out."""
