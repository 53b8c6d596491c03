"""Bayes factors between distributions for a regression's errors."""
