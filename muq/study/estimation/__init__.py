"""What a scenario estimates of a dataset, what is true of it, and how a method is run."""
