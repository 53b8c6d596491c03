"""Make cells missing by design."""
