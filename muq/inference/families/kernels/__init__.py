"""The regression's part of a sweep, which any model of the covariates can call."""
