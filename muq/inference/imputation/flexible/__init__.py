"""A model of its own kind for each incomplete column, and the estimators that rest on it."""
