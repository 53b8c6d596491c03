"""Tables, figures and pages from results. Nothing here computes an estimate."""
