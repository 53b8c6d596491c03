"""Bayes factors in closed form on completed tables, summed over models."""
