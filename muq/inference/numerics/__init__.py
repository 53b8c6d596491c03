"""Array helpers and classical tests, which know nothing of the model."""
