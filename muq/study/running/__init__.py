"""Plans, tasks and batches: what the workflow's jobs do."""
