"""The datasets of a scenario."""
