"""From stored replicates to performance measures and verdicts."""
