"""The driver of chains, diagnostics, Bayes factors and cost, for any sampler."""
