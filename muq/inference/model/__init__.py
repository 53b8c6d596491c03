"""The regression's data, the priors and the space of models."""
