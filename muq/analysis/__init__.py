"""The options, and the way from a table and options to a fitted and checked model."""
