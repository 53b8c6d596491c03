"""From an experiment's file to datasets, estimates and summaries."""
